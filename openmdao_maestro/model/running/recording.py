"""What OpenMDAO's recorders, debug printing, checks and reports expect to hear from a driver."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from openmdao.api import Group
from openmdao.core.driver import Driver
from openmdao.core.total_jac import _TotalJacInfo
from openmdao.utils.record_util import create_local_meta
from scipy import sparse

from openmdao_maestro.arrays import Mask, Matrix
from openmdao_maestro.model.cases import Cases
from openmdao_maestro.model.patching import do_nothing, replaced
from openmdao_maestro.model.running.parts import Parts
from openmdao_maestro.model.running.points import Point
from openmdao_maestro.model.totals.dense_totals import prints_totals
from openmdao_maestro.model.variables import Variables


class Recorder:
    """Tells OpenMDAO of whole runs and whole Jacobians. Partial ones would mix design points."""

    def __init__(self, driver: Driver, design: Variables, responses: Variables) -> None:
        self._driver, self._design, self._responses = driver, design, responses
        self._nonlinear: list[str] = driver._get_ordered_nl_responses()
        self._linear = [member.name for member in responses.members if member.linear]
        self._records_totals = bool(
            driver.recording_options["record_derivatives"] and driver._rec_mgr.has_recorders()
        )
        self._checked = False
        groups = driver._problem().model.system_iter(include_self=True, typ=Group)
        self._listeners = [(group, found) for group in groups if (found := _recording(group))]

    @property
    def wants_every_row(self) -> bool:
        """Whether the user is to see the totals, in which a skipped row would pass for zeros."""
        return self._records_totals or "totals" in self._driver.options["debug_print"]

    @contextmanager
    def case(self, point: Point) -> Iterator[None]:
        """Record the model as the next case, on leaving."""
        with Cases.of(self._driver).case(point.x) as number:
            yield
        point.case = number

    def only_whole_systems(
        self, parts: Parts, running: Mask, done: Mask
    ) -> AbstractContextManager[None]:
        """Silence the recorders of systems that this run leaves as they are, or only partly run."""
        silent = []
        for system, managers in self._listeners:
            inside = parts.within(system.pathname)
            if inside.any() and not (running[inside].any() and (running | done)[inside].all()):
                silent += managers
        return replaced((vars(manager), "record_iteration", do_nothing) for manager in silent)

    def is_last_case(self, point: Point) -> bool:
        """Tell whether nothing has been recorded since this point."""
        return point.case == self._driver.iter_count - 1

    def announce_totals(self) -> None:
        """Print the heading under which OpenMDAO lists its solves."""
        if prints_totals(self._driver):
            heading = f"Driver total derivatives for iteration: {self._driver.iter_count}"
            print(f"{heading}\n{'-' * len(heading)}\n")

    def totals(self, point: Point, jacobian: Matrix) -> None:
        """Print and record a whole Jacobian. The first is also checked, and reported on."""
        driver = self._driver
        if self.wants_every_row:
            dense = jacobian.toarray() if sparse.issparse(jacobian) else jacobian
            totals = self._as_openmdao(dense, self._nonlinear + self._linear)
            if prints_totals(driver):
                totals._print_derivatives()
            if self._records_totals and point.case is not None:
                with replaced([(vars(driver), "iter_count", point.case)]):
                    totals.record_derivatives(driver, create_local_meta(driver._get_name()))
        if not self._checked:
            self._checked = True
            self._report_scaling(jacobian)
            self._check_for_zeros(jacobian)

    def _check_for_zeros(self, jacobian: Matrix) -> None:
        options, model = self._driver.options, self._driver._problem().model
        groups = model.system_iter(include_self=True, typ=Group)
        behavior = options["singular_jac_behavior"]
        if behavior != "ignore" and model.comm.rank == 0 and not any(g._has_approx for g in groups):
            totals = self._as_openmdao(jacobian, self._nonlinear + self._linear)
            totals.check_total_jac(behavior == "error", options["singular_jac_tol"])

    def _report_scaling(self, jacobian: Matrix) -> None:
        driver = self._driver
        hooked = vars(driver).get("_compute_totals")  # there only if a report waits for totals
        if not hasattr(hooked, "post_hooks"):
            return
        if not sparse.issparse(jacobian):
            known = {"_total_jac": self._nonlinear, "_total_jac_linear": self._linear}
            changes = [(vars(driver), k, self._as_openmdao(jacobian, v)) for k, v in known.items()]
            with replaced(changes):
                hooked._run_hooks(hooked.post_hooks, (), {})
        elif "scaling" in driver._problem()._reports:  # its view of the Jacobian is dense
            page = driver.get_reports_dir() / "driver_scaling_report.html"
            driver.scaling_report(outfile=page, show_browser=False, jac=False)

    def _as_openmdao(self, jacobian: Matrix, names: list[str]) -> _TotalJacInfo:
        """Dress rows that are already known as OpenMDAO's object, to borrow its output methods."""
        driver, model = self._driver, self._driver._problem().model
        of = model._active_responses(names, driver._responses)
        wrt = model._active_desvars(self._design.names, driver._designvars)
        totals = _TotalJacInfo.__new__(_TotalJacInfo)
        vars(totals).update(
            model=model,
            J=jacobian[self._responses.entries_of(names)],
            output_meta={"fwd": of},
            input_meta={"fwd": wrt},
            get_remote=True,
            return_format="array",
            _linear_only_dvs=set(),
        )
        for declared in (of, wrt):
            totals._get_tuple_map(declared, model._var_allprocs_abs2meta["output"])
        return totals


def _recording(group: Group) -> list[Any]:
    """Return the managers of the recorders on a group and on its solver."""
    managers = (owner._rec_mgr for owner in (group, group.nonlinear_solver) if owner is not None)
    return [manager for manager in managers if manager.has_recorders()]
