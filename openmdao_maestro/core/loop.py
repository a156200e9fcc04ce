"""The main loop: iterate until there is a verdict."""

from openmdao_maestro.core.closing import blames_open_loops, close_here
from openmdao_maestro.core.conclusion import conclude
from openmdao_maestro.core.corners import iterate_on_corner
from openmdao_maestro.core.escapes import escape
from openmdao_maestro.core.inner_run import refined
from openmdao_maestro.core.iteration import iterate, leap
from openmdao_maestro.core.judging.trial import Trial
from openmdao_maestro.core.knowledge.evaluator import OutOfTimeError
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.problem import EvaluationError, Problem
from openmdao_maestro.core.records import record_sweep
from openmdao_maestro.core.remedies import mend
from openmdao_maestro.core.run import Observer, Run
from openmdao_maestro.core.saving.checkpoint import Checkpoint
from openmdao_maestro.core.settings import Settings
from openmdao_maestro.core.solution import Solution, Status
from openmdao_maestro.core.start import begin
from openmdao_maestro.core.verdicts import ending_here, look, stands


def solve(problem: Problem, settings: Settings, observer: Observer | None = None) -> Solution:
    """Optimize a problem. The last point that its model is told to keep is the answer."""
    return finish(Run.of(problem, settings, observer))


def finish(run: Run) -> Solution:
    """Take a run to its end, whichever that is."""
    try:
        return conclude(run, _loop(run))
    except OutOfTimeError:
        return conclude(run, Status.TIME_LIMIT)
    except KeyboardInterrupt:
        return conclude(run, Status.INTERRUPTED)
    except EvaluationError:
        return conclude(run, Status.EVALUATION_FAILED)


def _loop(run: Run) -> Status:
    checkpoint = Checkpoint(run)
    if not checkpoint.resume():
        begin(run)
    run.state.known.differences.follow_plan(run.plan.differenced, run.plan.as_given)
    run.evaluator.start_clock(run.settings.max_time)
    here = look(run)
    if not run.tally.history:
        _note(run, checkpoint, here, Trial("start"))

    while True:
        ending = ending_here(run, here)
        trial = Trial("restarted", ending=ending) if ending else _sweep(run, here)
        if trial.ending and stands(run, here, trial.ending):
            return trial.ending
        here = look(run)
        _note(run, checkpoint, here, trial)


def _sweep(run: Run, here: Survey) -> Trial:
    """Take one pass of the method. At a dead end, try each way out in turn."""
    state, evaluator = run.state, run.evaluator
    trial = iterate_on_corner(run, here) if state.corner.sides else iterate(run, here, refined)
    trial = leap(run, here, trial.ending) or trial
    closed = blames_open_loops(trial, run.tally.history[-1]) and close_here(state, evaluator)
    if trial.ending and (closed or mend(run, trial.ending) or escape(state, evaluator)):
        return Trial("restarted")
    return trial


def _note(run: Run, checkpoint: Checkpoint, here: Survey, trial: Trial) -> None:
    record = record_sweep(run, here, trial)
    if trial.accepted or not record.sweep:
        checkpoint.save()
    if run.observer:  # last, since it may stop the run
        run.observer(record)
