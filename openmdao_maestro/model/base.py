"""The private side of being an OpenMDAO driver."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import openmdao.api as om
from openmdao.core.driver import Driver, DriverResult, SaveOptResult

from openmdao_maestro.core.problem import Problem
from openmdao_maestro.core.solution import Solution, Status
from openmdao_maestro.model.assembly import assemble, check_cheap
from openmdao_maestro.model.evaluator import Evaluator
from openmdao_maestro.model.processes import solve_together
from openmdao_maestro.model.stock_options import AdvisingOptions, refuse_opt_settings

SUPPORTED = (
    "optimization",
    "gradients",
    "equality_constraints",
    "inequality_constraints",
    "two_sided_constraints",
    "linear_constraints",
    "simultaneous_derivatives",
)


class BlockDriver(Driver):
    """A driver that hands its model to a method as a problem of blocks."""

    _trading = False  # whether a trade study is under way, which has several objectives
    _is_first_process = True  # kept here, since the driver may outlive its problem

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.opt_settings: dict[str, Any] = {}
        self.supports.update({name: name in SUPPORTED for name in self.supports})
        self.supports._read_only = True

    def _declare_own_options(self) -> None:
        raise NotImplementedError

    def _declare_options(self) -> None:
        inherited: om.OptionsDictionary = self.options
        self.options: om.OptionsDictionary = AdvisingOptions(parent_name=type(self).__name__)
        self.options._dict.update(inherited._dict)
        self._declare_own_options()

    def _get_name(self) -> str:
        return "MAESTRO"

    def _setup_driver(self, problem: om.Problem) -> None:
        super()._setup_driver(problem)
        self._is_first_process = problem.comm.rank == 0
        if len(self._objs) > 1 and not self._trading:
            raise RuntimeError(
                f"{self.msginfo} currently does not support multiple objectives. Keep one of "
                f"{', '.join(map(repr, self._objs))}, or trade them off with pareto()."
            )

    def _run(self) -> DriverResult:
        # Unlike OpenMDAO's, this runs no component before the options have been checked.
        with SaveOptResult(self):
            self.result.success = not self.run()
        return self.result

    @property
    def _cheap_blocks(self) -> tuple[str, ...]:
        cheap = self.options["cheap"]
        return (cheap,) if isinstance(cheap, str) else tuple(cheap)

    def _reports_folder(self) -> Path:
        problem = self._problem()
        if problem is None:
            raise RuntimeError("The problem is gone, so it has no reports folder. Give a path.")
        return problem.get_reports_dir(force=True)

    def _prepare(self) -> tuple[Problem, Evaluator]:
        """Check what was declared, and return the problem and its model, before any run."""
        self.result.reset()
        self.iter_count = 0
        self._total_jac = self._total_jac_linear = None
        refuse_opt_settings(self.msginfo, self.opt_settings)
        self._check_for_missing_objective()
        problem, evaluator = assemble(self, self.options["blocks"], self.options["low_fidelity"])
        self._check_for_invalid_desvar_values()
        check_cheap(problem, evaluator, self._cheap_blocks)
        return problem, evaluator

    def _optimize(self, solve: Callable[[Problem], Solution]) -> Solution:
        """Solve the model's problem, and leave the model at the best point whatever happens."""
        problem, evaluator = self._prepare()
        try:
            solution = solve_together(self._problem().model.comm, problem, solve)
        except BaseException:
            with suppress(Exception):  # the first exception is the one that the user must see
                evaluator.finish(in_a_hurry=True)
            raise
        evaluator.finish(in_a_hurry=solution.status in (Status.INTERRUPTED, Status.TIME_LIMIT))
        return solution
