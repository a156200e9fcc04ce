"""Models with one parameter to sweep."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.problems import models
from examples import simple_wing


@dataclass(frozen=True)
class Sweep:
    """A model, how to set its parameter, and that one's first value, step and distant value."""

    build: Callable
    change: Callable
    first: float
    step: float
    far: float


def _input(name: str, prob, value: float) -> None:
    """Set an input's last entry."""
    values = np.array(prob.get_val(name))
    values.flat[-1] = value
    prob.set_val(name, values)


def _limit(path: str, name: str, side: str, prob, value: float) -> None:
    prob.model._get_subsystem(path).set_constraint_options(name, **{side: value})


def _simple_wing(driver):
    prob = simple_wing.build()
    prob.driver = driver
    return prob.setup()


def _model(name: str) -> Callable:
    return partial(models.build, name)


_HEAT = partial(_limit, "aircraft.propulsion", "throttle_ratio", "upper")
_LIFT = partial(_limit, "aerodynamics", "spare_lift", "lower")
_END = partial(_input, "path.slide.states:x")
# The coupled jet's best design does not move with its weights, so one of its limits is swept.
SWEEPS = {
    "jet, throttle limit": Sweep(_model("jet"), _HEAT, 1.0, -0.02, 0.7),
    "uncoupled jet, weight": Sweep(
        _model("jet_uncoupled"), partial(_input, "fixed_weight"), 25e3, 500, 45e3
    ),
    "simple wing, spare lift": Sweep(_simple_wing, _LIFT, 0, 150, 6000),
    "tube wing, weight": Sweep(_model("tube_wing"), partial(_input, "W0"), 120e3, 2400, 190e3),
    "brachistochrone, end": Sweep(_model("brachistochrone_radau"), _END, 10, 0.2, 20),
}
