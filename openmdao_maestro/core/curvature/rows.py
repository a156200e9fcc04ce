"""One curvature model for each row, weighted by the current multipliers when it is used."""

from dataclasses import dataclass

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.arrays import Mask, Matrix, Vector, row_sizes, scaled, triplets
from openmdao_maestro.core.curvature.narrow import NarrowRows
from openmdao_maestro.core.curvature.support import Support
from openmdao_maestro.core.curvature.wide import WideRows

# A slope that changes by less than this fraction of its row's largest has only been rounded.
ROUND_OFF = 1e-13
# Rows this narrow always get a matrix. Wider ones do while the numbers stored stay within the
# budget, which keeps an update to a few milliseconds.
ALWAYS_NARROW = 30
BUDGET = K("budget", 3e5)
# A matrix for a row wider than this would fill the Hessian.
NEVER_NARROW = int(K("never", 250))
# A variable that moved less than this fraction of the step says little about its own curvature.
LEAST_MOVE = K("lm", 0.03)


@dataclass
class Curvature:
    """All rows' second derivatives, in the problem's own units, so that scaling may change.

    Beside its model, each row has a rival: the diagonal that would fit if the row were a sum of
    functions of one variable each. Many are, and then one step reveals all their curvature.
    Whenever the rival predicts a step better, the row's model starts again from it.
    """

    support: Support
    rival: Vector
    lead: Vector
    narrow: NarrowRows
    wide: WideRows

    @classmethod
    def unknown(cls, row_count: int, size: int) -> "Curvature":
        """Return the model of rows that have not been seen to bend."""
        empty = Support(row_count, size, np.empty(0, dtype=np.intp))
        return cls(empty, np.empty(0), np.zeros(row_count), NarrowRows(empty, np.empty(0)), WideRows(empty, np.empty(0)))

    def learn(self, rows: Mask, step: Vector, before: Matrix, after: Matrix, scales: Vector, cubic: Vector) -> None:
        """Take in how the slopes of some rows changed along a step."""
        at_rows, at_columns, changes = triplets(scaled(after - before, rows))
        noise = ROUND_OFF * row_sizes(scaled(after, None, scales))
        real = np.abs(changes) * scales[at_columns] > noise[at_rows]
        keys, changes = (at_rows * step.size + at_columns)[real], changes[real]
        new_rows = self.support.widths == 0
        if K("full", 1):
            r, c, _ = triplets(scaled(abs(after) + abs(before), rows))
            moved = np.abs(step / scales)
            bent = np.bincount(keys // step.size, minlength=rows.size) > 0
            own = np.bincount(keys // step.size, moved[keys % step.size] ** 2, rows.size)
            add = bent[r] & (moved[c] ** 2 > own[r] * K("fullr", 100)) & (np.bincount(r, minlength=rows.size) <= K("fullw", 1e9))[r]
            self._widen(np.union1d(keys, (r * step.size + c)[add]))
        else:
            self._widen(keys)

        support, old_rival = self.support, self.rival
        moves, change = step[support.columns] * rows[support.rows], support.adopt(keys, changes)
        own_scales = scales[support.columns]
        square = support.dot(moves / own_scales, moves / own_scales)
        moved = square > 0
        square[~moved] = 1.0
        average = support.dot(moves, change) / (square * own_scales**2)
        prior = np.where(old_rival == 0, average, old_rival)
        trust = LEAST_MOVE**2 * square / support.widths[support.rows] * own_scales**2
        self.rival = prior + (change - prior * moves) * moves / (moves**2 + trust)

        def miss(predicted: Vector) -> Vector:
            return support.row_sums(((change - predicted) * own_scales) ** 2)

        narrow = self.narrow.support.widths[support.rows] > 0
        predicted = average * moves
        predicted[narrow] = self.narrow.times(moves[narrow])
        first = new_rows & rows
        tiny = 1e-20 * miss(0 * change) + 1e-300
        lead = np.log((miss(predicted) + tiny) / (miss(old_rival * moves) + tiny)) * (rows & ~first)
        self.lead = K("fade", 1.0) * self.lead + np.clip(lead, -K("clipl", 5), K("cliph", 2))
        separable = (lead > K("sep", 1.0)) & (self.lead > 0)
        init = K("init", 1)
        start = np.where(first[support.rows], average * (change != 0) * (init >= 1) if init < 2 else self.rival, self.rival)
        if init == 0.5:
            start = np.where(first[support.rows], average * (support.rows == support.row_count - 1), self.rival)
        self.narrow.restart(separable | first, start[narrow])
        self.narrow.update(moves[narrow], change[narrow], own_scales[narrow], cubic)

        diagonal = np.where(separable[support.rows], self.rival, average)
        self.wide.diagonal = np.where(moved[~narrow], diagonal[~narrow], self.wide.diagonal)
        if rows[-1] and not narrow.all():  # rows fetched on their own did not share the step
            self.wide.remember(step, change[~narrow])

    def hessian(self, weights: Vector, scales: Vector, dense: bool) -> Hessian:
        """Return the Hessian of the weighted sum of the rows, in scaled variables."""
        narrow = Hessian.of(self.narrow.weighted_sum(weights, scales, dense))
        return self.wide.added_to(narrow, weights, scales)

    def slope_changes(self, step: Vector) -> Vector:
        """Predict how the slopes on the support change along a step."""
        moves = step[self.support.columns]
        narrow = self.narrow.support.widths[self.support.rows] > 0
        changes = np.empty_like(moves)
        changes[narrow] = self.narrow.times(moves[narrow])
        changes[~narrow] = self.wide.diagonal * moves[~narrow]
        return changes

    def second_order(self, step: Vector) -> Vector:
        """Predict how far each row departs from its linear model along a step."""
        return 0.5 * self.support.row_sums(self.slope_changes(step) * step[self.support.columns])

    def _widen(self, keys: np.ndarray) -> None:
        """Add entries to the support, and decide again which rows are narrow."""
        old = self.support
        if old.find(keys)[1].all():
            return
        self.support = Support(old.row_count, old.size, np.union1d(old.keys, keys))
        self.rival = self.support.adopt(old.keys, self.rival)
        widths = self.support.widths
        order = np.argsort(widths, kind="stable")
        narrow = widths <= ALWAYS_NARROW
        narrow[order] |= np.cumsum(widths[order] ** 2) <= BUDGET
        narrow &= (widths <= NEVER_NARROW) & (self.wide.support.widths == 0)
        self.narrow = self.narrow.moved_to(self.support.only(narrow))
        self.wide = self.wide.moved_to(self.support.only(~narrow))
