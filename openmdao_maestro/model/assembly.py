"""The core's problem, put together from what the user declared on the model."""

import warnings
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from openmdao.core.driver import Driver

from openmdao_maestro.core.problem import OBJECTIVE, Block, Problem
from openmdao_maestro.model.blocks import partition
from openmdao_maestro.model.evaluator import Evaluator
from openmdao_maestro.model.stand_in import stand_ins
from openmdao_maestro.model.variables import Variables, declared_variables


def assemble(
    driver: Driver, blocks: Any, low_fidelity: Mapping[str, Any]
) -> tuple[Problem, Evaluator]:
    """Return the problem and its model, without running anything."""
    design = Variables(declared_variables(driver, "design_var").values())
    if design.size == 0:
        raise RuntimeError("Problem has no design variables. Declare them with add_design_var.")
    objectives = declared_variables(driver, "objective")  # several only in a trade study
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

    evaluator = Evaluator(driver, design, responses)
    lower, upper = design.limits()
    row_lower, row_upper = responses.limits()
    problem = Problem(
        model=evaluator,
        start=design.read(driver, driver._designvars),
        lower=lower,
        upper=upper,
        row_lower=row_lower,
        row_upper=row_upper,
        linear=responses.linear,
        blocks=tuple(map(Block, members, map(slice, starts, starts[1:]))),
        variables=design.layout,
        rows=responses.layout,
        stand_ins=stand_ins(driver, low_fidelity, members, design, responses),
    )
    return problem, evaluator


def check_cheap(problem: Problem, evaluator: Evaluator, cheap: tuple[str, ...]) -> None:
    """Warn of blocks that are not called cheap, but would be run as often as those that are."""
    rows = problem.mask(cheap)
    others = [block.name for block in problem.blocks if cheap and block.name not in cheap]
    if dragged := [name for name in others if evaluator.come_with(rows, problem.mask((name,)))]:
        warnings.warn(
            f"Option 'cheap': {list(cheap)} cannot be run without all that {dragged} needs, as "
            "when they share a solver, a component or finite differences. That will be run more "
            "often, not less. Leave the option out, or add those blocks to it if they are cheap.",
            stacklevel=2,
        )
