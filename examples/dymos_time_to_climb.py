"""Bryson's supersonic interceptor climbs to 20 km and Mach 1 as fast as it can.

Needs the `dymos` extra. The equations of motion and the aircraft's tables ship with Dymos.
"""

import dymos as dm
import openmdao.api as om
from dymos.examples.min_time_climb.min_time_climb_ode import MinTimeClimbODE

from openmdao_maestro import MaestroDriver

# Name: rate, units, bounds, reference value, and a guess at the first and the last value.
STATES = {
    "r": ("flight_dynamics.r_dot", "m", (0, 1e6), 1e3, (0, 111319.54)),
    "h": ("flight_dynamics.h_dot", "m", (0, 2e4), 2e4, (100, 2e4)),
    "v": ("flight_dynamics.v_dot", "m/s", (10, None), 1e2, (135.964, 283.159)),
    "gam": ("flight_dynamics.gam_dot", "rad", (-1.5, 1.5), 1, (0, 0)),
    "m": ("prop.m_dot", "kg", (10, 1e5), 1e4, (19030.468, 16841.431)),
}
AIRCRAFT = {"S": (49.2386, "m**2"), "Isp": (1600.0, "s"), "throttle": (1.0, None)}


def build(driver, segments=15):
    """Return the problem, set up and at its first guess."""
    climb = dm.Phase(
        ode_class=MinTimeClimbODE, transcription=dm.GaussLobatto(num_segments=segments)
    )
    climb.set_time_options(fix_initial=True, duration_bounds=(50, 400), duration_ref=100)
    for name, (rate, units, (lower, upper), ref, _) in STATES.items():
        limits = {"lower": lower, "upper": upper, "ref": ref, "defect_ref": ref}
        climb.add_state(name, rate_source=rate, units=units, fix_initial=True, **limits)
    for name, (value, units) in AIRCRAFT.items():
        climb.add_parameter(name, val=value, units=units, opt=False)
    climb.add_control("alpha", units="deg", lower=-8, upper=8, rate_continuity_scaler=100)

    climb.add_path_constraint("h", lower=100, upper=2e4, ref=2e4)
    climb.add_path_constraint("aero.mach", lower=0.1, upper=1.8)
    climb.add_boundary_constraint("h", loc="final", equals=2e4, ref=1e3)
    climb.add_boundary_constraint("aero.mach", loc="final", equals=1)
    climb.add_boundary_constraint("gam", loc="final", equals=0)
    climb.add_objective("time", loc="final", ref=100)

    prob = om.Problem(driver=driver)
    prob.model.add_subsystem("flight", dm.Trajectory()).add_phase("climb", climb)
    prob.model.linear_solver = om.DirectSolver()
    prob.setup()

    climb.set_time_val(initial=0, duration=350)
    climb.set_control_val("alpha", [0, 0])
    for name, (*_, guess) in STATES.items():
        climb.set_state_val(name, list(guess))
    return prob


def main():
    driver = MaestroDriver()
    driver.declare_coloring()
    prob = build(driver)
    dm.run_problem(prob, run_driver=True)

    time, altitude, speed = (
        prob.get_val(f"flight.climb.timeseries.{name}").ravel() for name in ("time", "h", "v")
    )
    print(f"\n{'time, s':>8} {'altitude, m':>12} {'speed, m/s':>11}")
    for node in range(2, time.size, 3):  # the last node of each segment
        print(f"{time[node]:8.1f} {altitude[node]:12.0f} {speed[node]:11.1f}")
    return prob


if __name__ == "__main__":
    main()
