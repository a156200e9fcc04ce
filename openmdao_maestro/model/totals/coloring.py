"""The few seeds that give all the nonzeros of a sparse Jacobian."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from openmdao_maestro.algebra.colors import alike, colored
from openmdao_maestro.arrays import Indices, Matrix


@dataclass(frozen=True)
class Solve:
    """One linear solve, and the nonzeros that it gives.

    Attributes:
        mode: "fwd" seeds columns and gives rows; "rev" seeds rows and gives columns.
        seeds: The columns, or rows, that are seeded together.
        nonzeros: Positions in the pattern's CSR data.
        picks: For each of those, the entry of the solve's result that holds it.
    """

    mode: str
    seeds: Indices
    nonzeros: Indices
    picks: Indices


def plan_solves(pattern: Matrix, modes: Sequence[str]) -> list[Solve]:
    """Return solves, in the allowed modes, that between them give each nonzero once.

    Columns that share no row are seeded together. One dense row would forbid that, so where both
    modes are allowed the densest rows get a reverse solve each. The same is tried with rows and
    columns exchanged, and the shorter plan wins.
    """
    rows, columns = pattern.tocoo().coords
    sides = {"fwd": (columns, rows, "rev"), "rev": (rows, columns, "fwd")}
    plans = []
    for mode in modes:
        seeded, found, other = sides[mode]
        apart = np.isin(found, _densest(found) if other in modes else [])
        rest, alone = np.flatnonzero(~apart), np.flatnonzero(apart)
        plans.append(
            _solves(mode, rest, colored(seeded[rest], found[rest]), seeded, found)
            + _solves(other, alone, found[alone], found, seeded)
        )
    return min(plans, key=len)


def _densest(lines: Indices) -> Indices:
    """Return the lines to solve for singly: the longest that is left bounds the colors."""
    lengths = np.bincount(lines)
    longest_first = np.argsort(-lengths, kind="stable")
    fewest_solves = np.append(lengths[longest_first], 0) + np.arange(lengths.size + 1)
    return longest_first[: np.argmin(fewest_solves)]


def _solves(
    mode: str, nonzeros: Indices, colors: Indices, seeded: Indices, found: Indices
) -> list[Solve]:
    groups = [nonzeros[members] for members in alike(colors)]
    return [Solve(mode, np.unique(seeded[group]), group, found[group]) for group in groups]
