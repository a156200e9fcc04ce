"""Run the model at a trial step, and judge it."""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.arrays import largest, length
from openmdao_maestro.core.correction import anticipate, correct
from openmdao_maestro.core.evaluator import NOISE
from openmdao_maestro.core.merit import Standing
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.solution import Status
from openmdao_maestro.core.state import Point
from openmdao_maestro.core.step import Step
from openmdao_maestro.core.survey import Survey

# A step must gain this share of its prediction (the paper's η₁).
LEAST_RATIO = 1e-3
# A second try costs a model run, so it must promise this share of the first one's prediction.
LEAST_HOPE = 0.1
# Only a step this short can have its gain hidden by noise.
SHORT = 1e-3
# A gain that is within this fraction of its prediction is no accident of noise.
AS_PREDICTED = 0.5


@dataclass(frozen=True)
class Trial:
    """What came of a sweep.

    Attributes:
        outcome: As in `SweepRecord`.
        ratio: The merit's actual decrease over the predicted one. Zero if there is none to tell.
        size: The step's largest move, in scaled variables.
        point: Where the step led, if the model was run there.
        in_noise: Whether the step's gain is too small for the values to show.
        ending: If no step was worth trying: why.
    """

    outcome: str
    ratio: float = 0.0
    size: float = 0.0
    point: Point | None = None
    in_noise: bool = False
    ending: Status | None = None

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
    promise = _merit(run, step, now) - _merit(run, step, predicted)
    if promise < -_noise(run, step):
        return Trial("rejected", size=largest(step.move))

    first = anticipate(run, step)
    trial = _judge(run, now, first, promise)
    if trial.accepted or step.restoring or not run.state.merit.corrects or not K("soc", 1):
        return trial
    assert trial.point is not None
    second = correct(step, _errors(run, first, trial.point))
    if second is None:
        return trial
    objective = run.standing(trial.point.values).objective + here.gradient @ (second.move - first.move)
    hope = _merit(run, step, now) - _merit(run, step, Standing(objective, step.residual))
    if hope < LEAST_HOPE * promise:
        return trial
    again = _judge(run, now, second, promise)
    return replace(again, outcome="corrected") if again.accepted else trial


def _judge(run: Run, now: Standing, step: Step, promise: float) -> Trial:
    state, size = run.state, largest(step.move)
    point = run.evaluate(run.moved(step.move))
    state.relief = max(state.relief, abs(float(point.values[-1] - state.point.values[-1])))
    actual = run.standing(point.values)
    gain = _merit(run, step, now) - _merit(run, step, actual)
    ratio = gain / promise if promise > 0 else 0.0
    if size <= SHORT and abs(ratio - 1) > AS_PREDICTED and max(promise, abs(gain)) <= _noise(run, step):
        return Trial("accepted", ratio, size, point, in_noise=True)
    hoped = now.violation - length(step.residual)
    if K("vt", 1) and not step.restoring and state.merit.corrects and hoped > 0 and step.decrease <= K("vtd", 0.5) * promise and ratio < 0.4:
        vr = (now.violation - actual.violation) / hoped
        if vr >= K("vtr", 0.75) and actual.objective - now.objective <= K("vtb", 100) * max(1.0, abs(now.objective)) and hoped > K("vth", 0) * now.violation and now.violation > K("vtv", 0.01):
            return Trial("accepted", vr, size, point)
    good = ratio >= LEAST_RATIO
    accepted = good if step.restoring else state.merit.allows(now, actual, good)
    return Trial("accepted" if accepted else "rejected", ratio, size, point)


def _errors(run: Run, step: Step, point: Point) -> np.ndarray:
    """Return by how much the constraint rows missed their linear models, in scaled terms."""
    change = (point.values - run.state.point.values) / run.state.scaling.rows
    return change[:-1] - step.limits.matrix @ step.move - step.offsets


def _merit(run: Run, step: Step, standing: Standing) -> float:
    return standing.violation if step.restoring else run.state.merit.value(standing)


def _noise(run: Run, step: Step) -> float:
    """Return the most by which noise in the values could change the merit."""
    state, values = run.state, run.state.point.values
    objective = max(abs(values[-1]), state.objective_floor) / state.scaling.rows[-1]
    rows = np.maximum(np.abs(values) / state.scaling.rows, 1.0)[:-1]
    pressing = (step.multipliers != 0) | (run.excess(values) != 0)
    return abs(_merit(run, step, Standing(NOISE * objective, NOISE * rows * pressing)))
