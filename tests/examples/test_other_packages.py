"""The examples for Dymos, OpenAeroStruct and Aviary reach the optima of other solvers."""

import pytest

pytestmark = pytest.mark.slow


def test_interceptor_climbs_in_the_time_that_slsqp_and_ipopt_find():
    pytest.importorskip("dymos")
    from examples import dymos_time_to_climb

    prob = dymos_time_to_climb.main()
    assert prob.driver.solution.success
    assert prob.get_val("flight.climb.timeseries.time")[-1] == pytest.approx(325.2582, rel=1e-5)
    assert prob.get_val("flight.climb.timeseries.h")[-1] == pytest.approx(20000)


def test_wing_reaches_one_of_its_two_known_minima():
    pytest.importorskip("openaerostruct")
    from examples import openaerostruct_wing

    prob = openaerostruct_wing.main()
    assert prob.driver.solution.success
    # The first is SLSQP's, which OpenAeroStruct's own tests expect. IPOPT finds the second.
    minima = [pytest.approx(fuel, rel=1e-5) for fuel in (92523.95, 92173.53)]
    assert prob.get_val("cruise.fuelburn", "kg").item() in minima


def test_airliner_reaches_the_optimum_of_slsqp():
    pytest.importorskip("aviary")
    from examples import aviary_airliner

    prob = aviary_airliner.main()
    assert prob.result.success
    assert prob.driver.get_objective_values().popitem()[1] == pytest.approx(1.381396, rel=1e-6)
