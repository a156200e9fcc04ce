"""All that a run has learned: what a checkpoint holds."""

from dataclasses import dataclass, field

import numpy as np

from openmdao_maestro.arrays import Indices, Vector
from openmdao_maestro.core.evaluator import Costs
from openmdao_maestro.core.merit import Merit
from openmdao_maestro.core.radii import Radii
from openmdao_maestro.core.scaling import Scaling
from openmdao_maestro.core.slopes import Slopes
from openmdao_maestro.core.solution import SweepRecord
from openmdao_maestro.core.surrogates.memory import SurrogateMemory


@dataclass(frozen=True)
class Point:
    """A design, and all rows' values there."""

    x: Vector
    values: Vector


@dataclass
class Tally:
    """What has been done so far, for the user's eyes only."""

    costs: Costs
    substeps: Indices
    fallbacks: Indices
    history: list[SweepRecord] = field(default_factory=list)


@dataclass
class State:
    """The method's memory.

    Attributes:
        point: The current point.
        slopes: The latest derivatives, and the curvature learned from them.
        scaling: The typical sizes of variables and rows.
        radii: The trust radii.
        merit: The judge of steps, with its penalties.
        multipliers: The last step's estimates, in the problem's units, or None if it had none.
        relief: The largest change of the objective that has been seen or is to be expected.
        idle: How many sweeps in a row have brought no gain that could be measured.
        least_error: The nearest to convergence that the run has been during those.
        escapes: How often the run has been moved away from a dead end.
        surrogates: What is known of cheap blocks and stand-ins.
    """

    point: Point
    slopes: Slopes
    scaling: Scaling
    radii: Radii
    merit: Merit
    multipliers: Vector | None = None
    relief: float = 0.0
    idle: int = 0
    least_error: float = np.inf
    escapes: int = 0
    surrogates: SurrogateMemory = field(default_factory=SurrogateMemory)
