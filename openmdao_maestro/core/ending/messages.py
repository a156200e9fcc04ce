"""What each ending means, and what to try next, in the user's own names."""

import numpy as np

from openmdao_maestro.arrays import largest
from openmdao_maestro.core.ending.diagnosis import WrongDerivative
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.solution import Limit
from openmdao_maestro.core.state import Point

# More names than this make a sentence unreadable. The solution lists them all.
MOST_NAMES = 6

_RELATIONS = {"lower": ">=", "upper": "<=", "equals": "="}


def converged(run: Run, here: Survey) -> str:
    """The run has converged."""
    if here.optimality <= run.settings.tol:
        return "The design is feasible and locally optimal."
    return (
        f"The design is feasible, and as near to optimal ({here.optimality:.1e}) as noise in the "
        "model's values or derivatives lets one tell. For more digits, tighten the model's "
        "solvers or use exact derivatives."
    )


def infeasible(run: Run, point: Point, conflicts: list[Limit]) -> str:
    """The violation has a minimum above the tolerance."""
    names = [
        f"'{limit.label}' {_RELATIONS[limit.side]} {limit.limit:g} "
        + ("(a bound)" if limit.block is None else f"(block '{limit.block}')")
        for limit in conflicts[:MOST_NAMES]
    ]
    if len(conflicts) > MOST_NAMES:
        names.append(f"{len(conflicts) - MOST_NAMES} more in solution.conflicts")
    return (
        f"The problem looks infeasible: the least violation reached is "
        f"{largest(run.excess(point.values)):.3g}. These cannot all be met: {', '.join(names)}. "
        "Relax one of them, or start from another design."
    )


def unbounded(run: Run, variable: int) -> str:
    """A variable runs away."""
    variables = run.problem.variables
    return (
        f"The problem looks unbounded: '{variables.label(variable)}' has run away to "
        f"{variables.unscaled(run.state.point.x)[variable]:.3g} with the objective still "
        "improving. Give it a bound, add the constraint that is missing, or check the "
        "objective's sign."
    )


def wrong_derivative(run: Run, fault: WrongDerivative) -> str:
    """The run stalled on a wrong derivative."""
    rows, variables = run.problem.rows, run.problem.variables
    factor = variables.scaler[fault.variable] / rows.scaler[fault.row]
    return (
        f"The derivative of '{rows.label(fault.row)}' with respect to "
        f"'{variables.label(fault.variable)}' looks wrong: the model gives "
        f"{fault.given * factor:.4g}, and differences give {fault.differenced * factor:.4g}. "
        "Find the partial with check_partials(), or smooth the model if it has a kink here."
    )


def stalled(run: Run, here: Survey, point: Point) -> str:
    """The run stalled, and the derivatives are right."""
    variable = run.problem.variables.label(int(np.abs(here.pull).argmax()))
    return (
        f"No step makes progress, although differences agree with the derivatives. "
        f"{_left(run, point)}The largest slope left is along '{variable}'. Look for noise, a kink "
        "or redundant constraints; tighten the model's solvers, or loosen tol and feasibility_tol."
    )


def evaluation_failed(run: Run) -> str:
    """The model cannot be evaluated at the start, or anywhere near the current point."""
    cause = run.evaluator.last_failure.rstrip(".")
    if not run.tally.history:
        return f"The model failed at the start: {cause}. Start from a design at which it runs."
    return (
        f"The model failed at every step from this design, however short: {cause}. Add a bound "
        "or a constraint that keeps the design away from where it fails."
    )


def cut_short(run: Run, point: Point, cause: str, remedy: str) -> str:
    """The run was ended from outside."""
    how = "from the checkpoint" if run.settings.checkpoint else "from the best design found"
    earlier = ""
    if run.tally.history and not np.array_equal(point.x, run.state.point.x):
        earlier = "The best design found (feasible first, then cheapest) is not the latest. "
    return f"{cause}. {earlier}{_left(run, point)}{remedy} to go on {how}."


def _left(run: Run, point: Point) -> str:
    """Name the worst violation, if there is one."""
    excess = np.abs(run.excess(point.values))
    if run.is_feasible(point) or np.isnan(excess).any():
        return ""
    row = int((excess / run.plan.feasibility_tol).argmax())
    name, block = run.problem.rows.label(row), run.problem.block_of(row).name
    return f"'{name}' (block '{block}') is still violated by {excess[row]:.3g}. "
