"""Tell where OpenMDAO's totals with respect to a fixed input would be wrong without a word."""

from collections.abc import Iterator
from contextlib import contextmanager

import networkx as nx
import openmdao.api as om
from openmdao.core.component import Component

from openmdao_maestro.model import versions
from openmdao_maestro.model.parallel.lockstep import gathered
from openmdao_maestro.model.variables import Variables, variables_of


def obstacles(
    model: om.Group, inputs: Variables, design: Variables, responses: Variables
) -> dict[str, str]:
    """Return, for each input whose totals cannot be trusted, the reason.

    A model that is written for optimization often declares no partials for its fixed inputs. And a
    group that is differenced as a whole remembers the inputs of its first totals.
    """
    flow = nx.DiGraph()
    for name in variables_of(model, "input"):
        flow.add_edges_from([(model.get_source(name), name), (name, name.rpartition(".")[0])])
    for name, meta in variables_of(model, "output").items():
        flow.add_node(name)
        if "openmdao:indep_var" not in meta["tags"]:
            flow.add_edge(name.rpartition(".")[0], name)
    matters = _reached(flow.reverse(copy=False), responses)
    undeclared: dict[str, str] = {}
    differenced: dict[str, str] = {}
    for mine in gathered(model.comm, _gaps(model)):
        undeclared, differenced = undeclared | mine[0], differenced | mine[1]
    # What the design moves too has been put to the test by the run.
    tested = _reached(flow, design)
    gaps = {name: why for name, why in undeclared.items() if name not in tested} | differenced
    found = {}
    for member in inputs.members:
        if blocked := nx.descendants(flow, member.source) & matters & gaps.keys():
            found[member.name] = gaps[min(blocked)]
    return found


@contextmanager
def with_all_approximations(model: om.Group) -> Iterator[None]:
    """Undo OpenMDAO's dropping of differences that one choice of totals has no use for."""

    def revive() -> None:
        for component in model.system_iter(typ=Component):
            methods = {meta.get("method") for meta in component._subjacs_info.values()}
            for method in sorted(methods & {"fd", "cs"}):
                component._get_approx_scheme(method)

    revive()
    try:
        yield
    finally:
        revive()


def _reached(flow: nx.DiGraph, starts: Variables) -> set[str]:
    layers = nx.bfs_layers(flow, [member.source for member in starts.members])
    return {node for layer in layers for node in layer}


def _gaps(model: om.Group) -> tuple[dict[str, str], dict[str, str]]:
    """Return this process's inputs that have no partials, and those in differenced groups."""
    undeclared: dict[str, str] = {}
    differenced: dict[str, str] = {}
    for system in model.system_iter(include_self=True):
        names, label = system._var_abs2meta["input"], system.pathname or "the model"
        if isinstance(system, om.Group):
            if system._owns_approx_jac:
                differenced |= dict.fromkeys(names, f"'{label}' uses approx_totals")
        elif not system.matrix_free:
            declared = {wrt for (_, wrt), meta in system._subjacs_info.items() if meta["dependent"]}
            exact = {meta.get("method") in (None, "exact") for meta in _by_inputs(system)}
            if versions.REFUSES_SPARE_PARTIALS and len(exact) > 1:
                differenced |= dict.fromkeys(names, f"'{label}' differences only some partials")
            for name in names.keys() - declared:
                undeclared[name] = f"'{label}' declares no partials for '{name.split('.')[-1]}'"
    return undeclared, differenced


def _by_inputs(component: Component) -> list[dict]:
    """Return the metadata of the partials, but for an explicit output's by itself."""
    is_implicit = isinstance(component, om.ImplicitComponent)
    return [meta for (of, wrt), meta in component._subjacs_info.items() if is_implicit or of != wrt]
