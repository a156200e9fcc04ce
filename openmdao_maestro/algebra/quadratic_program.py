"""Strictly convex quadratic programs, by DAQP (dense, active set) or PIQP (interior point).

The solvers' tolerances are absolute, so each program is normalized first. Each answer is
checked, and one solver backs the other up.
"""

from dataclasses import dataclass

import daqp
import numpy as np
import piqp
from scipy import sparse

from openmdao_maestro._knobs import K
from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.algebra.polyhedron import Polyhedron
from openmdao_maestro.arrays import Vector, is_dense, largest, row_sizes, scaled

# An answer may overshoot a limit by this fraction of the step's size.
OVERSHOOT = 1e-7
# Limits this many typical steps away only spoil the interior-point solver's scaling.
FAR = 1e8

_DAQP_INFINITY = 1e30
_DAQP_EQUALITY = 5
_DAQP_INFEASIBLE = -1


@dataclass(frozen=True)
class Minimum:
    """A step, with multipliers for rows and then bounds: positive at an upper limit."""

    step: Vector
    multipliers: Vector


def minimize_quadratic(
    hessian: Hessian, gradient: Vector, region: Polyhedron, typical: float
) -> Minimum | None:
    """Minimize gᵀs + ½ sᵀHs over a region, or return None if that cannot be done.

    Args:
        hessian: H, positive definite, as `convexify` returns it.
        gradient: g.
        region: The steps allowed.
        typical: The size that the step is expected to have.
    """
    sizes = row_sizes(region.matrix)
    if region.residual()[sizes == 0].any():
        return None
    sizes[sizes == 0] = 1.0
    unit = Polyhedron(
        scaled(region.matrix, 1 / sizes),
        region.row_lower / (sizes * typical),
        region.row_upper / (sizes * typical),
        region.lower / typical,
        region.upper / typical,
    )
    slope = largest(gradient) or typical * hessian.size()
    hessian, gradient = hessian.times(typical / slope), gradient / slope
    for solver in (_active_set, _interior) if is_dense(region.matrix) else (_interior,):
        found = solver(hessian, gradient, unit)
        if found and unit.overshoot(found.step) <= OVERSHOOT * max(1.0, largest(found.step)):
            multipliers = found.multipliers * slope
            multipliers[: sizes.size] /= sizes
            return Minimum(np.clip(found.step * typical, region.lower, region.upper), multipliers)
    return None


def project(target: Vector, region: Polyhedron) -> Minimum | None:
    """Return the point of a region that is nearest to `target`."""
    typical = max(largest(target), largest(region.residual())) or 1.0
    return minimize_quadratic(Hessian.identity_like(region.matrix), -target, region, typical)


def _active_set(hessian: Hessian, gradient: Vector, region: Polyhedron) -> Minimum | None:
    lower = np.concatenate([region.lower, region.row_lower]).clip(min=-_DAQP_INFINITY)
    upper = np.concatenate([region.upper, region.row_upper]).clip(max=_DAQP_INFINITY)
    sense = np.where(lower == upper, _DAQP_EQUALITY, 0).astype(np.intc)
    step, _, flag, info = daqp.solve(
        np.ascontiguousarray(hessian.matrix),
        gradient,
        np.ascontiguousarray(region.matrix),
        upper,
        lower,
        sense,
        primal_tol=K("ptol", 1e-11),
        iter_limit=100 + 10 * lower.size,
    )
    return Minimum(step, np.roll(info["lam"], -step.size)) if flag > 0 else None


def _interior(hessian: Hessian, gradient: Vector, region: Polyhedron, careful: bool = False) -> Minimum | None:
    size, count = gradient.size, region.row_count
    matrix, ties = _lift(hessian)
    extra = matrix.shape[0] - size
    lower, upper = region.limits()
    lower, upper = np.where(lower < -FAR, -np.inf, lower), np.where(upper > FAR, np.inf, upper)
    # A variable with no room has no interior, so it is held by an equality row.
    equal = lower == upper
    ranged = ~equal[:count] & (np.isfinite(lower) | np.isfinite(upper))[:count]
    rows = sparse.csr_array(region.matrix)
    rows = sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(count, size + extra))
    held = [rows[equal[:count]], sparse.eye_array(size, size + extra, format="csr")[equal[count:]]]
    unbounded = np.full(extra, np.inf)

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = K("ieps", 1e-11)
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = K("ieps", 1e-11)
    solver.settings.max_iter = 60
    solver.settings.iterative_refinement_always_enabled = careful or bool(K("ir", 0))
    solver.settings.preconditioner_scale_cost = bool(K("sc", 0))
    solver.settings.preconditioner_iter = 10 if careful else int(K("pit", 0))
    solver.settings.reg_lower_limit = K("rll", 1e-10)
    solver.settings.delta_init = K("di", 1e-8)
    solver.settings.rho_init = K("ri", 1e-6)
    solver.setup(
        sparse.csc_matrix(matrix),
        np.concatenate([gradient, np.zeros(extra)]),
        sparse.csc_matrix(sparse.vstack([*held, ties], format="csr")),
        np.concatenate([lower[equal], np.zeros(ties.shape[0])]),
        sparse.csc_matrix(rows[ranged]),
        lower[:count][ranged],
        upper[:count][ranged],
        np.concatenate([np.where(equal, -np.inf, lower)[count:], -unbounded]),
        np.concatenate([np.where(equal, np.inf, upper)[count:], unbounded]),
    )
    status = solver.solve()
    if K("debug", 0) > 1:
        i = solver.result.info
        print(f"\n        piqp {status.name} it {i.iter} pres {i.primal_res:.0e} dres {i.dual_res:.0e} gap {i.duality_gap:.0e} H {hessian.size():.0e} p {extra} x {largest(solver.result.x):.0e} over {region.overshoot(solver.result.x[:size]):.0e}", end="")
    result = solver.result
    if status == piqp.PIQP_PRIMAL_INFEASIBLE:
        return None
    # Round-off can keep the last digits out of reach.
    nearly = max(result.info.dual_res, result.info.duality_gap_rel) <= 1e-7 and result.info.primal_res < 1e-7 * max(1, largest(result.x))
    if status != piqp.PIQP_SOLVED and not nearly:
        return None if careful else _interior(hessian, gradient, region, careful=True)
    multipliers = np.concatenate([np.zeros(count), (result.z_bu - result.z_bl)[:size]])
    multipliers[:count][ranged] = result.z_u - result.z_l
    # An interior point leaves a trace of a multiplier on every limit, active or not.
    image = region.image(result.x[:size])
    multipliers[np.abs(multipliers) < K("trace", 1e-3) * np.minimum(image - lower, upper - image)] = 0.0
    multipliers[equal] = result.y[: equal.sum()]
    return Minimum(result.x[:size].copy(), multipliers)


def _lift(hessian: Hessian) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Trade the Hessian's vectors for extra variables, so that the program stays sparse.

    Returns:
        The Hessian of the larger program, and the rows that tie the new variables to the old.
    """
    matrix = sparse.csr_array(hessian.matrix)
    if not hessian.weights.size:
        return matrix, sparse.csr_array((0, matrix.shape[0]))
    vectors = hessian.vectors * np.sqrt(np.abs(hessian.weights))[:, None]
    negative = hessian.weights < 0
    # +½(vᵀs)² is ½t² with t tied to vᵀs; -½(vᵀs)² is the least of ½t² + t vᵀs over a free t.
    coupling = sparse.csr_array(vectors * negative[:, None])
    identity = sparse.eye_array(negative.size, format="csr")
    ties = sparse.hstack([sparse.csr_array(vectors), -identity], format="csr")[~negative]
    return sparse.block_array([[matrix, coupling.T], [coupling, identity]], format="csr"), ties
