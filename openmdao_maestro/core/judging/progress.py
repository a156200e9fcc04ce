"""The signs that a run is getting nowhere."""

import math
from dataclasses import dataclass

# Convergence counts as nearer once its distance has fallen to this fraction.
NEARER = 0.9
# A restoration step that leaves more than this fraction of the violation is a crawl.
CRAWL = 0.99
# One that gains this many times more than the crawl's first is gathering pace, and counts anew.
GATHERING_PACE = 2.0
# One jump from the dead end itself, and one from the start.
ESCAPES = 2


@dataclass
class Progress:
    """Counts that `stopping` reads.

    Attributes:
        idle: Steps in a row whose gain was lost in noise, and that brought convergence no nearer.
        least_error: The nearest to convergence that the run has been during those.
        crawls: Restoration steps in a row that barely reduced the violation.
        doubts: Steps along which some row changed otherwise than its derivatives said.
        striding: Whether the last step went as far as the trust region let it.
        escapes: Jumps away from a dead end.
        pace: The share of the violation that the crawl's first step removed.
    """

    idle: int = 0
    least_error: float = math.inf
    crawls: int = 0
    doubts: int = 0
    striding: bool = False
    escapes: int = 0
    pace: float = 0.0

    @property
    def may_escape(self) -> bool:
        """Whether a jump is left."""
        return self.escapes < ESCAPES

    def note_step(self, error: float, in_noise: bool, violation_left: float, cut: bool) -> None:
        """Count an accepted step.

        Args:
            error: How many tolerances from convergence the step started.
            in_noise: Whether its gain was lost in noise.
            violation_left: For a restoration step, the fraction that it left. Otherwise zero.
            cut: Whether the trust region ended it.
        """
        self.striding = cut and not in_noise
        if violation_left <= CRAWL:
            self.crawls = 0
        elif not self.crawls or 1 - violation_left > GATHERING_PACE * self.pace:
            self.crawls, self.pace = 1, 1 - violation_left
        else:
            self.crawls += 1
        if in_noise and error >= NEARER * self.least_error:
            self.idle += 1
        else:
            self.idle, self.least_error = 0, error if in_noise else math.inf
