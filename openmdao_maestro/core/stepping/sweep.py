"""One sweep: a substep for each block in turn, and then one for the objective."""

from dataclasses import dataclass

import numpy as np

from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.algebra.polyhedron import Polyhedron
from openmdao_maestro.arrays import Vector, is_dense, largest
from openmdao_maestro.core.knowledge.survey import Survey, linear_model, survey
from openmdao_maestro.core.problem import Block
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.stepping.restoration import (
    is_too_little,
    is_unfinished,
    joint_substep,
    needs_joint_substep,
    restore,
)
from openmdao_maestro.core.stepping.step import Step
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

    values: Vector  # at the zero step, in the problem's units
    gradient: Vector
    limits: Polyhedron


def sweep(run: Run, here: Survey) -> Step:
    """Return the trial step. A sequential sweep runs the model, and may raise what that does."""
    view = View(run.state.point.values, here.gradient, here.limits)
    move, substeps = np.zeros_like(here.gradient), []
    for k, block in enumerate(run.problem.blocks[:-1]):
        view = _look_again(run, view, block, move)
        ahead = view.limits.only(slice(block.rows.stop)).seen_from(move)
        earlier, own = ahead.only(slice(block.rows.start)).relaxed(), ahead.only(block.rows)
        if _is_violated(run, block, own.residual()):
            substeps.append(
                _substep(run, k, ConstraintSubproblem(earlier, run.state.radii[k], own))
            )
            move = move + substeps[-1].step

    if needs_joint_substep(run, here, substeps, view.limits.residual(move)):
        substeps = [joint_substep(run, here)]
        view, move = View(run.state.point.values, here.gradient, here.limits), substeps[0].step
    if is_too_little(run, here, substeps, view.limits.residual(move)):
        return restore(run, here)

    view = _look_again(run, view, run.problem.blocks[-1], move)
    return _with_objective(run, here, view, move, substeps)


def propose(run: Run, here: Survey) -> tuple[Survey, Step]:
    """Sweep. If the step nears rows whose derivatives were skipped, fetch them and sweep again."""
    while True:
        counts = run.tally.substeps.copy(), run.tally.fallbacks.copy()
        step, stale = sweep(run, here), run.stale_rows()
        if run.plan.sequential:  # it may have renewed the derivatives at the current point
            return (here if stale.any() else survey(run)), step
        if not stale.any():
            return here, step
        before, after = here.limits.slack(), here.limits.seen_from(step.move).slack()
        near = (after <= NEAR * np.maximum(before, 0.0))[: here.limits.row_count]
        if not (wanted := stale & np.append(near, True)).any():
            return here, step
        run.linearize(run.state.point.x, wanted)
        run.tally.substeps, run.tally.fallbacks = counts
        here = survey(run)


def _with_objective(
    run: Run, here: Survey, view: View, move: Vector, substeps: list[Substep]
) -> Step:
    """Add the objective's substep to the constraints', which have led to `move`."""
    state, hessian = run.state, _lagrangian_hessian(run, here)
    # The quadratic model is centred where the objective was linearized.
    from_centre = np.zeros_like(move) if run.plan.sequential else move
    bent = hessian @ from_centre
    offsets = (view.values - state.point.values) / state.scaling.rows
    decrease = -float(offsets[-1] + view.gradient @ move + 0.5 * from_centre @ bent)
    region, multipliers = view.limits.seen_from(move).relaxed(), here.row_multipliers
    problem = ObjectiveSubproblem(
        region=region,
        radius=state.radii[-1],
        gradient=view.gradient + bent,
        hessian=hessian,
        behind=move,
        pull=largest(here.pull),
        far_from_feasible=is_unfinished(here, view.limits.residual(move)),
    )
    if problem.gradient.any():
        last = _substep(run, -1, problem)
        substeps, move = [*substeps, last], move + last.step
        decrease += problem.gain(last.step)
        if last.multipliers is not None:
            multipliers = last.multipliers
    usage = max((substep.usage for substep in substeps), default=0.0)
    return Step(
        move,
        usage,
        view.limits,
        view.limits.residual(move),
        decrease,
        multipliers,
        offsets=offsets[:-1],
    )


def _lagrangian_hessian(run: Run, here: Survey) -> Hessian:
    """Return the rows' curvature, weighted by the best multipliers at hand, in scaled terms."""
    state = run.state
    weights = np.append(here.row_multipliers, 1.0) / state.scaling.rows
    if state.multipliers is not None:
        weights = np.append(state.multipliers, 1.0) / state.scaling.rows[-1]
    dense = is_dense(here.limits.matrix)
    return state.slopes.curvature.hessian(weights, state.scaling.variables, dense)


def _look_again(run: Run, view: View, block: Block, move: Vector) -> View:
    """In a sequential sweep, run and linearize a block where the earlier substeps have led."""
    if not run.plan.sequential or run.problem.linear[block.rows].all():
        return view
    rows, x, y = run.problem.mask((block.name,)), run.state.point.x, run.moved(move)
    values = run.state.point.values if np.array_equal(x, y) else run.evaluator.values(y, rows)
    run.linearize(y, rows, only=True)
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
