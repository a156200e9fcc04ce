"""The driver's model as the core sees it, always run whole and linearized whole."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from weakref import WeakSet

import numpy as np
from openmdao.core.driver import Driver

from openmdao_maestro.arrays import Mask, Matrix, Vector
from openmdao_maestro.core.knowledge.evaluator import insist
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.model.parallel.lockstep import gathered
from openmdao_maestro.model.plain.access import Snapshots, attempt, read, untouched_by, write
from openmdao_maestro.model.plain.convergence import PlainWatch
from openmdao_maestro.model.plain.recording import PlainRecorder
from openmdao_maestro.model.plain.totals import Totals
from openmdao_maestro.model.running.points import Point, Points, read_vectors, write_vectors
from openmdao_maestro.model.running.resuming import (
    FixedInputs,
    around,
    compare_responses,
    layout_digest,
    refuse,
)
from openmdao_maestro.model.variables import Variables


class PlainEvaluator:
    """Implements `core.problem.Model`.

    Every run at a new design starts from the state at the current iterate. So a solver that
    diverged leaves nothing behind, and a resumed run needs no history.
    """

    pays_per_row = False

    def __init__(self, driver: Driver, design: Variables, responses: Variables) -> None:
        self._driver, self._design, self._responses = driver, design, responses
        self._problem = driver._problem()
        self._model = self._problem.model
        self.watch = PlainWatch(self._model)
        self._fixed = FixedInputs(self._model, design)
        self._snapshots = Snapshots(self._model)
        self._recorder = PlainRecorder(driver, design, responses)
        self._start = self._snapshots.take(read(self._model, design))
        self._points = Points(initial=self._start)
        self._last_run: Point | None = None  # the one whose notes the components hold
        self._borrowed: WeakSet[Point] = WeakSet()  # the fast way's runs, which leave parts out
        self._jacobian: tuple[Point, Matrix] | None = None

    def come_with(self, rows: Mask, others: Mask) -> bool:
        """Tell whether running these rows runs all that the others need, as it always does."""
        return bool(others.any())

    def values(self, x: Vector, rows: Mask) -> Vector:
        """Return all rows at x."""
        point = self._visit(x)
        if not np.isfinite(point.responses).all():  # a second try must run the model again
            self._points.forget(point)
        elif rows.all():
            self._points.whole = point
        return point.responses.copy()

    def beside(self, x: Vector, design: Vector, rows: Mask) -> Vector:
        """Return all rows at a design very near x, run from the state there and not recorded."""
        self._points.iterate = base = self._visit(x)
        self._snapshots.load(base)
        write(self._model, self._design, design)
        self._solve()
        return read(self._model, self._responses)

    def derivatives(self, x: Vector, rows: Mask) -> tuple[Matrix, Mask]:
        """Return the Jacobian at x, and which of its rows are right: all that are finite."""
        point = self._points.linearized = self._visit(x)
        if self._jacobian is None or self._jacobian[0] is not point:
            jacobian = self._differentiate(point)
            if not (finite := np.isfinite(jacobian).all(axis=1)).all():
                right = finite | rows  # the core judges the rows that it asked for
                return np.where(right[:, None], jacobian, 0.0), right
            self._jacobian = point, jacobian
            self._recorder.totals(point, jacobian)
        if point is self._points.whole or point is self._points.kept:
            self._points.iterate = point
        return self._jacobian[1].copy(), np.ones_like(rows)

    def keep(self, x: Vector) -> None:
        """Hear that x is the best point so far."""
        self._points.kept = self._points.find(x) or self._unrun(x)

    def state(self) -> dict[str, np.ndarray]:
        """Return the state at the current iterate and at the best point."""
        iterate = self._points.base
        return {
            **iterate.state("iterate"),
            **(self._points.kept or iterate).state("kept"),
            "responses": iterate.responses,
            "layout": layout_digest(self._model),
            **self._fixed.state(),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Take up what either way's `state` returned, unless the model has changed since."""
        try:
            self._resume(state)
        except (ValueError, EvaluationError) as error:
            self._points = Points(initial=self._start)
            if isinstance(error, EvaluationError):
                refuse(f"the model fails at the saved design ({error})")
            raise

    def finish(self, in_a_hurry: bool) -> None:
        """Leave the model at the best point, or at the start if no point was any good.

        Args:
            in_a_hurry: Put the variables back, but do not run again only so that the components'
                own notes and files are those of the best point too.
        """
        if (point := self._points.kept) is None:
            self._snapshots.load(self._start)
            return
        with suppress(EvaluationError):
            if not point.responses.size or (point in self._borrowed and not in_a_hurry):
                point = self._run(point)
            elif not in_a_hurry:
                self._stand_at(point)
        self._snapshots.load(point)
        if point.case != self._driver.iter_count - 1:
            with self._recorder.case(point.x):
                pass

    def witness(self, x: Vector, responses: Vector | None = None) -> None:
        """Hear that the fast way is going to x or, with the responses, has run it whole."""
        if responses is not None:
            point = self._snapshots.take(x)
            point.responses, point.case = responses.copy(), self._driver.iter_count - 1
            self._points.whole = self._last_run = point
            self._borrowed.add(point)
        elif self._last_run is not None and not np.array_equal(x, self._last_run.x):
            self._last_run = None

    @cached_property
    def _totals(self) -> Totals:
        return Totals(self._problem, self._design, self._responses)

    def _unrun(self, x: Vector) -> Point:
        return replace(self._points.base, x=np.array(x), case=None, responses=np.empty(0))

    def _visit(self, x: Vector) -> Point:
        """Return the point at x, which has been run."""
        points, known = self._points, self._points.find(x)
        if known is not None and known.responses.size:
            return known
        points.latest = self._run(known or self._unrun(x))
        if known is points.kept is not None:
            points.kept = points.latest
        return points.latest

    def _run(self, guess: Point) -> Point:
        """Run and record a design, from a state."""
        self._snapshots.load(guess)
        write(self._model, self._design, guess.x)
        with self._recorder.case(guess.x) as case:
            self._solve()
        point = self._last_run = self._snapshots.take(guess.x)
        point.responses, point.case = read(self._model, self._responses), case
        return point

    def _solve(self) -> None:
        self._last_run, result, started = None, self._driver.result, time.perf_counter()
        with attempt(self._problem), self.watch.watching():
            self._model.run_solve_nonlinear()
        result.model_evals += 1
        result.model_time += time.perf_counter() - started

    def _stand_at(self, point: Point) -> None:
        """Renew the components' own notes, but keep the very numbers that the core has seen."""
        if point is not self._last_run:
            self._snapshots.load(point)
            self._solve()
            self._last_run = point
        self._snapshots.load(point)

    def _differentiate(self, point: Point) -> Matrix:
        self._stand_at(point)
        result, started = self._driver.result, time.perf_counter()
        # Linear rows are found once, since OpenMDAO's coloring leaves them out.
        names = [m.name for m in self._responses.members if not (m.linear and self._jacobian)]
        try:
            with attempt(self._problem), self.watch.watching():
                jacobian = self._totals.compute(names)
        except BaseException:
            self._last_run = None
            raise
        if self._jacobian is not None:
            jacobian[self._responses.linear] = self._jacobian[1][self._responses.linear]
        result.deriv_evals += 1
        result.deriv_time += time.perf_counter() - started
        return jacobian

    def _with_fresh_givens(self, saved: Point) -> Point:
        """Take saved outputs as guesses, but not those that OpenMDAO may have worked out once."""
        givens = list(untouched_by(self._model, self._design))
        self._snapshots.load(self._start)
        fresh = [read_vectors(each) for each in givens]
        self._snapshots.load(saved)
        for each, vectors in zip(givens, fresh, strict=True):
            write_vectors(each, vectors)
        return self._snapshots.take(saved.x)

    def _resume(self, state: Mapping[str, np.ndarray]) -> None:
        model, points = self._model, self._points
        saved, kept = (self._start.restored(state, role) for role in ("iterate", "kept"))
        # In an extended model, or on another number of processes, only the designs carry over.
        fits = saved.vectors.shape == self._start.vectors.shape and (
            "layout" not in state or np.array_equal(state["layout"], layout_digest(model))
        )
        fits = all(gathered(model.comm, fits))
        if "fixed names" in state:
            self._fixed.refuse_changes(state)
        elif fits:  # format 1 has them only among the other outputs
            self._snapshots.load(saved)
            self._fixed.refuse_changes(FixedInputs(model, self._design).state())
        guess = self._with_fresh_givens(saved) if fits else self._unrun(saved.x)
        rows = np.ones(self._responses.size, dtype=bool)

        def run() -> Point:
            point = self._run(guess)
            if (failed := ~np.isfinite(point.responses)).any():
                name = self._responses.layout.label(int(failed.argmax()))
                raise EvaluationError(f"the value of '{name}' is not finite")
            return point

        points.iterate = point = insist(run)
        nearby = around(point.x, self._design, lambda x: self.values(x, rows))
        compare_responses(self._responses.layout, point.responses, state["responses"], nearby)
        if fits:
            point.vectors = saved.vectors
        self.keep(kept.x)
