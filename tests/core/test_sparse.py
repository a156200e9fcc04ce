"""Large problems stay sparse, whatever the method."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from openmdao_maestro import minimize


def nearest_on_circles(pairs, **options):
    """Bring each pair of variables to the point of the unit circle that is nearest its target."""
    angles = np.linspace(0.1, 1.2, pairs)
    answer = np.column_stack([np.cos(angles), np.sin(angles)]).ravel()
    layout = np.arange(2 * pairs), np.arange(0, 2 * pairs + 1, 2)
    circles = NonlinearConstraint(
        lambda x: x[::2] ** 2 + x[1::2] ** 2, 1, 1, jac=lambda x: sparse.csr_array((2 * x, *layout))
    )
    result = minimize(
        lambda x: np.sum((x - 2 * answer) ** 2),
        np.ones(2 * pairs),
        jac=lambda x: 2 * (x - 2 * answer),
        bounds=[(0, 3)] * (2 * pairs),
        constraints=circles,
        **options,
    )
    return result, answer


def peak_bytes(solve):
    tracemalloc.start()
    try:
        return solve(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["qp", "reduced_basis", "steihaug"])
def test_a_sparse_problem_is_solved_without_a_dense_matrix(method):
    (result, answer), peak = peak_bytes(lambda: nearest_on_circles(1600, substeps=method))
    assert result.success
    assert result.x == pytest.approx(answer, abs=1e-4)
    assert all(block.fallbacks <= block.substeps / 2 for block in result.solution.blocks.values())
    assert peak < 0.5 * 8 * 1600 * 3200


def test_many_variables_with_a_dense_row_need_no_square_matrix():
    size = 2000
    weights = np.linspace(1, 5, size)

    def solve():
        return minimize(
            lambda x: weights @ x**2 + (x.sum() - size) ** 2 / size,
            np.full(size, 2.0),
            jac=lambda x: 2 * weights * x + 2 * (x.sum() - size) / size,
            constraints=LinearConstraint(np.ones(size), size),
        )

    result, peak = peak_bytes(solve)
    assert result.x == pytest.approx(size / weights / np.sum(1 / weights), abs=1e-4)
    assert peak < 0.5 * 8 * size**2


def test_a_checkpoint_holds_sparse_state():
    whole = nearest_on_circles(200)[0]
    nearest_on_circles(200, checkpoint="run.npz", maxiter=2)
    assert (
        nearest_on_circles(200, checkpoint="run.npz")[0].solution.history == whole.solution.history
    )


@pytest.mark.parametrize("size", [900, 4500])
def test_a_finer_mesh_takes_no_more_linearizations(size):
    """The least integral of y² + u², with y' = u from y = 1 over a unit of time, is tanh(1)."""
    nodes = size // 2
    step = 1 / (nodes - 1)
    ahead, behind = (sparse.eye_array(nodes - 1, nodes, k=k) for k in (1, 0))
    defects = sparse.hstack([ahead - behind, -step / 2 * (ahead + behind)])
    weights = step * np.tile(np.r_[0.5, np.ones(nodes - 2), 0.5], 2)
    result = minimize(
        lambda x: weights @ x**2,
        np.ones(size),
        jac=lambda x: 2 * weights * x,
        bounds=[(1, 1)] + [(-2, 2)] * (size - 1),
        constraints=LinearConstraint(defects, 0, 0),
    )
    assert result.success
    assert result.fun == pytest.approx(np.tanh(1), rel=1e-5)
    assert result.njev <= 10
