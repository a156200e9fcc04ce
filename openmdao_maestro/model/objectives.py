"""Give a model other objectives for a while, without the new `setup()` that would reset it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.constants import _SetupStatus
from openmdao.utils.relevance import get_relevance

from openmdao_maestro.core.problem import Problem
from openmdao_maestro.model.patching import replaced
from openmdao_maestro.model.points import Point

# Tells an objective from the constraint of the same name.
SUFFIX = " (objective)"


@contextmanager
def with_objectives(prob: om.Problem, names: Sequence[str]) -> Iterator[tuple[Problem, list[str]]]:
    """Yield the problem with a row for each name in its last block, and those rows' names.

    Afterwards the model has the responses and the values that it had before.
    """
    if not prob._metadata or prob._metadata["setup_status"] < _SetupStatus.POST_SETUP:
        raise RuntimeError("Call prob.setup() before pareto().")
    driver, model = prob.driver, prob.model
    with replaced([(vars(driver), "_trading", True)]):
        prob.final_setup()
        before = Point.of(model, np.empty(0))
        keys = [name + SUFFIX if name in driver._cons else name for name in names]
        owners = model.system_iter(include_self=True, recurse=True)
        copies = [(vars(system), "_responses", dict(system._responses)) for system in owners]
        # A coloring that was read from a file is for the user's own responses.
        uncolored = [(vars(driver._coloring_info), key, None) for key in ("static", "_coloring")]
        try:
            with replaced([*copies, *uncolored]):
                _declare(prob, names)
                _take_up_responses(prob)
                yield driver._prepare()[0], keys
        finally:
            before.load(model)
            _take_up_responses(prob)


def _declare(prob: om.Problem, names: Sequence[str]) -> None:
    """Make these the model's objectives. Any that is a constraint remains one, too."""
    driver, model = prob.driver, prob.model
    for name, meta in driver._responses.items():
        declared = model._get_subsystem(meta["parent"])._responses
        if name in driver._objs and name not in names:
            del declared[meta["alias"] or meta["name"]]
        elif name in driver._cons and name in names:
            free: dict[str, Any] = dict.fromkeys(("lower", "upper", "equals"))
            free |= dict.fromkeys(("scaler", "ref", "ref0", "total_scaler"))
            declared[name + SUFFIX] = meta | free | {"type": "obj", "alias": name + SUFFIX}
    resolver = model._resolver
    for name in (name for name in names if name not in driver._responses):
        if not (resolver.is_prom(name) or resolver.is_abs(name)):
            known = sorted({*resolver.prom_iter("output"), *driver._responses, *driver._designvars})
            nearest = ", ".join(map(repr, get_close_matches(name, known, n=8, cutoff=0)))
            raise ValueError(
                f"pareto: the model has no variable or response named {name!r}. "
                f"The nearest names are {nearest}."
            )
        with replaced([(model._problem_meta, "static_mode", False)]):
            model.add_objective(name)


def _take_up_responses(prob: om.Problem) -> None:
    """Work out again which systems the responses need, and tell the driver of them."""
    model = prob.model
    responses = model.get_responses(get_sizes=False, use_prom_ivc=True)
    model._pre_components = model._post_components = None
    model._problem_meta["relevance_cache"].clear()
    relevance = get_relevance(model, responses, model.get_design_vars(get_sizes=False))
    model._problem_meta["relevance"] = relevance
    prob.final_setup()
