"""The trust radii: one for each block and one for the objective, moved in proportion."""

from dataclasses import dataclass

from openmdao_maestro._knobs import K
from openmdao_maestro.arrays import Vector

# A step that gains this share of its prediction earns a larger region (the paper's η₂ and γ₂).
GOOD_RATIO = K("good", 0.4)
GROWTH = K("growth", 2.0)
# An accepted step that gains less than this share was still too long.
POOR_RATIO = K("poor", 0.1)
# The next try, as a fraction of a step that was rejected (γ₁), or poor or could not be run.
SHRINK = K("shrink", 0.25)
GENTLE_SHRINK = K("gentle", 0.5)
# Variables are rescaled as they grow, so the radius need not (the paper's δ_max).
MAX_FACTOR = 1e6


@dataclass
class Radii:
    """The first radii, and the factor by which all have changed since."""

    first: Vector
    factor: float = 1.0

    def __getitem__(self, block: int) -> float:
        return float(self.first[block]) * self.factor

    def after_acceptance(self, usage: float, ratio: float) -> None:
        """Adapt to a step that used this fraction of its region and gained this ratio."""
        if ratio >= GOOD_RATIO:
            self.factor = min(self.factor * max(1.0, GROWTH * min(usage, 1.0)), MAX_FACTOR)
        elif ratio < POOR_RATIO:
            self.factor *= max(K("pshrink", 0.5) * min(usage, 1.0), K("pfloor", 0.1))

    def after_rejection(self, usage: float, ratio: float) -> None:
        """Make sure that the next step is shorter than this one."""
        self.factor *= min(usage, 1.0) * (GENTLE_SHRINK if ratio > -K("bad", 1.0) else SHRINK)
