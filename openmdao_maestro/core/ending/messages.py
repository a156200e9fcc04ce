"""What each ending means, and what to try next, in the user's own names."""

import numpy as np

from openmdao_maestro.arrays import largest
from openmdao_maestro.core.ending.diagnosis import WrongDerivative
from openmdao_maestro.core.knowledge.evaluator import Evaluator
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.point import Point
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.problem import Problem
from openmdao_maestro.core.solution import Limit

# More names than this make a sentence unreadable. The solution lists them all.
MOST_NAMES = 6

_RELATIONS = {"lower": ">=", "upper": "<=", "equals": "="}


def converged(here: Survey, tol: float) -> str:
    """The run has converged."""
    if here.optimality <= tol:
        return "The design is feasible and locally optimal."
    return (
        f"The design is feasible, and as near to optimal ({here.optimality:.1e}) as noise in the "
        "model's values or derivatives lets one tell. For more digits, tighten the model's "
        "solvers or use exact derivatives."
    )


def infeasible(problem: Problem, point: Point, conflicts: list[Limit]) -> str:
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
        f"{largest(problem.excess(point.values)):.3g}. These cannot all be met: "
        f"{', '.join(names)}. Relax one of them, or start from another design."
    )


def unbounded(known: Known, variable: int) -> str:
    """A variable runs away."""
    variables = known.problem.variables
    return (
        f"The problem looks unbounded: '{variables.label(variable)}' has run away to "
        f"{variables.unscaled(known.point.x)[variable]:.3g} with the objective still "
        "improving. Give it a bound, add the constraint that is missing, or check the "
        "objective's sign."
    )


def bottomless(known: Known, variable: int) -> str:
    """The objective plunges at a finite design."""
    variables = known.problem.variables
    return (
        f"The problem looks unbounded: the objective falls ever more steeply as "
        f"'{variables.label(variable)}' nears {variables.unscaled(known.point.x)[variable]:.6g}, "
        "as at a pole or a logarithm's zero. Keep the design away from there with a bound or a "
        "constraint."
    )


def failed_trials(failure: str, count: int) -> str:
    """The run went round points at which the model failed."""
    where = "one trial point" if count == 1 else f"{count} trial points, the last time"
    return f" The model failed at {where} with: {failure.rstrip('.')}."


def wrong_derivative(problem: Problem, fault: WrongDerivative) -> str:
    """The run stalled on a wrong derivative."""
    rows, variables = problem.rows, problem.variables
    factor = variables.scaler[fault.variable] / rows.scaler[fault.row]
    return (
        f"The derivative of '{rows.label(fault.row)}' with respect to "
        f"'{variables.label(fault.variable)}' looks wrong: the model gives "
        f"{fault.given * factor:.4g}, and differences give {fault.differenced * factor:.4g}. "
        "Find the partial with check_partials(), or smooth the model if it has a kink here."
    )


def stalled(evaluator: Evaluator, here: Survey, point: Point) -> str:
    """The run stalled, and the derivatives are right."""
    variable = evaluator.problem.variables.label(int(np.abs(here.pull).argmax()))
    return (
        f"No step makes progress, although differences agree with the derivatives. "
        f"{_left(evaluator, point)}The largest slope left is along '{variable}'. Look for noise, a "
        "kink or redundant constraints; tighten the model's solvers, or loosen tol and "
        "feasibility_tol."
    )


def evaluation_failed(failure: str, started: bool) -> str:
    """The model cannot be evaluated at the start, or anywhere near the current point."""
    cause = failure.rstrip(".")
    if not started:
        return f"The model failed at the start: {cause}. Start from a design at which it runs."
    return (
        f"The model failed at every step from this design, however short: {cause}. Add a bound "
        "or a constraint that keeps the design away from where it fails."
    )


def cut_short(
    evaluator: Evaluator, point: Point, latest: Point | None, cause: str, remedy: str, saved: bool
) -> str:
    """The run was ended from outside."""
    problem, ahead, advice = evaluator.problem, "", f"{remedy} to go on from this design."
    if latest and not np.array_equal(point.x, latest.x):
        ahead = (
            "This is the best design found (feasible first, then cheapest). The latest has an "
            f"objective of {problem.rows.unscaled(latest.values)[-1]:.7g} and a violation of "
            f"{largest(problem.excess(latest.values)):.3g}. "
        )
        advice = (
            "A run from the best design may only retrace this one: to go on, start from "
            "solution.latest_design, and set checkpoint to keep what a run has learned."
        )
    if saved:
        advice = f"{remedy} to go on from the checkpoint."
    return f"{cause}. {_left(evaluator, point)}{ahead}{advice}"


def _left(evaluator: Evaluator, point: Point) -> str:
    """Name the worst violation, if there is one."""
    problem = evaluator.problem
    excess = np.abs(problem.excess(point.values))
    if evaluator.is_feasible(point) or np.isnan(excess).any():
        return ""
    row = int((excess / evaluator.tolerance).argmax())
    name, block = problem.rows.label(row), problem.block_of(row).name
    return f"'{name}' (block '{block}') is still violated by {excess[row]:.3g}. "
