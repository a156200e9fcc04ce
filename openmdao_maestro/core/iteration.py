"""One pass of the method: sweep, judge, and move on or draw back."""

from collections.abc import Callable

from openmdao_maestro.core.ending.stopping import PATIENCE, dead_end
from openmdao_maestro.core.judging.trial import Trial, try_step
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.moves import advance, renew, retreat
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.solution import Status
from openmdao_maestro.core.stepping.rules import Rules
from openmdao_maestro.core.stepping.step import Step
from openmdao_maestro.core.stepping.sweep import propose

Refinement = Callable[[Run, Survey, Step], Step]


def iterate(run: Run, here: Survey, refine: Refinement | None = None) -> Trial:
    """Take one sweep from the current point, and return what came of it."""
    state, known, step = run.state, run.state.known, None
    try:
        here, step, counts = propose(known, run.evaluator, _rules(run), here)
        run.tally.add(counts)
        history, tol = run.tally.history, run.settings.tol
        if ending := dead_end(known, state.progress, state.radii, here, step, history, tol):
            return Trial("restarted", ending=ending)
        step = refine(run, here, step) if refine else step
        trial = try_step(known, run.evaluator, state.merit, here, step)
        if trial.accepted:
            trial = advance(run, here, step, trial)
    except EvaluationError:
        trial = Trial("failed")
    if not trial.accepted:
        retreat(state, step, trial)
    return trial


def leap(run: Run, here: Survey, ending: Status | None) -> Trial | None:
    """At a wall of failing points, take one long step: the model may run again beyond it."""
    walled_in = any(record.outcome == "failed" for record in run.tally.history[-PATIENCE:])
    if not (walled_in and ending in (Status.STALLED, Status.EVALUATION_FAILED)):
        return None
    renew(run.state)
    trial = iterate(run, here)
    return trial if trial.accepted else None


def _rules(run: Run) -> Rules:
    state, plan = run.state, run.plan
    return Rules(
        methods=plan.methods,
        radii=state.radii.first * state.radii.factor,
        first_radius=float(state.radii.first[-1]),
        sequential=plan.sequential,
        multipliers=state.multipliers,
        corrected=state.merit.corrects,
        ranked=state.merit.ranks_blocks,
    )
