"""Aviary sizes its advanced single-aisle airliner for the least fuel on its default mission.

Needs the `aviary` extra. Aviary's `add_driver` knows only the stock drivers, so assign ours.
"""

from copy import deepcopy

import aviary.api as av
from aviary.models.missions.energy_state_default import phase_info

from openmdao_maestro import MaestroDriver

AIRCRAFT = "models/aircraft/advanced_single_aisle/advanced_single_aisle_FLOPS.csv"


def build(driver):
    """Return the problem, set up and at Aviary's first guess."""
    prob = av.AviaryProblem(verbosity=av.Verbosity.QUIET)
    prob.load_inputs(AIRCRAFT, deepcopy(phase_info))  # Aviary writes into the mission
    prob.check_and_preprocess_inputs()
    prob.build_model()
    prob.driver = driver
    prob.add_design_variables()
    prob.add_objective()
    prob.setup()
    prob.set_solver_print(-1)
    return prob


def main():
    driver = MaestroDriver()
    driver.declare_coloring()
    prob = build(driver)
    prob.run_aviary_problem(make_plots=False)

    print()
    for name, units in [
        (av.Mission.GROSS_MASS, "lbm"),
        (av.Mission.TOTAL_FUEL_MASS, "lbm"),
        (av.Mission.RANGE, "nmi"),
    ]:
        print(f"{name:>24} {prob.get_val(name, units).item():10.1f} {units}")
    return prob


if __name__ == "__main__":
    main()
