"""A Hessian that is definite along the active rows is not shifted, however fine the mesh."""

import numpy as np
import pytest
from scipy import sparse

from openmdao_maestro.algebra.convexify import convexify
from openmdao_maestro.algebra.hessian import Hessian


@pytest.mark.parametrize("size", [100, 200_000])
@pytest.mark.parametrize(("dent", "shifted"), [(0.5, False), (2.0, True)])
def test_a_chain_is_shifted_only_if_its_one_free_move_bends_down(size, dent, shifted):
    # The rows tie all variables together, so the free move's curvature is the diagonal's sum.
    diagonal = np.append(np.ones(size - 1), -dent * size)
    rows = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    active = np.arange(2 * size - 1) < size - 1
    convex = convexify(Hessian.of(sparse.diags_array(diagonal, format="csr")), rows.tocsr(), active)
    assert convex.shifted == shifted
