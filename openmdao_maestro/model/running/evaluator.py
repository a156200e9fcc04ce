"""The driver's model as the core sees it: values and derivatives of chosen rows."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace

import numpy as np
from openmdao.core.component import Component
from openmdao.core.driver import Driver

from openmdao_maestro.arrays import Mask, Matrix, Vector
from openmdao_maestro.core.knowledge.evaluator import insist
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.model.couplings.groups import Couplings
from openmdao_maestro.model.parallel.lockstep import gathered, in_lockstep
from openmdao_maestro.model.running.convergence import SolverWatch
from openmdao_maestro.model.running.failures import evaluation
from openmdao_maestro.model.running.parts import Parts
from openmdao_maestro.model.running.points import Point, Points, read_vectors, write_vectors
from openmdao_maestro.model.running.recording import Recorder
from openmdao_maestro.model.running.resuming import (
    FixedInputs,
    around,
    compare_responses,
    layout_digest,
    refuse,
)
from openmdao_maestro.model.tail.choice import Choice
from openmdao_maestro.model.tail.served import ModelTail
from openmdao_maestro.model.totals.jacobian import Jacobian
from openmdao_maestro.model.totals.linear_system import LinearSystem
from openmdao_maestro.model.totals.refusals import refuse_missing_derivatives
from openmdao_maestro.model.variables import Variables


class Evaluator:
    """Implements `core.problem.Model`, running and linearizing no more than it must.

    Every run at a new design starts from the state at the current iterate. So a solver that
    diverged leaves nothing behind, and a resumed run needs no history.
    """

    def __init__(self, driver: Driver, design: Variables, responses: Variables) -> None:
        self._driver, self._design, self._responses = driver, design, responses
        self._model = driver._problem().model
        if driver.options["derivatives"] != "differences":
            refuse_missing_derivatives(self._model, design, responses)
        self.solvers = SolverWatch(self._model)
        self.couplings = Couplings(self._model, self.solvers, driver.options["couplings"])
        self._fixed = FixedInputs(self._model, design)
        self._parts = Parts(self._model, design, responses)
        self._system = LinearSystem(self._model, self._parts, design, responses)
        self._jacobian = Jacobian(driver, self._system)
        self._recorder = Recorder(driver, design, responses)
        self._points = Points()
        self._rough_at: Vector | None = None

    @property
    def pays_per_row(self) -> bool:
        """Whether each row of derivatives costs an adjoint solve."""
        return self._jacobian.pays_per_row and not self._recorder.wants_every_row

    def come_with(self, rows: Mask, others: Mask) -> bool:
        """Tell whether running these rows runs all that the others need, which is something."""
        needed = self._parts.needed_by(others)
        return bool(needed.any() and self._parts.needed_by(rows)[needed].all())

    def values(self, x: Vector, rows: Mask) -> Vector:
        """Return the rows at x, running only the parts that they need."""
        rough_at, self._rough_at = self._rough_at, None
        rough = rough_at is not None and np.array_equal(x, rough_at) and not self._points.find(x)
        values = self._rough_values(x, rows) if rough else None
        return self._values(x, rows) if values is None else values

    def _rough_values(self, x: Vector, rows: Mask) -> Vector | None:
        """Return None if the model fails where it may have read corrected outputs."""
        with evaluation(self._model):
            point = self._visit(x)
        point.rough = True
        try:
            values = self._values(x, rows)
            return values if np.isfinite(values).all() or not self._is_open_anywhere() else None
        except Exception:
            self._points.forget(point)
            if self._is_open_anywhere():
                return None
            raise

    def _is_open_anywhere(self) -> bool:
        return any(gathered(self._model.comm, self.couplings.was_left_open))

    def _values(self, x: Vector, rows: Mask) -> Vector:
        with evaluation(self._model):
            point = self._visit(x)
            if rows.all():
                self._run_whole(point)
            else:
                self._run(point, self._parts.needed_by(rows) & self._parts.not_run(point))
        values = self._read(rows)
        if not np.isfinite(values).all():  # a second try must run the model again
            self._points.forget(point)
            self._jacobian.sound = False
        elif rows.all():
            self._points.whole, point.responses = point, values.copy()
        return values

    def beside(self, x: Vector, design: Vector, rows: Mask) -> Vector:
        """Return the rows at a design very near x, run from the state there and not recorded."""
        with evaluation(self._model):
            base = self._visit(x)
            if base.case is not None:
                self._points.iterate = base
            base.load(self._model)
            self._design.write(self._model, design)
            self._run(Point.of(self._model, design), self._parts.needed_by(rows))
        if not np.isfinite(values := self._read(rows)).all():
            self._jacobian.sound = False
        return values

    def derivatives(self, x: Vector, rows: Mask) -> tuple[Matrix, Mask]:
        """Return the Jacobian at x, and which of its rows are right: `rows` at least."""
        jacobian = self._jacobian
        if self._recorder.wants_every_row and rows[~self._responses.linear].all():
            rows = np.ones_like(rows)
        try:
            with evaluation(self._model):
                point = self._points.linearized = self._visit(x)
                self._differentiate(point, rows)
        except BaseException:
            self._distrust_partials()
            raise
        known = jacobian.known_at(point)
        if jacobian.drop_failed_rows():
            self._distrust_partials()
            known = jacobian.known_at(point) | rows  # the core judges the rows that it asked for
            return jacobian.rows(known), known
        matrix = jacobian.rows(known)
        if point.case is not None:
            self._points.iterate = point
        if known.all():
            self._recorder.totals(point, matrix)
        return matrix, known

    def tail(self, choice: Choice) -> ModelTail:
        """Return the tail that these components make up."""
        return ModelTail(self._system, self._linearized_at, choice)

    def keep(self, x: Vector) -> None:
        """Hear that x is the best point so far."""
        self._points.kept = self._visit(x)

    def leave_open(self, x: Vector) -> None:
        """Let coupled disciplines disagree a little at x, unless it has been run before."""
        self._rough_at = x if self.couplings.may_open else None

    def close(self, x: Vector) -> float:
        """Have the next run at x close all loops. Return the largest error of this process's."""
        point, errors = self._points.find(x), self.coupling_errors(x)
        if point is not None and any(gathered(self._model.comm, bool(point.gaps))):
            point.rough, point.stamps, point.case = False, {}, None
            return max([np.finfo(float).tiny, *errors.values()])
        return 0.0

    def give_up(self) -> None:
        """Forget all points, since they may have strayed, and leave no loop open again."""
        self._points = Points(initial=self._points.initial)
        self.couplings.shut()

    def coupling_errors(self, x: Vector) -> dict[str, float]:
        """Return the errors of the disciplines whose loops are open at x."""
        point = self._points.find(x)
        return self.couplings.errors(point.gaps) if point else {}

    def state(self) -> dict[str, np.ndarray]:
        """Return the state at the current iterate and at the best point, and what is known."""
        iterate = self._points.base
        return {
            **iterate.state("iterate"),
            **(self._points.kept or iterate).state("kept"),
            "responses": iterate.responses,
            "results": self._parts.results_at(iterate),
            "layout": layout_digest(self._model),
            **self._fixed.state(),
            **self._jacobian.state(),
            **self.couplings.state(),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Take up what `state` returned, unless the model is no longer the one that it is from.

        This costs a run and a linearization: components may keep notes that no vector holds.
        """
        as_the_user_left_it = Point.of(self._model, np.empty(0))
        try:
            self._resume(state)
        except (ValueError, EvaluationError) as error:
            self._points = Points(initial=as_the_user_left_it)
            if isinstance(error, EvaluationError):
                refuse(f"the model fails at the saved design ({error})")
            raise

    def finish(self, in_a_hurry: bool) -> None:
        """Leave the model at the best point, or at the start if no point was any good.

        Args:
            in_a_hurry: Put the variables back, but do not run parts again only so that their own
                notes and files are those of the best point too.
        """
        point = self._points.kept
        if point is None:
            if self._points.initial is not None:
                self._points.initial.load(self._model)
            return
        self.close(point.x)
        try:
            with suppress(EvaluationError), evaluation(self._model):
                self._run(point, self._parts.not_run(point))
                if not in_a_hurry:
                    self._run_again(point, self._parts.run_since(point))
        finally:
            point.load(self._model)
        if not self._recorder.is_last_case(point):
            with self._recorder.case(point):
                pass
        if self._model._post_components:
            with in_lockstep(self._model):
                self._run_stage("post")

    def _resume(self, state: Mapping[str, np.ndarray]) -> None:
        model, points = self._model, self._points
        if "fixed names" in state:
            self._fixed.refuse_changes(state)
        with evaluation(model):
            point = self._visit(state["iterate x"])
        saved, kept = (point.restored(state, role) for role in ("iterate", "kept"))
        point.rough, point.gaps = saved.rough, saved.gaps
        # In an extended model, or on another number of processes, only the designs carry over.
        fits = (
            saved.vectors.shape == point.vectors.shape
            and all(part.name in saved.stamps for part in self._parts.local)
            and ("layout" not in state or np.array_equal(state["layout"], layout_digest(model)))
        )
        if not all(gathered(model.comm, fits)):
            self._run_and_compare(point, state["responses"])
            with evaluation(model):
                points.kept = self._visit(kept.x)
            points.kept.rough, points.kept.gaps = kept.rough, kept.gaps
            return
        self._start_from(point, saved, check_inputs="fixed names" not in state)
        self._run_and_compare(point, state["responses"])
        points.iterate = point
        points.kept = point if np.array_equal(kept.x, point.x) else kept
        point.vectors, point.stamps = saved.vectors, saved.stamps
        self._parts.remember(point, state["results"])
        if "totals" in state:  # else the model has never been asked for them
            with suppress(EvaluationError):
                self.derivatives(point.x, np.ones(self._responses.size, dtype=bool))
                self._jacobian.restore(state)
        self.couplings.restore(state)

    def _start_from(self, point: Point, saved: Point, check_inputs: bool) -> None:
        """Give a point the saved outputs as guesses, but for those worked out only once."""
        model = self._model
        systems = model.system_iter(typ=Component)
        once = [each for each in systems if each.pathname in (model._pre_components or ())]
        point.load(model)
        fresh = [read_vectors(each) for each in once]
        saved.load(model)
        if check_inputs:  # format 1 has them only among the other outputs
            self._fixed.refuse_changes(FixedInputs(model, self._design).state())
        for each, vectors in zip(once, fresh, strict=True):
            write_vectors(each, vectors)
        point.save(model)

    def _run_and_compare(self, point: Point, saved: Vector) -> None:
        """Run the saved design, and raise if its responses are not the saved ones."""
        rows = np.ones(self._responses.size, dtype=bool)
        guesses = point.vectors

        def run() -> Vector:
            point.vectors, point.stamps = guesses, {}
            values = self.values(point.x, rows)
            if (failed := ~np.isfinite(values)).any():
                name = self._responses.layout.label(int(failed.argmax()))
                raise EvaluationError(f"the value of '{name}' is not finite")
            return values

        self._points.kept = point
        nearby = around(point.x, self._design, lambda x: self.values(x, rows))
        compare_responses(self._responses.layout, insist(run), saved, nearby)
        with evaluation(self._model):
            self._run_again(point, self._parts.run_since(point))

    def _read(self, rows: Mask) -> Vector:
        values = self._responses.read(self._driver, self._driver._responses, rows)
        for failed in gathered(self._model.comm, ~np.isfinite(values)):
            values[failed & np.isfinite(values)] = np.nan  # copies of a component may disagree
        return values

    def _visit(self, x: Vector) -> Point:
        """Return the point at x, as it was left or else new."""
        points = self._points
        if points.initial is None:
            self._design.write(self._model, x)
            if self._model._pre_components:
                with in_lockstep(self._model), self.solvers.watching():
                    self._run_stage("pre")
            points.initial = Point.of(self._model, x)
        point = points.find(x)
        if point is None:
            points.base.load(self._model)
            self.couplings.take_back_corrections(points.base)
            self._design.write(self._model, x)
            point = points.latest = Point.of(self._model, x)
        return point

    def _run_whole(self, point: Point) -> None:
        point.load(self._model)  # debug printing shows the design before the run
        with self._recorder.case(point) if point.case is None else nullcontext():
            self._run(point, self._parts.not_run(point))

    def _run(self, point: Point, parts: Mask) -> None:
        """Put the model at the point, and run these parts."""
        point.load(self._model)
        if not parts.any():
            return
        if self._parts.inseparable:
            parts = self._parts.all
        # OpenMDAO never calls the parts that run only before or after the optimization.
        stamps = {part.name: part.stamp for part in self._parts.among(parts)}
        was_sound, self._jacobian.sound = self._jacobian.sound, False
        with (
            in_lockstep(self._model),
            self._parts.gates(parts, point.x, stamps, self.couplings.left_open(point)),
            self.solvers.watching(),
            self.couplings.serving(point, [part.system for part in self._parts.among(~parts)]),
            self._recorder.only_whole_systems(self._parts, parts, ~self._parts.not_run(point)),
        ):
            self._run_stage("iter")
        self._jacobian.sound = was_sound
        point.stamps.update(stamps)
        point.save(self._model)

    def _run_again(self, point: Point, parts: Mask) -> None:
        """Renew these parts' own notes, but keep the very numbers that the core has seen."""
        self._run(replace(point, stamps=dict(point.stamps)), parts)
        for part in self._parts.among(parts):  # a solver upstream may have moved its last digits
            part.stamp = point.stamps[part.name]
        point.load(self._model)

    def _run_stage(self, stage: str) -> None:
        with self._model._relevance.nonlinear_active(stage):
            self._driver._run_solve_nonlinear()

    def _differentiate(self, point: Point, rows: Mask) -> None:
        jacobian, parts, result = self._jacobian, self._parts, self._driver.result
        missing = rows & ~jacobian.known_at(point)
        needed = parts.needed_by(missing) if jacobian.sound else parts.all
        self._run(point, needed & parts.not_run(point))
        missing &= ~jacobian.known_at(point)  # the run may have shown that nothing moved
        if not missing.any():
            return
        needed = parts.needed_by(missing) if jacobian.sound else parts.all
        # A component may rely on notes from its last run, such as a factorization.
        self._run_again(point, needed & jacobian.due_at(point) & parts.run_since(point))
        started = time.perf_counter()
        self._recorder.announce_totals()
        self.couplings.take_back_corrections(point)
        with self.solvers.watching(), self.couplings.differencing():
            due = needed & jacobian.due_at(point)
            jacobian.linearize(point, due)
            self.couplings.linearized([part.system for part in parts.among(due)])
            jacobian.solve(point, missing)
        result.deriv_evals += 1
        result.deriv_time += time.perf_counter() - started

    @contextmanager
    def _linearized_at(self, x: Vector, rows: Mask) -> Iterator[None]:
        """Put the model at x for more solves. Raise unless these rows are linearized there."""
        point, parts = self._visit(x), self._parts
        if not self._jacobian.sound or (self._jacobian.due_at(point) & parts.needed_by(rows)).any():
            raise EvaluationError("the model has not been linearized here")
        point.load(self._model)
        with self.solvers.watching():
            yield

    def _distrust_partials(self) -> None:
        self._jacobian.sound = False
        self._jacobian.distrust(self._parts.all)
