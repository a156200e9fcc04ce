"""A low-fidelity `om.Problem`, seen with the true problem's variables, rows and scaling."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.constants import _SetupStatus
from openmdao.core.driver import Driver
from openmdao.core.total_jac import _TotalJacInfo
from openmdao.utils.units import is_compatible

from openmdao_maestro.arrays import Mask, Matrix, Vector
from openmdao_maestro.core.problem import StandIn
from openmdao_maestro.model.failures import evaluation
from openmdao_maestro.model.lockstep import in_lockstep
from openmdao_maestro.model.points import Point
from openmdao_maestro.model.variables import Variable, Variables, conversion, flat_indices


def stand_ins(
    driver: Driver,
    choice: Mapping[str, Any],
    blocks: dict[str, list[str]],
    design: Variables,
    responses: Variables,
) -> tuple[StandIn, ...]:
    """Return one stand-in for each problem in the `low_fidelity` option."""
    served: dict[om.Problem, list[str]] = {}
    for block, problem in choice.items():
        if block not in blocks:
            raise ValueError(
                f"Option 'low_fidelity' names the block {block!r}, which does not exist. "
                f"The blocks are {', '.join(map(repr, blocks))}."
            )
        if not isinstance(problem, om.Problem) or problem is driver._problem():
            raise ValueError(
                f"Option 'low_fidelity': the stand-in for '{block}' must be an om.Problem of its "
                f"own, not {'the true problem' if isinstance(problem, om.Problem) else problem!r}."
            )
        served.setdefault(problem, []).append(block)
    found = []
    for problem, names in served.items():
        wanted = [response for name in names for response in blocks[name]]
        matcher = _Matcher(driver, problem, f"the stand-in for {' and '.join(map(repr, names))}")
        own_rows = Variables(matcher.response(m) for m in responses.members if m.name in wanted)
        sources = [member.source for member in responses.members if member.name in wanted]
        columns = (matcher.design_variable(member, sources) for member in design.members)
        own_design = Variables(column for column in columns if column is not None)
        model = StandInModel(problem, own_design, own_rows, design, responses)
        found.append(StandIn(tuple(names), model))
    return tuple(found)


class StandInModel:
    """Implements `core.problem.Model`. It is cheap, so it is always run and solved whole."""

    pays_per_row = False

    def __init__(
        self,
        problem: om.Problem,
        design: Variables,
        responses: Variables,
        true_design: Variables,
        true_responses: Variables,
    ) -> None:
        self._problem, self._model = problem, problem.model
        self._design, self._responses = design, responses
        self._columns = true_design.entries_of(design.names)
        self._rows = true_responses.entries_of(responses.names)
        self._shape = (true_responses.size, true_design.size)
        self._totals: _TotalJacInfo | None = None
        # Every run starts from this state, so that none depends on another.
        self._start = Point.of(self._model, np.empty(0))
        self._standing_at: Vector | None = None

    def values(self, x: Vector, rows: Mask) -> Vector:
        """Return the stand-in's rows at x, and zeros for the others."""
        self._run(x)
        values = np.zeros(self._shape[0])
        for member, span in self._responses:
            native = self._model.get_val(member.source, get_remote=True, flat=True)
            values[self._rows[span]] = member.scaled(native[member.entries])
        if not np.isfinite(values).all():
            self._standing_at = None
        return values

    def derivatives(self, x: Vector, rows: Mask) -> tuple[Matrix, Mask]:
        """Return the Jacobian at x, and the stand-in's rows."""
        self._run(x)
        with evaluation(self._model), in_lockstep(self._model):
            self._totals = self._totals or self._make_totals()
            whole = self._totals.compute_totals()
        own_rows = _within(self._responses, self._totals.output_meta["fwd"])
        own_columns = _within(self._design, self._totals.input_meta["fwd"])
        jacobian, right = np.zeros(self._shape), np.zeros(self._shape[0], dtype=bool)
        jacobian[np.ix_(self._rows, self._columns)] = (
            whole[np.ix_(own_rows, own_columns)]
            * self._responses.slope[:, None]
            / self._design.slope
        )
        right[self._rows] = True
        return jacobian, right

    def keep(self, x: Vector) -> None:
        """Hear of the best point, which a stand-in need not come back to."""

    def state(self) -> dict[str, np.ndarray]:
        """Return nothing: no run depends on an earlier one."""
        return {}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Take up nothing."""

    def _run(self, x: Vector) -> None:
        own = x[self._columns]
        if self._standing_at is None or not np.array_equal(own, self._standing_at):
            self._standing_at = None
            self._start.load(self._model)
            self._design.write(self._model, own)
            with evaluation(self._model), in_lockstep(self._model):
                self._model.run_solve_nonlinear()
            self._standing_at = own

    def _make_totals(self) -> _TotalJacInfo:
        of, wrt = (
            list(dict.fromkeys(member.source for member in variables.members))
            for variables in (self._responses, self._design)
        )
        approx = self._model._owns_approx_jac
        # Without a driver, the stand-in's own indices, units and scaling play no part.
        totals = _TotalJacInfo(self._problem, of, wrt, "array", approx=approx, driver=False)
        if not approx and totals.mode == "rev":
            used = set(_within(self._responses, totals.output_meta["fwd"]).tolist())
            for solves, _ in totals.idx_iter_dict["rev"].values():
                solves["idx_list"] = [row for row in solves["idx_list"] if row in used]
        return totals


def _within(variables: Variables, whole: dict[str, Any]) -> np.ndarray:
    """Return the variables' entries among those of their whole outputs."""
    return np.concatenate(
        [whole[m.source]["jac_slice"].start + m.entries for m in variables.members]
    )


class _Matcher:
    """Finds the true problem's variables in a stand-in, by name."""

    def __init__(self, driver: Driver, problem: om.Problem, title: str) -> None:
        if not problem._metadata or problem._metadata["setup_status"] < _SetupStatus.POST_SETUP:
            problem.setup()
        problem.final_setup()
        self._true, self._model, self._title = driver._problem().model, problem.model, title
        self._declared = problem.driver._responses

    def response(self, true: Variable) -> Variable:
        """Return a response. The stand-in may declare it with other indices, as meshes differ."""
        declared = self._declared.get(true.name)
        if declared is not None:
            own = None if declared["indices"] is None else flat_indices(declared["indices"])
            return self._moved(true, declared["source"], own)
        promoted = self._true._resolver.abs2prom(true.source, "output")
        return self._moved(true, self._source(true.name, promoted, true.source), None)

    def design_variable(self, true: Variable, response_sources: list[str]) -> Variable | None:
        """Return a design variable, or None if it is absent and the responses do not need it."""
        source = self._source(true.name, true.source)
        relevance = self._true._relevance
        if source is None and not relevance.empty:
            reached = relevance.relevant_vars(true.source, "fwd")
            if reached.isdisjoint(response_sources):
                return None
        found = self._moved(true, source, None)
        if "openmdao:allow_desvar" not in self._outputs(self._model)[found.source]["tags"]:
            raise self._error(f"computes '{true.name}' itself, but it is a design variable")
        return found

    def _source(self, *names: str) -> str | None:
        resolver = self._model._resolver
        for name in names:
            known = resolver.is_prom(name) or resolver.is_abs(name)
            if known and not name.startswith("_auto_ivc."):  # those are numbered, not named
                return resolver.source(name)
        return None

    def _moved(self, true: Variable, source: str | None, entries: Any) -> Variable:
        if source is None or source not in self._outputs(self._model):
            raise self._error(f"has no variable named '{true.name}'")
        own, theirs = self._outputs(self._model)[source], self._outputs(self._true)[true.source]
        size, true_size = own["global_size"], theirs["global_size"]
        if entries is not None:
            size, true_size = entries.size, true.entries.size
        if size != true_size:
            raise self._error(f"has {size} entries in '{true.name}', not {true_size}")
        units = true.quantity.units
        if own["units"] and units and not is_compatible(own["units"], units):
            raise self._error(
                f"has '{true.name}' in {own['units']}, which is no measure of {units}"
            )
        factor, offset = conversion(own["units"] or theirs["units"], units)
        entries = true.entries if entries is None else entries
        return replace(true, source=source, entries=entries, unit_factor=factor, unit_offset=offset)

    def _error(self, fault: str) -> ValueError:
        return ValueError(
            f"Option 'low_fidelity': {self._title} {fault}. It needs the design variables and the "
            "block's responses under the same names, and with the same sizes, as the true model."
        )

    @staticmethod
    def _outputs(model: om.Group) -> dict[str, Any]:
        return model._var_allprocs_abs2meta["output"]
