"""One sweep: a substep for each block in turn, and then one for the objective."""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.algebra.polyhedron import Polyhedron
from openmdao_maestro.arrays import EPSILON, Vector, is_dense, largest, length
from openmdao_maestro.core.problem import Block
from openmdao_maestro.core.restoration import needs_restoration, restore
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.state import Point
from openmdao_maestro.core.step import Step
from openmdao_maestro.core.survey import Survey, linear_model, survey
from openmdao_maestro.substeps.safeguard import take_substep
from openmdao_maestro.substeps.subproblem import (
    ConstraintSubproblem,
    ObjectiveSubproblem,
    Subproblem,
    Substep,
)

# A block this far inside its tolerance takes no substep: its residual is mostly round-off.
NEGLIGIBLE = 1e-4
# A row is near its limit if a step leaves it less than this share of its slack.
NEAR = 0.25


@dataclass(frozen=True)
class View:
    """The rows' linear models, each as a function of the whole step from the current point."""

    values: Vector  # in the problem's units, at the zero step
    gradient: Vector
    limits: Polyhedron


def propose(run: Run, here: Survey) -> tuple[Survey, Step]:
    """Sweep. If the step nears rows whose derivatives were skipped, fetch them and sweep again."""
    state = run.state
    while True:
        counts = run.tally.substeps.copy(), run.tally.fallbacks.copy()
        step = sweep(run, here)
        stale = ~run.problem.linear & ~state.slopes.taken_at(state.point.x)
        if run.plan.sequential or not stale.any():
            return here, step
        before, after = (limits.slack()[: limits.row_count] for limits in (here.limits, here.limits.seen_from(step.move)))
        near = stale & np.append(after <= NEAR * np.maximum(before, 0.0), True)
        if not near.any():
            return here, step
        run.linearize(state.point, near)
        run.tally.substeps, run.tally.fallbacks = counts
        here = survey(run)


def sweep(run: Run, here: Survey) -> Step:
    """Return the trial step. A sequential sweep runs the model, and may raise what that does."""
    view = View(run.state.point.values, here.gradient, here.limits)
    move, substeps = np.zeros_like(here.gradient), []
    for k, block in enumerate(run.problem.blocks[:-1]):
        view = _look_again(run, view, block, move)
        ahead = view.limits.seen_from(move)
        own = ahead.only(block.rows)
        if _is_violated(run, block, own.residual()):
            earlier = ahead.only(slice(block.rows.start)).relaxed()
            substeps.append(_substep(run, k, ConstraintSubproblem(earlier, run.state.radii[k], own)))
            move = move + substeps[-1].step
    if needs_restoration(run, here, substeps, view.limits.residual(move)):
        return restore(run, here)

    view = _look_again(run, view, run.problem.blocks[-1], move)
    multipliers = here.multipliers[: here.limits.row_count]
    hessian = lagrangian_hessian(run, here)
    # Seen from where the objective was linearized: here, or where the constraint substeps ended.
    behind = 0 * move if run.plan.sequential else move
    objective = ObjectiveSubproblem(
        region=view.limits.seen_from(move).relaxed(),
        radius=run.state.radii[-1],
        gradient=view.gradient + hessian @ behind,
        hessian=hessian,
        behind=move,
        pull=largest(here.pull),
    )
    decrease = here.standing.objective - view.values[-1] / run.state.scaling.rows[-1]
    decrease -= view.gradient @ move + 0.5 * behind @ (hessian @ behind)
    if objective.gradient.any():
        substeps.append(last := _substep(run, -1, objective))
        move, decrease = move + last.step, decrease + objective.gain(last.step)
        # Where relaxed rows pin each other, the QP's multipliers are arbitrary, and may be huge.
        credible = K("cred", 10) * (length(multipliers) + length(view.gradient))
        if last.multipliers is not None and length(last.multipliers) <= credible:
            multipliers = last.multipliers
    usage = max((substep.usage for substep in substeps), default=0.0)
    return Step(move, usage, view.limits, view.limits.residual(move), float(decrease), multipliers)


def lagrangian_hessian(run: Run, here: Survey) -> Hessian:
    """Return the rows' curvature, weighted by the best multipliers at hand, in scaled terms."""
    state = run.state
    weights = np.append(here.multipliers[: here.limits.row_count], 1.0) / state.scaling.rows
    if state.multipliers is not None and K("qpm", 1):
        weights = np.append(state.multipliers, 1.0) / state.scaling.rows[-1]
    dense = is_dense(here.limits.matrix)
    return state.slopes.curvature.hessian(weights, state.scaling.variables, dense)


def _look_again(run: Run, view: View, block: Block, move: Vector) -> View:
    """In a sequential sweep, run and linearize a block where the earlier substeps have led."""
    if not run.plan.sequential:
        return view
    rows, x, y = run.problem.mask((block.name,)), run.state.point.x, run.moved(move)
    if run.problem.linear[rows].all():
        return view
    values = run.state.point.values if np.array_equal(x, y) else run.evaluator.values(y, rows)
    run.linearize(Point(y, np.where(rows | np.array_equal(x, y), values, np.nan)), rows)
    values = np.where(rows, values - run.state.slopes.jacobian @ (y - x), view.values)
    return View(values, *linear_model(run, values))


def _is_violated(run: Run, block: Block, residual: Vector) -> bool:
    scales = run.state.scaling.rows[block.rows]
    tolerance = run.plan.feasibility_tol[block.rows] / np.maximum(scales, 1.0)
    return bool((np.abs(residual) > NEGLIGIBLE * tolerance).any())


def _substep(run: Run, block: int, problem: Subproblem) -> Substep:
    substep = take_substep(run.plan.methods[block], problem)
    run.tally.substeps[block] += 1
    run.tally.fallbacks[block] += substep.fallback
    return substep
