"""The problem of a trade study, whose objectives need not be the ones that the model declares."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import openmdao.api as om

from openmdao_maestro.model.patching import replaced
from openmdao_maestro.model.plain.access import Snapshots, source_of
from openmdao_maestro.model.variables import (
    Variable,
    declared_variables,
    undeclared_variable,
    variables_of,
)
from openmdao_maestro.model.workplace import Workplace, workplace

# Tells an objective from the constraint of the same name.
SUFFIX = " (objective)"


@contextmanager
def with_objectives(
    prob: om.Problem, names: Sequence[str]
) -> Iterator[tuple[Workplace, list[str]]]:
    """Yield a workplace whose problem has a row for each name in its last block, and their names.

    Afterwards the model has the responses and the values that it had before.
    """
    driver = prob.driver
    with replaced([(vars(driver), "_trading", True)]), ExitStack() as undo:
        prob.final_setup()
        objectives = _objectives(prob, names)
        snapshots = Snapshots(prob.model)
        undo.callback(snapshots.load, snapshots.take(np.empty(0)))

        def declare() -> bool:
            from openmdao_maestro.model.fast_objectives import declared_as_objectives

            keys = dict(zip(names, objectives, strict=True))
            return undo.enter_context(declared_as_objectives(prob, keys))

        declared = driver._way.try_fast(prob.comm, declare)
        yield (
            undo.enter_context(workplace(prob, None if declared else objectives)),
            list(objectives),
        )


def _objectives(prob: om.Problem, names: Sequence[str]) -> dict[str, Variable]:
    """Return a variable for each name, under the name of its row."""
    design, objectives, constraints = (
        declared_variables(prob.driver, kind) for kind in ("design_var", "objective", "constraint")
    )
    known = variables_of(prob.model, "input", "output")
    found = []
    for name in names:
        if name in objectives:
            found.append(objectives[name])
        elif name in constraints:
            limited = constraints[name]
            quantity = replace(limited.quantity, name=name + SUFFIX, scaler=1.0)
            free = np.full(quantity.size, np.inf)
            found.append(replace(limited, quantity=quantity, lower=-free, upper=free, linear=False))
        elif source := source_of(prob.model, name, known):
            found.append(undeclared_variable(name, source, known[source]))
        else:
            outputs = (meta["prom_name"] for meta in variables_of(prob.model, "output").values())
            choices = sorted({*outputs, *objectives, *constraints, *design})
            nearest = ", ".join(map(repr, get_close_matches(name, choices, n=8, cutoff=0)))
            raise ValueError(
                f"pareto: the model has no variable or response named {name!r}. "
                f"The nearest names are {nearest}."
            )
    return {each.name: each for each in found}
