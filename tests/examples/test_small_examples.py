"""The wing, Sellar's problem and the tank against their known optima."""

import math

import numpy as np
import pytest
from scipy import optimize

from examples import custom_substep, external_program, sellar, simple_wing


def values(prob, *names):
    return [value for name in names for value in prob.get_val(name)]


def test_wing_gives_the_check_figures_at_the_start():
    prob = simple_wing.build().setup()
    prob.run_model()
    assert values(prob, "drag", "wing_weight") == pytest.approx([374.568, 3356.93], rel=2e-6)


def test_wing_reaches_its_only_minimum(capsys):
    prob = simple_wing.main()
    assert prob.driver.solution.success
    best = [8.45998, 16.44179, 38.15136, 7341.097]
    assert values(prob, *simple_wing.DESIGN) == pytest.approx(best, rel=1e-4)
    assert capsys.readouterr().out.split()[-3:] == ["drag", "303.0748", "N"]


def test_sellar_gives_the_check_figures_at_the_start():
    prob = sellar.build().setup()
    prob.run_model()
    assert values(prob, "y1", "y2", "cost") == pytest.approx([25.58830, 12.05849, 28.58831])


def test_sellar_reaches_the_published_optimum(capsys):
    prob = sellar.main()
    assert prob.driver.solution.success
    assert values(prob, "z", "x") == pytest.approx([1.977639, 0, 0], abs=1e-5)
    assert "3.183394" in capsys.readouterr().out.splitlines()[-1]


def test_a_users_own_method_does_the_work_and_finds_the_best_tank():
    prob = custom_substep.main()
    solution = prob.driver.solution
    assert solution.success
    side = (4000 / math.pi) ** (1 / 3)
    assert values(prob, "diameter", "height") == pytest.approx([side, side], rel=1e-5)
    for block in solution.blocks.values():
        assert block.method == "repeated_descent"
        assert block.substeps > 2 * block.fallbacks


def test_the_external_program_gives_the_optimum_that_slsqp_finds_with_all_digits():
    def margins(x):
        span, area, skin, mass = x * [10, 10, 0.01, 1000]
        depth = 0.12 * area / span
        stress = 3.8 * 20e3 * span / 9.42 / (2 * depth**2 * skin)
        needed = 20e3 / 9.81 + 14000 * depth * skin * span + 40 * area
        return 1 - np.array([stress / 3e8, needed / mass, 9.81 * mass / (550 * area) / 2.2])

    def drag(x):
        return 0.75 + 0.225 * x[1] + (9810 * x[3]) ** 2 / (2125e5 * np.pi * x[0] ** 2)

    limits = {"type": "ineq", "fun": margins}
    best = optimize.minimize(drag, [2, 3, 1, 4], method="SLSQP", constraints=limits, tol=1e-12)
    solution = external_program.main().driver.solution
    assert solution.success
    assert solution.objective == pytest.approx(1000 * best.fun, rel=1e-4)
    assert solution.blocks["aerodynamics"].runs < solution.blocks["structure"].runs / 2
