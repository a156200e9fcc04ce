"""One run: the problem, the plan, the model's door and the method's memory, travelling together."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from openmdao_maestro.arrays import Mask, Matrix, Vector, excess, largest
from openmdao_maestro.core.judging.merit import Standing
from openmdao_maestro.core.knowledge.evaluator import Costs, Evaluator
from openmdao_maestro.core.knowledge.flat_rows import forgiven, without_round_off
from openmdao_maestro.core.plan import Plan, make_plan
from openmdao_maestro.core.problem import Problem
from openmdao_maestro.core.settings import Settings
from openmdao_maestro.core.solution import SweepRecord
from openmdao_maestro.core.state import Point, State, Tally

Observer = Callable[[SweepRecord], None]


@dataclass
class Run:
    """What every step of the loop may need. `state` exists once the start has been evaluated."""

    problem: Problem
    settings: Settings
    plan: Plan
    evaluator: Evaluator
    tally: Tally
    observer: Observer | None = None
    best: Point | None = None
    neighbour: State | None = None  # where a like problem ended, to start from what it learned
    state: State = field(init=False)

    @classmethod
    def of(cls, problem: Problem, settings: Settings, observer: Observer | None = None) -> "Run":
        """Check the settings and get ready, without running the model."""
        plan, count = make_plan(problem, settings), len(problem.blocks)
        costs = Costs(*np.zeros((2, count + 1), dtype=np.intp))
        tally = Tally(costs, *np.zeros((2, count), dtype=np.intp))
        return cls(problem, settings, plan, Evaluator(problem, costs), tally, observer)

    def moved(self, move: Vector) -> Vector:
        """Return the design after a scaled move, exactly on any bound that it reaches."""
        x, scales, problem = self.state.point.x, self.state.scaling.variables, self.problem
        moved = np.where(move <= (problem.lower - x) / scales, problem.lower, x + move * scales)
        moved = np.where(move >= (problem.upper - x) / scales, problem.upper, moved)
        return np.clip(moved, problem.lower, problem.upper)

    def evaluate(self, x: Vector) -> Point:
        """Run the whole model, and keep the point if it is the best so far."""
        point = Point(x, self.evaluator.values(x))
        if self.best is None or self._rank(point) < self._rank(self.best):
            self.keep(point)
        return point

    def keep(self, point: Point) -> None:
        """Make this the point at which the run ends, unless a better one turns up."""
        self.problem.model.keep(point.x)
        self.best = point

    def linearize(self, x: Vector, rows: Mask, only: bool = False) -> None:
        """Bring these rows' derivatives to x, unless they are there already or never change.

        Any others that the model gives for free are taken too, unless `only` is set.
        """
        if fetched := self.fetch(x, rows):
            jacobian, right = fetched
            new = right & rows & ~self.state.slopes.taken_at(x) if only else right
            self.state.slopes.take(x, jacobian, new, self.state.scaling.variables)

    def fetch(self, x: Vector, rows: Mask) -> tuple[Matrix, Mask] | None:
        """Return the derivatives at x and which nonlinear rows are right, if any are missing."""
        linear = self.problem.linear
        if not (missing := rows & ~linear & ~self.state.slopes.taken_at(x)).any():
            return None
        jacobian, right = self.evaluator.derivatives(x, missing)
        return without_round_off(self.problem, self.state.point, jacobian), right & ~linear

    def stale_rows(self) -> Mask:
        """Return the rows whose latest derivatives are not those at the current point."""
        return ~self.problem.linear & ~self.state.slopes.taken_at(self.state.point.x)

    def excess(self, values: Vector) -> Vector:
        """Return each constraint row's signed distance from its limits, in the problem's units."""
        return excess(values, self.problem.row_lower, self.problem.row_upper)[:-1]

    def is_feasible(self, point: Point) -> bool:
        """Tell whether every row is within the user's tolerance of its limits."""
        return bool((np.abs(self.excess(point.values)) <= self.plan.feasibility_tol).all())

    def forgiven(self, values: Vector) -> Vector:
        """Return the values without the small violations that no step could remove."""
        return forgiven(self.problem, self.plan.feasibility_tol, values, self.state.slopes.jacobian)

    def standing(self, values: Vector) -> Standing:
        """Return what a merit function sees of these values."""
        scales, values = self.state.scaling.rows, self.forgiven(values)
        return Standing(float(values[-1] / scales[-1]), self.excess(values) / scales[:-1])

    def _rank(self, point: Point) -> tuple[float, float]:
        """Feasible points come first, by their objective; then the others, by their violation."""
        violation = 0.0 if self.is_feasible(point) else largest(self.excess(point.values))
        return violation, float(point.values[-1])
