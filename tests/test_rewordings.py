"""However a problem is written, a run ends at its optimum or claims nothing, and seldom that."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import ours
from benchmarks.problems.rewordings import REWORDINGS, reword
from benchmarks.program import Program, dense_pattern

NONE = np.inf


def program(functions, start, bounds, limits):
    size = len(start)

    def slopes(x):
        columns = [np.imag(functions(*(x + 1e-30j * unit))) / 1e-30 for unit in np.eye(size)]
        return np.transpose(columns).ravel()

    return Program(
        np.array(start, float),
        *np.array(bounds, float).T,
        *np.array(limits, float).T,
        linear=np.zeros(len(limits), bool),
        values=lambda x: np.array(functions(*x)),
        slopes=slopes,
        pattern=dense_pattern(len(limits) + 1, size),
    )


# Each has one local minimum: by Hock and Schittkowski (1981), or in closed form.
PROBLEMS = {
    "hs12": (
        program(
            lambda x, y: [4 * x**2 + y**2, x**2 / 2 + y**2 - x * y - 7 * x - 7 * y],
            [0, 0],
            [(-NONE, NONE)] * 2,
            [(-NONE, 25)],
        ),
        [2, 3],
    ),
    "hs14": (
        program(
            lambda x, y: [x - 2 * y, x**2 / 4 + y**2, (x - 2) ** 2 + (y - 1) ** 2],
            [2, 2],
            [(-NONE, NONE)] * 2,
            [(-1, -1), (-NONE, 1)],
        ),
        [(np.sqrt(7) - 1) / 2, (np.sqrt(7) + 1) / 4],
    ),
    "can of unit volume": (
        program(
            lambda r, h: [np.pi * r**2 * h, 2 * np.pi * r * (r + h)],
            [1, 1],
            [(0.05, NONE)] * 2,
            [(1, 1)],
        ),
        np.array([1, 2]) / np.cbrt(2 * np.pi),
    ),
    "order size, beside a variable on its bound": (
        program(
            lambda x, y: [x + y, 0.02 * x + 50 / x + np.exp(y)],
            [20, 3],
            [(1, 200), (1, NONE)],
            [(30, NONE)],
        ),
        [50, 1],
    ),
}


def outcome(name, ways, seed, solve=ours.minimize):
    """Return whether success was claimed, and fail if that was not at the optimum."""
    original, optimum = PROBLEMS[name]
    reworded = reword(replace(original, blocks=2), ways, np.random.default_rng(seed))
    answer = solve(reworded.program, disp=False, maxiter=100)
    if answer.claimed:
        assert reworded.back(answer.x) == pytest.approx(optimum, rel=2e-3), (name, ways, seed)
    return answer.claimed


@pytest.mark.parametrize("way", REWORDINGS)
def test_one_rewording_changes_nothing(way):
    assert all(outcome(name, [way], seed) for seed, name in enumerate(PROBLEMS))


@pytest.mark.filterwarnings("ignore:.*cannot be impacted", "ignore:.*have no impact")
@pytest.mark.parametrize("solve", [ours.minimize, ours.driver])
def test_several_at_once_give_the_optimum_or_no_claim(solve):
    random = np.random.default_rng(solve is ours.driver)
    claims = [
        outcome(name, random.choice(REWORDINGS, 4, replace=False), seed, solve)
        for name in PROBLEMS
        for seed in range(4)
    ]
    assert sum(claims) >= len(claims) - 2
