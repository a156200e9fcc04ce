"""What a finished run hands on."""

from dataclasses import dataclass
from typing import NamedTuple

from openmdao_maestro.arrays import Vector
from openmdao_maestro.core.problem import Layout, Problem
from openmdao_maestro.core.state import State


class Limits(NamedTuple):
    """A problem's bounds, and its rows' limits."""

    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector

    @classmethod
    def of(cls, problem: Problem) -> "Limits":
        """Return a problem's."""
        return cls(problem.lower, problem.upper, problem.row_lower, problem.row_upper)


@dataclass(frozen=True)
class Experience:
    """A run's last state, with the names and scaling that give its numbers their meaning."""

    variables: Layout
    rows: Layout
    limits: Limits
    state: State

    @classmethod
    def of(cls, problem: Problem, state: State) -> "Experience":
        """Return that of a run of this problem."""
        return cls(problem.variables, problem.rows, Limits.of(problem), state)
