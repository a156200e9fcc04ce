"""What OpenMDAO's recorders, debug printing and checks expect to hear from a driver."""

import pprint
from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver
from openmdao.recorders.recording_iteration_stack import Recording
from openmdao.recorders.recording_manager import RecordingManager
from openmdao.utils.record_util import create_local_meta

from openmdao_maestro.arrays import Mask, Matrix, Vector
from openmdao_maestro.model.cases import Cases
from openmdao_maestro.model.patching import do_nothing, replaced
from openmdao_maestro.model.running.points import Point
from openmdao_maestro.model.variables import Variables


class PlainRecorder:
    """Tells OpenMDAO of each run and each Jacobian."""

    def __init__(self, driver: Driver, design: Variables, responses: Variables) -> None:
        self._driver, self._design, self._responses = driver, design, responses
        self._is_first_process = driver._problem().comm.rank == 0
        self.checked = False

    def case(self, x: Vector) -> AbstractContextManager[int]:
        """Yield the number of the next case, and on leaving record the model as that."""
        return Cases.of(self._driver).case(x)

    def totals(self, point: Point, jacobian: Matrix) -> None:
        """Print and record a Jacobian. The first is also checked."""
        driver = self._driver
        if "totals" in driver.options["debug_print"] and self._is_first_process:
            heading = f"Driver total derivatives for iteration: {driver.iter_count}"
            print(f"{heading}\n{'-' * len(heading)}\n")
            for names, piece in self._pieces(jacobian):
                pprint.pprint({names: piece})
            print(flush=True)
        if driver.recording_options["record_derivatives"] and point.case is not None:
            self._record(point.case, jacobian)
        if not self.checked and self._is_first_process:
            nonzero = np.abs(jacobian) > driver.options["singular_jac_tol"]
            rows = "constraints or objectives cannot be impacted by the design variables"
            self._complain(self._responses, ~nonzero.any(axis=1), rows)
            columns = "design variables have no impact on the constraints or objective"
            self._complain(self._design, ~nonzero.any(axis=0), columns)
        self.checked = True

    def _pieces(self, jacobian: Matrix) -> Iterator[tuple[tuple[str, str], Matrix]]:
        for of, rows in self._responses:
            for wrt, columns in self._design:
                yield (of.name, wrt.name), jacobian[rows, columns]

    def _record(self, case: int, jacobian: Matrix) -> None:
        driver, name = self._driver, self._driver._get_name()
        totals = {"!".join(names): piece for names, piece in self._pieces(jacobian)}
        managers = [each for each in vars(driver).values() if isinstance(each, RecordingManager)]
        # Derivatives go to the case that is open, which must not itself be recorded again.
        unrecorded = [(vars(driver), "record_iteration", do_nothing)]
        with replaced(unrecorded), Recording(name, case, driver):
            for manager in managers:
                manager.record_derivatives(driver, totals, create_local_meta(name))

    def _complain(self, variables: Variables, zero: Mask, fault: str) -> None:
        behavior = self._driver.options["singular_jac_behavior"]
        lines = [
            f"  {member.name}, inds={member.entries[zero[span]].tolist()}"
            for member, span in variables
            if zero[span].any()
        ]
        if lines and behavior != "ignore":
            text = "\n".join([f"The following {fault} at the current design point:", *lines])
            if behavior == "error":
                raise RuntimeError(text)
            om.issue_warning(text, category=om.DerivativesWarning)
