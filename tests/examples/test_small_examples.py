"""The wing, Sellar's problem and the tank against their known optima."""

import math

import pytest

from examples import custom_substep, sellar, simple_wing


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
