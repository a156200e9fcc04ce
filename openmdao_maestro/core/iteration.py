"""One pass of the method: sweep, judge, and move on or draw back."""

from collections.abc import Callable

from openmdao_maestro.core.ending.stopping import dead_end
from openmdao_maestro.core.judging.trial import Trial, try_step
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.moves import advance, retreat
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.stepping.step import Step
from openmdao_maestro.core.stepping.sweep import propose

Refinement = Callable[[Run, Survey, Step], Step]


def iterate(run: Run, here: Survey, refine: Refinement | None = None) -> Trial:
    """Take one sweep from the current point, and return what came of it."""
    step = None
    try:
        here, step = propose(run, here)
        if ending := dead_end(run, here, step):
            return Trial("restarted", ending=ending)
        step = refine(run, here, step) if refine else step
        trial = try_step(run, here, step)
        if trial.accepted:
            trial = advance(run, here, step, trial)
    except EvaluationError:
        trial = Trial("failed")
    if not trial.accepted:
        retreat(run, step, trial)
    return trial
