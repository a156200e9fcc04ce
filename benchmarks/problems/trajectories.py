"""Dymos's brachistochrone and orbit raise, from the equations and data that it ships."""

import dymos as dm
import openmdao.api as om
from dymos.examples.brachistochrone.brachistochrone_ode import BrachistochroneODE
from dymos.examples.finite_burn_orbit_raise.finite_burn_orbit_raise_problem import make_traj

FINAL_RADIUS = 3.0
# For each phase: its start, its duration, and the first and last value of each state.
ORBIT_STATES = ("r", "theta", "vr", "vt", "accel", "deltav")
ORBIT_GUESS = {
    "burn1": (0.0, 2.25, [(1, 1.5), (0, 1.7), (0, 0), (1, 1), (0.1, 0), (0, 0.1)]),
    "coast": (2.25, 3.0, [(1.3, 1.5), (2.18, 1.7), (0.3285, 0), (0.97, 1), (0, 0), (0, 0)]),
    "burn2": (
        5.25,
        1.75,
        [(1, FINAL_RADIUS), (0, 4), (0, 0), (1, FINAL_RADIUS**-0.5), (0.1, 0), (0.1, 0.2)],
    ),
}


def brachistochrone(driver, transcription: str = "Radau", segments: int = 10) -> om.Problem:
    """Slide from (0, 10) to (10, 5) m in the least time, which is 1.8016 s."""
    grid = getattr(dm, transcription)(num_segments=segments, order=3, compressed=True)
    slide = dm.Phase(ode_class=BrachistochroneODE, transcription=grid)
    slide.set_time_options(fix_initial=True, duration_bounds=(0.5, 10))
    for state in "xyv":
        slide.add_state(state, fix_initial=True, fix_final=state != "v")
    slide.add_control("theta", units="deg", lower=0.01, upper=179.9)
    slide.add_parameter("g", val=9.80665, units="m/s**2", opt=False)
    slide.add_objective("time", loc="final", scaler=10)

    problem = om.Problem(driver=driver)
    problem.model.add_subsystem("path", dm.Trajectory()).add_phase("slide", slide)
    problem.model.linear_solver = om.DirectSolver()
    problem.setup()
    slide.set_time_val(initial=0, duration=2)
    slide.set_control_val("theta", [5, 100.5])
    for state, ends in {"x": [0, 10], "y": [10, 5], "v": [0, 9.9]}.items():
        slide.set_state_val(state, ends)
    return problem


def orbit_raise(driver) -> om.Problem:
    """Triple a circular orbit's radius by two burns, with the least change of speed."""
    problem = om.Problem(driver=driver)
    trajectory = problem.model.add_subsystem("transfer", make_traj())
    problem.setup()
    for name, (start, duration, states) in ORBIT_GUESS.items():
        phase = getattr(trajectory.phases, name)
        phase.set_time_val(initial=start, duration=duration)
        for state, ends in zip(ORBIT_STATES, states, strict=True):
            phase.set_state_val(state, list(ends))
        if name != "coast":
            phase.set_control_val("u1", [0, 0])
    return problem
