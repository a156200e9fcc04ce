"""Group the columns of a sparse matrix so that no two in a group share a row."""

from itertools import pairwise

import numpy as np

from openmdao_maestro.arrays import Indices


def colored(seeded: Indices, found: Indices) -> Indices:
    """Return each nonzero's color: the first that no seed sharing a line with its own has."""
    colors = np.zeros(seeded.size, dtype=np.intp)
    taken = [0] * (found.max(initial=0) + 1)  # each line's colors, as the bits of an integer
    for nonzeros in alike(seeded):
        lines = found[nonzeros].tolist()
        forbidden = 0
        for line in lines:
            forbidden |= taken[line]
        lowest_free = ~forbidden & (forbidden + 1)
        for line in lines:
            taken[line] |= lowest_free
        colors[nonzeros] = lowest_free.bit_length()
    return colors


def alike(labels: Indices) -> list[Indices]:
    """Return the positions of each label, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    starts = np.unique(labels[order], return_index=True)[1]
    return [order[start:stop] for start, stop in pairwise([*starts, labels.size])]
