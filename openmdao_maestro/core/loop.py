"""The method: sweep, try the step, adapt, until there is a verdict."""

import time
from dataclasses import replace

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.arrays import largest
from openmdao_maestro.core.checkpoint import Checkpoint
from openmdao_maestro.core.conclusion import conclude
from openmdao_maestro.core.evaluator import OutOfTimeError
from openmdao_maestro.core.moves import advance, begin, escape
from openmdao_maestro.core.problem import EvaluationError, Problem
from openmdao_maestro.core.records import record_sweep
from openmdao_maestro.core.run import Observer, Run
from openmdao_maestro.core.settings import Settings
from openmdao_maestro.core.solution import Solution, Status
from openmdao_maestro.core.stopping import dead_end, verdict, confirmed_survey
from openmdao_maestro.core.surrogates.refinement import refine
from openmdao_maestro.core.sweep import propose
from openmdao_maestro.core.trial import Trial, try_step


def solve(problem: Problem, settings: Settings, observer: Observer | None = None) -> Solution:
    """Optimize a problem. The last point that its model is told to keep is the answer."""
    return finish(Run.of(problem, settings, observer))


def finish(run: Run) -> Solution:
    """Take a run to its end, whichever that is."""
    try:
        return conclude(run, iterate(run))
    except OutOfTimeError:
        return conclude(run, Status.TIME_LIMIT)
    except KeyboardInterrupt:
        return conclude(run, Status.INTERRUPTED)
    except EvaluationError:
        return conclude(run, Status.EVALUATION_FAILED)


def iterate(run: Run) -> Status:
    """Sweep until the run has converged or can go no further."""
    checkpoint = Checkpoint(run)
    if not checkpoint.resume():
        begin(run)
        record_sweep(run, confirmed_survey(run), "start", 0.0)
        checkpoint.save()
    run.evaluator.start_clock(run.settings.max_time)
    here = confirmed_survey(run)
    while (status := verdict(run, here)) is None:
        step = None
        try:
            here, step = propose(run, here)
            if (status := dead_end(run, here, step)) is not None:
                if not escape(run, here, status):
                    return status
                trial = Trial("restarted")
            elif (trial := try_step(run, here, step := refine(run, here, step))).accepted:
                advance(run, here, step, trial)
            else:
                run.state.radii.after_rejection(step.usage, trial.ratio)
        except EvaluationError:
            trial = Trial("failed")
            run.state.radii.after_rejection(step.usage if step else 1.0, 0.0)
        here = confirmed_survey(run)
        record_sweep(run, here, trial.outcome, largest(step.move) if step else 0.0)
        if K("debug", 0) and step:
            print(f" r {trial.ratio:.2f} u {step.usage:.2f} {'REST' * step.restoring}{'BLIND' * bool(trial.blind)} rho {getattr(run.state.merit, 'penalty', 0):.0e} rad {run.state.radii[-1]:.0e} v {here.standing.violation:.0e} dec {step.decrease:.0e} fb {run.tally.fallbacks}")
        if trial.accepted:
            checkpoint.save()
    return status
