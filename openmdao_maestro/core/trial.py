"""Run the model at a trial step, and judge it."""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.arrays import EPSILON, largest, length
from openmdao_maestro.core.correction import anticipate, correct
from openmdao_maestro.core.merit import Standing
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.state import Point
from openmdao_maestro.core.step import Step
from openmdao_maestro.core.survey import Survey

# A step must gain this share of its prediction (the paper's η₁).
LEAST_RATIO = K("eta", 1e-3)
# Values may be this noisy, relative to their size, as iterative solvers leave them.
NOISE = 1e-7
# Only a step this short can have its gain hidden by noise.
SHORT = 1e-3


@dataclass(frozen=True)
class Trial:
    """A judged step.

    Attributes:
        outcome: As in `SweepRecord`.
        ratio: The actual decrease of the merit over the predicted one.
        point: Where the step led, if the model was run there.
        blind: Whether it was accepted only because values cannot tell so small a gain.
    """

    outcome: str
    ratio: float = -np.inf
    point: Point | None = None
    blind: bool = False

    @property
    def accepted(self) -> bool:
        """Whether the run moves on to `point`."""
        return self.outcome in ("accepted", "corrected")


def try_step(run: Run, here: Survey, step: Step) -> Trial:
    """Judge a step, and give it a second chance if it was the rows' curvature that spoiled it."""
    now = here.standing
    predicted = Standing(now.objective - step.decrease, step.residual)
    if not step.restoring:
        run.state.merit.adapt(now, predicted, step.multipliers)
    if _merit(run, step, predicted) - _merit(run, step, now) > _noise(run, step):
        return Trial("rejected")
    first = anticipate(run, step)
    trial = _judge(run, first, now, predicted)
    if trial.accepted or not run.state.merit.corrects or step.restoring or not K("soc", 1):
        return trial

    assert trial.point is not None
    actual = run.standing(trial.point.values)
    change = ((trial.point.values - run.state.point.values) / run.state.scaling.rows)[:-1]
    change_predicted = step.limits.matrix @ first.move + (here.limits.shifted(0).row_lower * 0 if False else 0)
    second = correct(step, change - change_predicted) if not run.plan.sequential else None
    if second is None:
        return trial
    hoped = Standing(actual.objective + here.gradient @ (second.move - first.move), step.residual)
    gain = _merit(run, step, now) - _merit(run, step, predicted)
    if _merit(run, step, now) - _merit(run, step, hoped) < K("hope", 0.1) * gain:
        return trial
    again = _judge(run, second, now, predicted)
    return replace(again, outcome="corrected") if again.accepted else trial


def _judge(run: Run, step: Step, now: Standing, predicted: Standing) -> Trial:
    state = run.state
    point = run.evaluate(run.moved(step.move))
    state.relief = max(state.relief, abs(point.values[-1] - state.point.values[-1]))
    actual = run.standing(point.values)
    before = _merit(run, step, now)
    gain, promise = before - _merit(run, step, actual), before - _merit(run, step, predicted)
    ratio = gain / promise if promise > 0 else -np.inf
    lowers_merit = ratio >= LEAST_RATIO
    if lowers_merit if step.restoring else state.merit.allows(now, actual, lowers_merit):
        return Trial("accepted", ratio, point, blind=gain < EPSILON / NOISE * 10 * _noise(run, step) and largest(step.move) <= SHORT)
    if largest(step.move) <= SHORT and max(promise, -gain) <= _noise(run, step):
        return Trial("accepted", ratio, point, blind=True)
    return Trial("rejected", ratio, point)


def _merit(run: Run, step: Step, standing: Standing) -> float:
    return standing.violation if step.restoring else run.state.merit.value(standing)


def _noise(run: Run, step: Step) -> float:
    """Return the most by which noise in the values could change the merit."""
    sizes = np.maximum(np.abs(run.state.point.values) / run.state.scaling.rows, 1.0)
    sizes[-1] = max(abs(run.state.point.values[-1]), min(1.0, run.state.relief)) / run.state.scaling.rows[-1]
    matter = (step.multipliers != 0) | (run.excess(run.state.point.values) != 0)
    return abs(_merit(run, step, Standing(NOISE * sizes[-1], NOISE * sizes[:-1] * matter)))
