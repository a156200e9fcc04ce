"""Our evaluator of CUTEst problems agrees with S2MPJ's, and variants keep the optimum."""

import importlib.util
from functools import partial

import numpy as np
import pytest

from benchmarks import ours, peers
from benchmarks.problems import cutest
from benchmarks.problems.variants import pose
from benchmarks.runs import solve_posed

pytestmark = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ["optiprofiler", "ipyopt"])),
    reason="needs the benchmarks extra",
)

# Hock and Schittkowski, 1981. It is convex, and mixes all kinds of rows.
HS73_OPTIMUM = 29.894378


# Between them: internal variables, a quadratic term, group functions and scales, no objective.
@pytest.mark.parametrize("name", ["HS71", "QPBAND", "STREGNE", "AVION2", "HS100", "n10FOLDTR"])
def test_values_and_derivatives_match_those_of_s2mpj(name):
    program, source = cutest.load(name), cutest.source(name)
    x = program.start + np.random.default_rng(0).uniform(0, 0.1, program.start.size)
    constraints, jacobian = source.cJx(x)
    objective, gradient = source.fgx(x) or (0, 0 * x)
    np.testing.assert_allclose(program.values(x), np.append(constraints, objective), 1e-10)
    expected = np.vstack([jacobian.toarray(), gradient.ravel()])
    np.testing.assert_allclose(program.jacobian(x), expected, 1e-10)
    rows = np.flatnonzero(program.linear)
    np.testing.assert_array_equal(program.jacobian(x)[rows], program.jacobian(2 * x)[rows])


@pytest.mark.parametrize("variant", ["plain", "moved", "blocks", "scaled"])
def test_each_variant_is_judged_at_the_published_optimum(variant):
    run = solve_posed(pose(cutest.load("HS73"), variant, "HS73", seed=0), peers.ipopt)
    assert run.measures.objective == pytest.approx(HS73_OPTIMUM, rel=1e-4)


@pytest.mark.parametrize(
    "solver",
    [peers.slsqp, peers.ipopt, partial(ours.driver, disp=False), ours.minimize],
    ids=["SLSQP", "IPOPT", "driver", "minimize"],
)
def test_each_solver_is_given_the_same_problem(solver):
    run = solve_posed(pose(cutest.load("HS73"), "blocks", "HS73", seed=0), solver)
    assert run.claimed
    assert run.measures.solves(best=-1e9)
    assert run.measures.objective == pytest.approx(HS73_OPTIMUM, rel=1e-6)


def test_draws_depend_on_the_name_and_the_seed_alone():
    def start(name, seed):
        return tuple(pose(cutest.load("HS71"), "scaled", name, seed).program.start)

    assert len({start("a", 0), start("a", 0), start("a", 1), start("b", 0)}) == 3
