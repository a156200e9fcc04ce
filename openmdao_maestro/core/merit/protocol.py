"""What a merit function sees, and what it must offer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from openmdao_maestro.arrays import Indices, Vector, length


@dataclass(frozen=True)
class Standing:
    """A point's objective and its rows' distances from their limits, scaled: true or predicted."""

    objective: float
    residual: Vector

    @property
    def violation(self) -> float:
        """The residual's Euclidean norm."""
        return length(self.residual)


class Merit(ABC):
    """Weighs the objective against the violation."""

    # Whether steps are corrected for the rows' curvature, which the paper's are not.
    corrects: ClassVar[bool] = False
    # Whether a gain in an earlier block can outweigh any loss in a later one.
    ranks_blocks: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def first(cls, owners: Indices, start: Standing) -> Self:
        """Return the merit for a new run, given the block that owns each row."""

    @abstractmethod
    def adapt(self, now: Standing, predicted: Standing, multipliers: Vector) -> None:
        """Raise the penalties until the predicted point is an improvement."""

    @abstractmethod
    def value(self, standing: Standing) -> float:
        """Return the merit: lower is better."""

    def allows(self, now: Standing, trial: Standing, lowers_merit: bool) -> bool:
        """Have the last word on a trial point."""
        return lowers_merit

    def leave(self, point: Standing) -> None:  # noqa: B027
        """Hear that the run moves on from a point."""

    def forget(self) -> None:  # noqa: B027
        """Hear that the rows have been rescaled, or that the run has jumped."""
