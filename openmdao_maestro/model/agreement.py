"""Check the fast way against OpenMDAO's public interface, at no cost in runs or linearizations."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np
from openmdao.core.driver import Driver

from openmdao_maestro.arrays import Mask, Matrix, Vector, dense
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.model.fallback import DisagreementError
from openmdao_maestro.model.plain.access import read
from openmdao_maestro.model.plain.evaluator import PlainEvaluator
from openmdao_maestro.model.plain.totals import Totals, product
from openmdao_maestro.model.running.evaluator import Evaluator
from openmdao_maestro.model.running.failures import evaluation
from openmdao_maestro.model.totals.linear_system import weights
from openmdao_maestro.model.variables import Variables

# Values are read from one vector by both ways. Derivatives may come of iterative solvers.
SAME_VALUES, SAME_DERIVATIVES = 1e-9, 1e-3
# Without these, the first run would fail halfway, or could not be tidied up after a failure.
NEEDED_OF_THE_MODEL = (
    "_relevance.nonlinear_active _relevance.all_seeds_active _pre_components _post_components "
    "_solve_nonlinear _linearize _solve_linear _problem_meta _clear_iprint _recording_iter "
    "_outputs._alloc_complex _set_complex_step_mode _set_finite_difference_mode"
)


def look_for_names(driver: Driver) -> None:
    """Raise an `AttributeError` if a private name that every run needs is gone."""
    attrgetter(*NEEDED_OF_THE_MODEL.split())(driver._problem().model)
    attrgetter("_run_solve_nonlinear", "_get_voi_val", "_responses")(driver)


class CheckedEvaluator:
    """An `Evaluator` whose first answers are checked, and whose points the plain way hears of."""

    def __init__(
        self, driver: Driver, design: Variables, responses: Variables, plain: PlainEvaluator
    ) -> None:
        look_for_names(driver)
        self._fast, self._plain = Evaluator(driver, design, responses), plain
        self._driver, self._problem = driver, driver._problem()
        self._design, self._responses = design, responses
        self._values_agree = self._derivatives_agree = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fast, name)

    def values(self, x: Vector, rows: Mask) -> Vector:
        """Return the rows at x."""
        self._plain.witness(x)
        cases = self._driver.iter_count
        values = self._fast.values(x, rows)
        if self._driver.iter_count > cases and np.isfinite(values).all():
            if not self._values_agree:
                self._check_values(x, values)
            if not self._fast.coupling_errors(x):  # the plain way cannot close a loop
                self._plain.witness(x, values)
        return values

    def beside(self, x: Vector, design: Vector, rows: Mask) -> Vector:
        """Return the rows at a design very near x."""
        self._plain.witness(design)
        return self._fast.beside(x, design, rows)

    def derivatives(self, x: Vector, rows: Mask) -> tuple[Matrix, Mask]:
        """Return the Jacobian at x, and which of its rows are right."""
        self._plain.witness(x)
        jacobian, right = self._fast.derivatives(x, rows)
        if not self._derivatives_agree and right.all() and np.isfinite(abs(jacobian).sum()):
            self._check_gates(right)
            self._check_derivatives(jacobian)
        return jacobian, right

    def keep(self, x: Vector) -> None:
        """Hear that x is the best point so far."""
        self._plain.keep(x)
        self._fast.keep(x)

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Take up what `state` returned."""
        self._fast.restore(state)
        self._plain.keep(state["kept x"])

    def _check_values(self, x: Vector, values: Vector) -> None:
        for variables, fast in (self._design, x), (self._responses, values):
            public = read(self._problem.model, variables)
            offsets = variables.spread([member.unit_offset for member in variables.members])
            shifts = variables.layout.adder * variables.layout.scaler, offsets * variables.slope
            sizes = np.abs([fast, *shifts]).sum(axis=0)
            if (wrong := np.abs(public - fast) > SAME_VALUES * sizes).any():
                label = variables.layout.label(int(wrong.argmax()))
                raise DisagreementError(f"the value of '{label}' is not OpenMDAO's")
        self._values_agree = True

    def _check_gates(self, rows: Mask) -> None:
        """If OpenMDAO ran the parts by another method, none would ever seem to have moved."""
        stamps = self._fast.state()["iterate stamps"].reshape(-1, 2)[:, 1]
        alone = self._problem.comm.size == 1
        if alone and stamps.size and not any(stamps) and self._fast.come_with(rows, rows):
            raise DisagreementError("the model's parts ran unseen")

    def _check_derivatives(self, jacobian: Matrix) -> None:
        if self._is_doubtful(jacobian):
            public = Totals(self._problem, self._design, self._responses)
            with evaluation(self._problem.model):
                expected = public.compute(self._responses.names)
            error = np.abs(dense(jacobian) - expected).max(axis=1)
            sizes = np.abs(expected).max(axis=1)
            if (wrong := error > SAME_DERIVATIVES * sizes + SAME_VALUES * sizes.max()).any():
                label = self._responses.layout.label(int(wrong.argmax()))
                raise DisagreementError(f"the derivatives of '{label}' are not OpenMDAO's")
        self._derivatives_agree = True

    def _is_doubtful(self, jacobian: Matrix) -> bool:
        """Tell whether one linear solve of OpenMDAO's, with the partials at hand, differs."""
        model = self._problem.model
        if model._owns_approx_jac or model.comm.size > 1:  # it has no such solve for these
            return False
        forward = model._mode == "fwd"
        matrix = jacobian if forward else jacobian.T
        seeded, found = (self._design, self._responses)[:: 1 if forward else -1]
        mix = weights(seeded.size)
        native = mix / seeded.slope if forward else mix * seeded.slope
        try:
            with evaluation(model), model._relevance.all_seeds_active():
                answer = product(self._problem, seeded, found, native, model._mode)
        except EvaluationError:  # a solver failed on this seed, which says nothing of the others
            return False
        answer = answer * found.slope if forward else answer / found.slope
        sizes = abs(matrix) @ mix
        slack = SAME_DERIVATIVES * sizes + SAME_VALUES * sizes.max()
        return bool((np.abs(answer - matrix @ mix) > slack).any())
