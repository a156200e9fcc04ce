"""All that a run has learned: what a checkpoint holds."""

from dataclasses import dataclass, field

from openmdao_maestro.arrays import Indices, Vector
from openmdao_maestro.core.ending.evidence import Evidence
from openmdao_maestro.core.judging.merit import Merit
from openmdao_maestro.core.judging.progress import Progress
from openmdao_maestro.core.judging.radii import Radii
from openmdao_maestro.core.knowledge.evaluator import Costs
from openmdao_maestro.core.knowledge.scaling import Scaling
from openmdao_maestro.core.knowledge.slopes import Slopes
from openmdao_maestro.core.solution import SweepRecord
from openmdao_maestro.core.stepping.surrogates.memory import SurrogateMemory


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
        relief: The largest change of the objective that has been seen or is to be expected.
        multipliers: The last step's estimates, in the problem's units, or None if it had none.
        progress: The signs that the run is getting nowhere.
        surrogates: What is known of cheap blocks and stand-ins.
        evidence: What the steps have shown, for the final check.
    """

    point: Point
    slopes: Slopes
    scaling: Scaling
    radii: Radii
    merit: Merit
    relief: float
    multipliers: Vector | None = None
    progress: Progress = field(default_factory=Progress)
    surrogates: SurrogateMemory = field(default_factory=SurrogateMemory)
    evidence: Evidence = field(default_factory=Evidence)

    @property
    def objective_floor(self) -> float:
        """The size to assume for an objective that vanishes: one, or less if it never varies so."""
        return min(1.0, self.relief)
