"""Trace a Pareto front by epsilon constraints, each solve starting where its neighbour ended.

Every solve has the same rows: the constraints, each objective under a cap, and a weighted sum of
the objectives to minimize. So what one solve has learned about them holds for the next.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from openmdao_maestro.arrays import Indices, Mask, Matrix, Vector
from openmdao_maestro.core.knowledge.point import Point
from openmdao_maestro.core.loop import finish
from openmdao_maestro.core.problem import OBJECTIVE, Block, Layout, Model, Problem, Quantity
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.settings import Settings
from openmdao_maestro.core.solution import Solution, Status
from openmdao_maestro.core.state import State

CAPS = "objective caps"  # the block of the capped objectives
# The other objectives get this weight, each over its range. That rules out a design in which one
# could be improved for nothing, and costs the main objective about the square of it.
TIE_BREAK = 1e-3
# A cap stays this share of its range above the least value, at which it would have no multiplier.
SLACK = 1e-6
# An objective that varies by less than this share of its size is in conflict with no other.
FLAT = 1e-9
# A warm solve may take this many sweeps, or as many as a cold one did, before it starts afresh.
WARM_SWEEPS = 20
LOST = (Status.INFEASIBLE, Status.STALLED, Status.EVALUATION_FAILED)


@dataclass(frozen=True)
class Outcome:
    """One solve: its solution, the objectives as they are minimized, and all that it learned."""

    solution: Solution
    x: Vector
    scores: Vector
    feasible: bool
    state: State | None

    @property
    def sweeps(self) -> int:
        """The number of sweeps that it took."""
        return max(len(self.solution.history) - 1, 0)


@dataclass(frozen=True)
class Blend:
    """Implements `core.problem.Model`, with rows that are weighted sums of another model's."""

    model: Model
    mix: sparse.csr_array

    @property
    def pays_per_row(self) -> bool:
        """Whether each of the other model's rows costs a solve."""
        return self.model.pays_per_row

    def values(self, x: Vector, rows: Mask) -> Vector:
        """Return the sums at x."""
        return self.mix @ self.model.values(x, self._sources(rows))

    def derivatives(self, x: Vector, rows: Mask) -> tuple[Matrix, Mask]:
        """Return their Jacobian, and the rows all of whose terms are right."""
        jacobian, right = self.model.derivatives(x, self._sources(rows))
        return self.mix @ jacobian, abs(self.mix) @ ~right == 0

    def keep(self, x: Vector) -> None:
        """Pass on the best point."""
        self.model.keep(x)

    def state(self) -> dict[str, np.ndarray]:
        """Return the other model's state."""
        return self.model.state()

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Pass on a state."""
        self.model.restore(state)

    def _sources(self, rows: Mask) -> Mask:
        return rows @ abs(self.mix) != 0


@dataclass(frozen=True)
class Study:
    """A problem whose last block has a row for each objective.

    Attributes:
        problem: That problem.
        settings: The settings of each solve.
        rows: The objectives' rows, the one to be minimized under caps on the others first.
        signs: What each row is multiplied by, to be minimized.
    """

    problem: Problem
    settings: Settings
    rows: Indices
    signs: Vector

    def solve(
        self, weights: Vector, caps: Vector, start: Vector, neighbour: State | None = None
    ) -> Outcome:
        """Minimize a weighted sum under caps, with what a like solve has learned, if any."""
        problem = replace(self._posed(weights, caps), start=start)
        run = Run.of(problem, self._settings(caps))
        run.neighbour = neighbour
        solution = finish(run)
        best = run.evaluator.best or Point(start, np.full(problem.linear.size, np.nan))
        scores, state = (
            best.values[problem.blocks[-2].rows],
            run.state if solution.success else None,
        )
        return Outcome(solution, best.x, scores, run.evaluator.is_feasible(best), state)

    def _posed(self, weights: Vector, caps: Vector) -> Problem:
        base, count = self.problem, self.problem.blocks[-1].rows.start
        picks = sparse.eye_array(base.linear.size, format="csr")
        scores = sparse.diags_array(self.signs) @ picks[self.rows]
        mix = sparse.vstack([picks[:count], scores, sparse.csr_array([weights]) @ scores], "csr")
        own = [base.rows.locate(row)[0] for row in self.rows]
        signed = [replace(q, scaler=q.scaler * s) for q, s in zip(own, self.signs, strict=True)]
        last, free = count + caps.size, np.full(caps.size + 1, np.inf)
        return replace(
            base,
            model=Blend(base.model, mix),
            row_lower=np.append(base.row_lower[:count], -free),
            row_upper=np.concatenate([base.row_upper[:count], caps, [np.inf]]),
            linear=np.append(base.linear[:count], np.zeros(free.size, dtype=bool)),
            blocks=(
                *base.blocks[:-1],
                Block(CAPS, slice(count, last)),
                Block(OBJECTIVE, slice(last, last + 1)),
            ),
            rows=Layout((*base.rows.quantities[: -caps.size], *signed, Quantity(OBJECTIVE, 1))),
            stand_ins=tuple(
                replace(each, blocks=_with_caps(each.blocks), model=Blend(each.model, mix))
                for each in base.stand_ins
            ),
        )

    def _settings(self, caps: Vector) -> Settings:
        """Objectives may be unscaled, so their caps hold to a tolerance relative to their size."""
        given, names = self.settings.feasibility_tol, [b.name for b in self.problem.blocks[:-1]]
        by_block = dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, given)
        size = np.abs(caps[np.isfinite(caps)]).max(initial=1.0)
        tolerances = by_block | {CAPS: Settings().feasibility_tol * size}
        cheap = _with_caps(self.settings.cheap)
        return replace(self.settings, feasibility_tol=tolerances, cheap=cheap)


def _with_caps(blocks: tuple[str, ...]) -> tuple[str, ...]:
    return (*blocks, CAPS) if OBJECTIVE in blocks else blocks


def lattice(objectives: int, points: int) -> np.ndarray:
    """Return evenly spread weights that add up to one, with this many points along each edge."""
    draws = combinations_with_replacement(range(objectives), points - 1)
    return np.array([np.bincount(draw, minlength=objectives) for draw in draws]) / (points - 1)


def trace(
    study: Study, shares: np.ndarray, on_extreme: Callable[[int, Outcome], None]
) -> Iterator[Outcome]:
    """Yield the front's points in order. Each is capped at a weighted mean of the extremes.

    Args:
        study: The problem.
        shares: The weights of the extremes, a row for each point, as from `lattice`.
        on_extreme: Hears of each objective's own optimum, and raises if that is of no use.
    """
    units, uncapped = np.eye(study.rows.size), np.full(study.rows.size, np.inf)
    extremes: list[Outcome] = []
    for number in reversed(range(len(units))):  # so the model ends where the front begins
        extremes.insert(0, study.solve(units[number], uncapped, study.problem.start))
        on_extreme(number, extremes[0])
    table = np.array([extreme.scores for extreme in extremes])
    ranges, sizes = np.ptp(table, axis=0), np.abs(table).max(axis=0)
    ranges = np.where(ranges > FLAT * sizes, ranges, np.maximum(sizes, 1.0))
    weights = np.maximum(units[0], TIE_BREAK * ranges[0] / ranges)
    first = study.solve(weights, uncapped, extremes[0].x, extremes[0].state)
    yield first
    if first.state:
        table[0] = first.scores

    maxiter = min(study.settings.maxiter, max(WARM_SWEEPS, *(e.sweeps for e in extremes)))
    hurried = replace(study, settings=replace(study.settings, maxiter=maxiter))
    solved = [(units[0], first if first.state else extremes[0])]
    for share in shares[1:]:
        caps = np.append(np.inf, np.maximum(share @ table, table.diagonal() + SLACK * ranges)[1:])
        _, nearest = min(reversed(solved), key=lambda pair: np.abs(pair[0] - share).sum().round(9))
        outcome = hurried.solve(weights, caps, nearest.x, nearest.state)
        if outcome.solution.status is Status.ITERATION_LIMIT:  # what it inherited may mislead
            outcome = study.solve(weights, caps, outcome.x)
        if outcome.solution.status in LOST:  # there may be a gap, so come from the other side
            outcome = study.solve(weights, caps, extremes[1 + int(share[1:].argmax())].x)
        if outcome.state:
            solved.append((share, outcome))
        yield outcome
