"""Run the model at a trial step, and judge it."""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_maestro.arrays import Vector, is_dense, largest
from openmdao_maestro.core.judging.merit import Merit
from openmdao_maestro.core.judging.radii import GOOD_RATIO
from openmdao_maestro.core.knowledge.evaluator import NOISE, Evaluator
from openmdao_maestro.core.knowledge.known import WITHIN_NOISE, Known
from openmdao_maestro.core.knowledge.point import Point, Standing
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.solution import Status
from openmdao_maestro.core.stepping.correction import anticipate, correct
from openmdao_maestro.core.stepping.step import Step

# A second try costs a model run, so it must promise this share of the first one's prediction.
LEAST_HOPE = 0.1
# Only a step this short can have its gain hidden by noise.
SHORT = 1e-3
# Or one of so many times the length at which the measured noise and curvature are equal.
HIDDEN_LENGTHS = 30.0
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


def try_step(known: Known, evaluator: Evaluator, merit: Merit, here: Survey, step: Step) -> Trial:
    """Judge a step, and give it a second chance if it was the rows' curvature that spoiled it."""
    merit, now = Merit() if step.restoring else merit, here.standing
    predicted = Standing(now.objective - step.decrease, step.residual)
    merit.adapt(now, predicted, step.multipliers)
    promise = merit.gain(now, predicted)
    if promise < -_noise(known, merit, step):
        return Trial("rejected", size=largest(step.move))

    first = anticipate(known, step) if merit.corrects else step
    trial = _judge(known, evaluator, merit, predicted, first)
    # On a mesh a run costs less than the sweep that it saves, so a poor step is corrected too.
    poor = trial.ratio < GOOD_RATIO and not (trial.in_noise or is_dense(step.limits.matrix))
    if (trial.accepted and not poor) or not merit.corrects:
        return trial
    assert trial.point is not None
    second = correct(step, _errors(known, first, trial.point))
    if second is None:
        return trial
    objective = known.standing(trial.point.values).objective + here.gradient @ (
        second.move - first.move
    )
    if merit.gain(now, Standing(float(objective), step.residual)) < LEAST_HOPE * promise:
        return trial
    again = _judge(known, evaluator, merit, predicted, second)
    better = again.accepted and (not trial.accepted or again.ratio > trial.ratio)
    return replace(again, outcome="corrected") if better else trial


def _judge(
    known: Known, evaluator: Evaluator, merit: Merit, predicted: Standing, step: Step
) -> Trial:
    size = largest(step.move)
    point = evaluator.visit(known.moved(step.move), rough=True)
    known.note_trial(point)
    now, actual = known.standing(known.point.values), known.standing(point.values)
    accepted, ratio = merit.judge(now, predicted, actual)
    change = max(merit.gain(now, predicted), abs(merit.gain(now, actual)))
    in_noise = (
        size <= _short(known)
        and abs(ratio - 1) > AS_PREDICTED
        and change <= _noise(known, merit, step)
    )
    return Trial("accepted" if accepted or in_noise else "rejected", ratio, size, point, in_noise)


def _errors(known: Known, step: Step, point: Point) -> Vector:
    """Return by how much the constraint rows missed their linear models, in scaled terms."""
    change = (point.values - known.point.values) / known.scaling.rows
    return change[:-1] - step.limits.matrix @ step.move - step.offsets


def _noise(known: Known, merit: Merit, step: Step) -> float:
    """Return the most by which noise in the values could change the merit."""
    values = known.point.values
    objective = max(abs(values[-1]), known.objective_floor) / known.scaling.rows[-1]
    rows = np.maximum(np.abs(values) / known.scaling.rows, 1.0)[:-1]
    pressing = (step.multipliers != 0) | (known.excess(values) != 0)
    measured = WITHIN_NOISE * known.noise.levels / known.scaling.rows
    noise = np.maximum(NOISE * np.append(rows, objective), measured)
    return abs(merit.value(Standing(noise[-1], noise[:-1] * pressing)))


def _short(known: Known) -> float:
    """Return the longest step whose gain noise could hide."""
    if not (noisy := known.noise.levels > 0).any():
        return SHORT
    return max(SHORT, HIDDEN_LENGTHS * np.sqrt(known.gauge().grain(noisy)))
