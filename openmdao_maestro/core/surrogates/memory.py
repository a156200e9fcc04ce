"""What a run has learned about its stand-ins."""

from dataclasses import dataclass


@dataclass
class SurrogateMemory:
    """Saved in checkpoints with the rest of the state."""
