"""Reading, writing and saving a model's variables."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import networkx as nx
import numpy as np
import openmdao.api as om

from openmdao_maestro.arrays import Vector
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.model.running.failures import is_failed_analysis
from openmdao_maestro.model.running.points import Point, read_vectors, write_vectors
from openmdao_maestro.model.variables import Variables, variables_of


def read(model: om.Group, variables: Variables) -> Vector:
    """Return the variables as they stand in the model, in driver scaling."""
    scaled = np.zeros(variables.size)
    for member, span in variables:
        native = model.get_val(member.source, get_remote=True, flat=True)
        scaled[span] = member.scaled(np.ravel(native)[member.entries])
    return scaled


def write(model: om.Group, variables: Variables, scaled: Vector) -> None:
    """Set the variables from a vector in driver scaling."""
    declared = variables.layout.unscaled(scaled)
    for member, span in variables:
        whole = np.array(model.get_val(member.source, get_remote=True))
        whole.flat[member.entries] = member.native(declared[span])
        model.set_val(member.source, whole)


class Snapshots:
    """Takes a model's whole state as a `Point`, and puts it back."""

    def __init__(self, model: om.Group) -> None:
        self._model = model
        outputs = model.get_io_metadata("output", ["tags"], return_rel_names=False)
        self._discrete = [name for name, meta in outputs.items() if meta["discrete"]]

    def take(self, x: Vector) -> Point:
        """Return the model's present state, as that at x."""
        discrete = {name: self._model.get_val(name) for name in self._discrete}
        return Point(np.array(x), vectors=read_vectors(self._model), discrete=(discrete,))

    def load(self, point: Point) -> None:
        """Put the model in a state that was taken."""
        for name, value in point.discrete[0].items():
            if self._model.get_val(name) is not value:
                self._model.set_val(name, value)
        write_vectors(self._model, point.vectors)


@contextmanager
def attempt(problem: om.Problem) -> Iterator[None]:
    """Turn a failed analysis into an `EvaluationError`. Other exceptions pass unchanged."""
    try:
        yield
    except BaseException as error:
        # An exception in a difference leaves these switched on.
        with suppress(RuntimeError):  # it was never set up for complex numbers
            problem.set_complex_step_mode(False)
        for system in problem.model.system_iter(include_self=True):
            system.under_finite_difference = False
        if is_failed_analysis(error):
            raise EvaluationError(str(error)) from error
        raise


def untouched_by(model: om.Group, design: Variables) -> Iterator[Any]:
    """Yield this process's components to which no value flows from a design variable."""
    sources = {member.source for member in design.members}
    fed = [name for name in variables_of(model, "input") if model.get_source(name) in sources]
    graph = model.compute_sys_graph(comps_only=True)
    starts = {name.rpartition(".")[0] for name in fed} & graph.nodes.keys()
    reached = {path for layer in nx.bfs_layers(graph, list(starts)) for path in layer}
    components = model.system_iter(typ=(om.ExplicitComponent, om.ImplicitComponent))
    return (each for each in components if each.pathname not in reached)


def source_of(model: om.Group, name: str, known: dict[str, Any]) -> str | None:
    """Return the output behind a promoted or absolute name, given `variables_of(model)`."""
    names = {*known, *(meta["prom_name"] for meta in known.values())}
    return model.get_source(name) if name in names else None


def is_set_up(problem: om.Problem) -> bool:
    """Tell whether `setup` has been called."""
    return problem.model.pathname is not None
