"""The model's state at one design point, which can be put back without a run."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from openmdao.core.group import Group
from openmdao.core.system import System

from openmdao_maestro.arrays import Vector


def read_vectors(system: System) -> Vector:
    """Return a copy of a system's inputs, outputs and residuals, end to end."""
    return np.concatenate([vector.asarray() for vector in system.get_nonlinear_vectors()])


def write_vectors(system: System, saved: Vector) -> None:
    """Put back what `read_vectors` returned."""
    start = 0
    for vector in system.get_nonlinear_vectors():
        stop = start + vector.asarray().size
        vector.set_val(saved[start:stop])
        start = stop


@dataclass(eq=False)
class Point:
    """A design, and the model as far as it has been run there.

    Attributes:
        x: The design, in driver scaling.
        stamps: For each part that has been run here, a digest of what it was given.
        case: The number under which it was recorded, once it has been run whole.
    """

    x: Vector
    stamps: dict[str, str] = field(default_factory=dict)
    case: int | None = None
    vectors: Vector = field(default_factory=lambda: np.empty(0))
    discrete: tuple[dict[str, Any], ...] = ()

    def save(self, model: Group) -> None:
        """Take the model's present state as this point's."""
        self.vectors = read_vectors(model)
        self.discrete = tuple(dict(values.items()) for values in _discrete(model))

    def load(self, model: Group) -> None:
        """Put the model in this point's state."""
        write_vectors(model, self.vectors)
        for values, saved in zip(_discrete(model), self.discrete, strict=True):
            for name, value in saved.items():
                values[name] = value


def _discrete(model: Group) -> list[Any]:
    return [values for values in (model._discrete_inputs, model._discrete_outputs) if values]
