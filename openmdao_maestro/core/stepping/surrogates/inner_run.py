"""Minimize a surrogate with the method's own sweeps, no more exactly than it deserves."""

from dataclasses import replace

from openmdao_maestro.arrays import Vector
from openmdao_maestro.core.iteration import iterate
from openmdao_maestro.core.judging.radii import Radii
from openmdao_maestro.core.knowledge.survey import Survey, survey
from openmdao_maestro.core.problem import Problem
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.settings import Settings
from openmdao_maestro.core.start import begin
from openmdao_maestro.core.state import Point
from openmdao_maestro.core.stepping.surrogates.memory import SurrogateMemory

# Bounds the cheap runs for one expensive one. The next surrogate goes on from where this stops.
MOST_SWEEPS = 30
# The shares of the true optimality and infeasibility that may be left in the surrogate's.
OPTIMALITY_LEFT = 1e-2
INFEASIBILITY_LEFT = 1e-4
# The share of the user's tolerances beyond which there is no need to go.
MARGIN = 0.1
# A surrogate on which neither measure falls to this share is noisy, or its derivatives are wrong.
HEADWAY = 0.5


def minimize_surrogate(
    run: Run, here: Survey, local: Problem, radius: float
) -> tuple[Point, Vector] | None:
    """Return the minimum and its multipliers in problem units, or None if it is out of reach."""
    state, memory = run.state, run.state.surrogates
    inner = Run.of(local, Settings(feasibility_tol=run.settings.feasibility_tol))
    inner.evaluator.deadline = run.evaluator.deadline
    slopes = replace(state.slopes, curvature=memory.curvature or state.slopes.curvature)
    inner.neighbour = replace(state, slopes=slopes, surrogates=SurrogateMemory())
    begin(inner)
    inner.state.radii = Radii(inner.plan.radii, radius / inner.plan.radii[-1])

    optimality = max(MARGIN * run.settings.tol, OPTIMALITY_LEFT * min(here.optimality, 1.0))
    infeasibility = max(MARGIN, INFEASIBILITY_LEFT * here.infeasibility)
    there = survey(inner)
    for _ in range(MOST_SWEEPS):
        if iterate(inner, there).ending:  # which is for the outer run to judge
            break
        there = survey(inner)
        if there.optimality <= optimality and there.infeasibility <= infeasibility:
            break
    memory.curvature, rows = inner.state.slopes.curvature, inner.state.scaling.rows
    more_optimal = there.optimality <= max(optimality, HEADWAY * here.optimality)
    more_feasible = here.infeasibility > 1 and there.infeasibility <= HEADWAY * here.infeasibility
    if not (more_optimal or more_feasible):
        return None
    multipliers = there.row_multipliers * rows[-1] / rows[:-1]
    return inner.state.point, multipliers
