"""MAESTRO as an OpenMDAO driver."""

import os
from collections.abc import Mapping
from dataclasses import fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from openmdao_maestro.core.judging.merit import MERITS
from openmdao_maestro.core.loop import solve
from openmdao_maestro.core.settings import SWEEPS, Settings
from openmdao_maestro.core.solution import Solution
from openmdao_maestro.model.base import BlockDriver
from openmdao_maestro.report.table import LiveTable, summary

REPORT_FILE = "maestro.html"


class MaestroDriver(BlockDriver):
    """A trust-region optimizer that takes one substep per discipline.

    Args:
        **options: Values for any of the driver's options.

    Attributes:
        solution: What the last run found. None before the first run, and after one that raised.
        fail: Whether the last run did not converge, as on OpenMDAO's own drivers.
        opt_settings: Must stay empty. An entry gets an error that names the option to use.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.solution: Solution | None = None
        self.fail = False

    def _declare_own_options(self) -> None:
        declare, default = self.options.declare, Settings()
        declare(
            "blocks",
            "auto",
            desc="'auto' for one block per discipline, or a dict from each block's name to a list "
            "of group paths, constraint names or globs, in sweep order.",
        )
        declare(
            "substeps",
            default.substeps,
            recordable=False,
            desc="A substep method's name or object, or a dict of them by block and 'objective'.",
        )
        declare("sweep", default.sweep, values=SWEEPS, desc="Where each block is linearized.")
        declare("merit", default.merit, values=tuple(MERITS), desc="How a step is judged.")
        declare("tol", default.tol, types=Real, desc="The tolerance on optimality.")
        declare(
            "feasibility_tol",
            default.feasibility_tol,
            types=(Real, Mapping),
            desc="The largest violation allowed, in driver scaling, or a dict of them by block.",
        )
        declare(
            "radius",
            default.radius,
            types=(Real, Mapping),
            desc="The first trust radius, or a dict of them by block. None is automatic.",
        )
        declare("maxiter", default.maxiter, types=Integral, desc="The most sweeps.")
        declare("max_time", default.max_time, types=Real, desc="The most seconds.")
        declare("disp", True, types=(bool, int), desc="Print a line a sweep, and a summary.")
        declare(
            "checkpoint",
            default.checkpoint,
            types=(str, os.PathLike),
            recordable=False,
            desc="A file to save to after each accepted step, and to resume from if it exists.",
        )
        declare(
            "cheap",
            default.cheap,
            types=(str, list, tuple, set),
            desc="The blocks that may be run many times to spare the others.",
        )
        declare(
            "low_fidelity",
            {},
            types=Mapping,
            recordable=False,
            desc="A cheaper om.Problem for some blocks, by block name or 'objective'.",
        )
        declare(
            "singular_jac_behavior",
            "warn",
            values=("error", "warn", "ignore"),
            desc="What to do about a row or column of zeros in the first Jacobian.",
        )
        declare("singular_jac_tol", 1e-16, types=Real, desc="What counts as zero in that check.")

    def run(self) -> bool:
        """Optimize, and leave the model at the best point found.

        Returns:
            True if the run did not converge, as OpenMDAO expects.
        """
        self.solution, self.fail = None, True
        settings = settings_of(self)
        observer = LiveTable().show if self.options["disp"] else None
        self.solution = self._optimize(lambda problem: solve(problem, settings, observer))
        self.fail = not self.solution.success
        if self.options["disp"] and self._is_first_process:
            print(f"\n{summary(self.solution)}")
        return self.fail

    def write_report(self, path: str | os.PathLike[str] | None = None) -> Path:
        """Write the last run's report, as one HTML file that works offline.

        Args:
            path: Where to write it. By default, `maestro.html` among the problem's reports.

        Returns:
            The file's path. Under MPI, only the first process writes it.
        """
        from openmdao_maestro.report.page import write_page  # plotting is an extra

        if self.solution is None:
            raise RuntimeError("There is no run to report on. Call run_driver() first.")
        path = self._reports_folder() / REPORT_FILE if path is None else Path(path)
        return write_page(self.solution, path) if self._is_first_process else path


def settings_of(driver: MaestroDriver) -> Settings:
    """Return the options that the method reads."""
    chosen = {field.name: driver.options[field.name] for field in fields(Settings)}
    chosen["cheap"] = driver._cheap_blocks
    return Settings(**chosen)
