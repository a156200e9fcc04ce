"""Give a model other objectives for a while, without the new `setup()` that would reset it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import openmdao.api as om
from openmdao.utils.relevance import get_relevance

from openmdao_maestro.model.patching import replaced


@contextmanager
def declared_as_objectives(prob: om.Problem, keys: Mapping[str, str]) -> Iterator[bool]:
    """Have the model declare only these objectives, each name under its key."""
    driver, model = prob.driver, prob.model
    owners = model.system_iter(include_self=True, recurse=True)
    copies = [(vars(system), "_responses", dict(system._responses)) for system in owners]
    # A coloring that was read from a file is for the user's own responses.
    uncolored = [(vars(driver._coloring_info), key, None) for key in ("static", "_coloring")]
    _take_up_responses(prob)  # if this cannot be done, nothing must be changed
    try:
        with replaced([*copies, *uncolored]):
            _declare(prob, keys)
            _take_up_responses(prob)
            yield True
    finally:
        _take_up_responses(prob)


def _declare(prob: om.Problem, keys: Mapping[str, str]) -> None:
    """Make these the model's objectives. Any that is a constraint remains one, too."""
    driver, model = prob.driver, prob.model
    for name, meta in driver._responses.items():
        declared = model._get_subsystem(meta["parent"])._responses
        if name in driver._objs and name not in keys:
            del declared[meta["alias"] or meta["name"]]
        elif name in driver._cons and name in keys:
            free: dict[str, Any] = dict.fromkeys(("lower", "upper", "equals"))
            free |= dict.fromkeys(("scaler", "ref", "ref0", "total_scaler"))
            declared[keys[name]] = meta | free | {"type": "obj", "alias": keys[name]}
    for name in (name for name in keys if name not in driver._responses):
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
