"""The few seeds that give all the nonzeros of a sparse Jacobian."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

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
            _solves(mode, rest, _colors(seeded[rest], found[rest]), seeded, found)
            + _solves(other, alone, found[alone], found, seeded)
        )
    return min(plans, key=len)


def _densest(lines: Indices) -> Indices:
    """Return the lines to solve for singly: the longest that is left bounds the colors."""
    lengths = np.bincount(lines)
    longest_first = np.argsort(-lengths, kind="stable")
    fewest_solves = np.append(lengths[longest_first], 0) + np.arange(lengths.size + 1)
    return longest_first[: np.argmin(fewest_solves)]


def _colors(seeded: Indices, found: Indices) -> Indices:
    """Return each nonzero's color: the first that no seed sharing a line with its own has."""
    colors = np.zeros(seeded.size, dtype=np.intp)
    taken = [0] * (found.max(initial=0) + 1)  # each line's colors, as the bits of an integer
    for nonzeros in _alike(seeded):
        lines = found[nonzeros].tolist()
        forbidden = 0
        for line in lines:
            forbidden |= taken[line]
        lowest_free = ~forbidden & (forbidden + 1)
        for line in lines:
            taken[line] |= lowest_free
        colors[nonzeros] = lowest_free.bit_length()
    return colors


def _solves(
    mode: str, nonzeros: Indices, colors: Indices, seeded: Indices, found: Indices
) -> list[Solve]:
    groups = [nonzeros[members] for members in _alike(colors)]
    return [Solve(mode, np.unique(seeded[group]), group, found[group]) for group in groups]


def _alike(labels: Indices) -> list[Indices]:
    """Return the positions of each label, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    starts = np.unique(labels[order], return_index=True)[1]
    return [order[start:stop] for start, stop in pairwise([*starts, labels.size])]
