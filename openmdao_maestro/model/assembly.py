"""The core's problem, put together from what the user declared on the model."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver

from openmdao_maestro.arrays import Mask, Matrix, Vector, row_sizes
from openmdao_maestro.core.knowledge.evaluator import values_or_failure
from openmdao_maestro.core.problem import OBJECTIVE, Block, EvaluationError, Problem, Tail
from openmdao_maestro.model.approximation import Copies, has_default_steps, is_differenced
from openmdao_maestro.model.blocks import partition
from openmdao_maestro.model.cases import FINAL, Cases
from openmdao_maestro.model.couplings.counts import Census
from openmdao_maestro.model.couplings.loops import ModelLoops
from openmdao_maestro.model.fallback import EitherModel
from openmdao_maestro.model.plain.access import read
from openmdao_maestro.model.plain.evaluator import PlainEvaluator
from openmdao_maestro.model.stand_in import stand_ins
from openmdao_maestro.model.tail.guard import FastTail
from openmdao_maestro.model.variables import Variable, Variables, declared_variables

ROUND_OFF = 1e-14  # of a start that is on a bound, once it is converted and scaled
MOST_LISTED = 30


class DriverModel(EitherModel):
    """The driver's own model, by the fast way if that works and agrees with the plain one.

    Attributes:
        solvers: Says which solvers gave up, and whether to go on if they do.
        cases: The run's recorded cases.
        design: The design variables.
        responses: The rows.
        loops: Its coupled groups.
    """

    def __init__(self, driver: Driver, design: Variables, responses: Variables) -> None:
        model = driver._problem().model
        plain, comm = PlainEvaluator(driver, design, responses), driver._problem().comm

        def checked() -> Any:
            from openmdao_maestro.model.agreement import CheckedEvaluator

            return CheckedEvaluator(driver, design, responses, plain)

        fast = driver._way.try_fast(comm, checked)
        super().__init__(driver._way, comm, fast, plain)
        self.solvers = plain.watch.verdicts = fast.solvers if fast else plain.watch.verdicts
        self.design, self.responses, self.cases = design, responses, Cases.of(driver)
        self.cases.solvers, self._copies = self.solvers, Copies(driver)
        self.census = Census(model, responses)
        self.loops = ModelLoops(model, self.census, driver._way, fast, driver.options["couplings"])

    def state(self) -> dict[str, np.ndarray]:
        """Return what a new process needs to go on from here."""
        return super().state() | self.census.state()

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Take up what `state` returned."""
        super().restore(state)
        self.census.restore(state)

    def _either(self, call: Callable[[Any], Any]) -> Any:
        with self.census.counting():
            return super()._either(call)

    def nearby(self, x: Vector, designs: list[Vector], rows: list[Mask]) -> list[Vector | str]:
        """Return the rows at each design, run from the state at x, or else why it failed."""
        share = self._copies.share  # the copies make unlike numbers of runs, so meet only after all
        return self._either(
            lambda way: share(partial(values_or_failure, way.beside, x), designs, rows)
        )

    def derivatives(self, x: Vector, rows: Mask) -> tuple[Matrix, Mask]:
        """Return the Jacobian at x. If there is none, the case recorded there has failed."""
        try:
            jacobian, right = super().derivatives(x, rows)
        except EvaluationError as error:
            self.cases.fail(x, str(error))
            raise
        if (failed := right & ~np.isfinite(row_sizes(jacobian))).any():
            label = self.responses.layout.label(int(failed.argmax()))
            self.cases.fail(x, f"those of '{label}' are not finite")
        return jacobian, right

    def tail(self, choice: Any) -> Tail:
        """Return the tail that some components make up. It ends with the fast way."""
        return FastTail(self._way, self._comm, self._fast.tail(choice))

    def finish(self, in_a_hurry: bool) -> None:
        """Leave the model at the best point, which is also the last case."""
        self.cases.label = FINAL
        super().finish(in_a_hurry)


def _fast_alone(driver: Driver, design: Variables, responses: Variables) -> Any:
    from openmdao_maestro.model.running.evaluator import Evaluator

    return Evaluator(driver, design, responses)


def assemble(
    driver: Driver,
    blocks: Any,
    low_fidelity: Mapping[str, Any],
    objectives: dict[str, Variable] | None = None,
    make_model: Callable[[Driver, Variables, Variables], Any] = _fast_alone,
) -> tuple[Problem, Any]:
    """Return the problem and its model, without running anything.

    A trade study may give `objectives`, in place of those that the model declares.
    """
    objectives = objectives or declared_variables(driver, "objective")
    if not objectives:
        raise RuntimeError("Driver requires objective to be declared. Call add_objective.")
    design = Variables(declared_variables(driver, "design_var").values())
    if design.size == 0:
        raise RuntimeError("Problem has no design variables. Declare them with add_design_var.")
    for name, objective in objectives.items():
        if objective.quantity.size != 1:
            raise RuntimeError(
                f"{driver.msginfo}: the objective '{name}' has {objective.quantity.size} entries. "
                "Choose one with add_objective(index=...), or add them up in a component."
            )
    declared = declared_variables(driver, "constraint") | objectives
    members = partition(driver, blocks) | {OBJECTIVE: list(objectives)}
    responses = Variables(declared[name] for names in members.values() for name in names)
    sizes = [sum(declared[name].quantity.size for name in names) for names in members.values()]
    starts = [0, *accumulate(sizes)]

    driver._case_book = Cases(driver, responses)
    evaluator = make_model(driver, design, responses)
    lower, upper = design.limits()
    row_lower, row_upper = responses.limits()
    approximated = tuple(members) if is_differenced(driver) else ()
    problem = Problem(
        model=evaluator,
        start=read(driver._problem().model, design),
        lower=lower,
        upper=upper,
        row_lower=row_lower,
        row_upper=row_upper,
        linear=responses.linear,
        blocks=tuple(map(Block, members, map(slice, starts, starts[1:]))),
        variables=design.layout,
        rows=responses.layout,
        stand_ins=stand_ins(driver, low_fidelity, members, design, responses),
        loops=evaluator.loops.for_blocks(members) if isinstance(evaluator, DriverModel) else None,
        approximated=approximated,
        by_default_steps=approximated if approximated and has_default_steps(driver) else (),
        copies=Copies(driver).count,
    )
    return problem, evaluator


def check_start(problem: Problem, behavior: str) -> None:
    """Do as the option `invalid_desvar_behavior` says, if the start is outside its bounds."""
    start, layout = problem.start, problem.variables
    slack = ROUND_OFF * (np.abs(start) + np.abs(layout.adder * layout.scaler))
    outside = np.flatnonzero(np.abs(start - problem.first_point) > slack).tolist()
    if outside and behavior != "ignore":
        values, nearest = layout.unscaled(start), layout.unscaled(problem.first_point)
        lines = [f"  {layout.label(i)} is {values[i]:g}, beyond {nearest[i]:g}" for i in outside]
        text = "\n".join(
            [
                "The following design variable initial conditions are out of their specified "
                "bounds:",
                *lines[:MOST_LISTED],
                *[f"  and {len(lines) - MOST_LISTED} more"] * (len(lines) > MOST_LISTED),
                "Set them within their bounds, or set options['invalid_desvar_behavior'] to "
                "'ignore'.",
            ]
        )
        if behavior == "raise":
            raise ValueError(text)
        om.issue_warning(text, category=om.DriverWarning)


def check_cheap(problem: Problem, evaluator: DriverModel, cheap: tuple[str, ...]) -> None:
    """Warn of blocks that are not called cheap, but would be run as often as those that are."""
    rows = problem.mask(cheap)
    others = [block.name for block in problem.blocks if cheap and block.name not in cheap]
    if dragged := [name for name in others if evaluator.come_with(rows, problem.mask((name,)))]:
        warnings.warn(
            f"Option 'cheap': {list(cheap)} cannot be run without all that {dragged} needs, as "
            "when they share a solver, a component or finite differences. That will be run more "
            "often, not less. Name the cheap components by their paths instead, or add those "
            "blocks if they are cheap.",
            stacklevel=2,
        )
