"""Run and differentiate the tail's components alone, and leave no trace in the model."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from openmdao.core.component import Component
from openmdao.core.group import Group
from scipy import sparse

from openmdao_maestro.algebra.second_differences import hessian_along
from openmdao_maestro.arrays import Indices, Vector
from openmdao_maestro.core.problem import TailCosts
from openmdao_maestro.model.running.points import read_vectors, write_vectors
from openmdao_maestro.model.tail.choice import Choice
from openmdao_maestro.model.tail.stage import Stage
from openmdao_maestro.model.totals.pattern import input_sources


class Chain:
    """The tail as a function of its links: the entries that it reads and that the design moves.

    Args:
        model: The model, which has been linearized.
        choice: The tail.
        design: Where the design variables are in the model's outputs.
        results: The same for the tail's rows.
        costs: Where to count the calls.

    Attributes:
        links: The same for the links.
    """

    def __init__(
        self, model: Group, choice: Choice, design: Indices, results: Indices, costs: TailCosts
    ) -> None:
        self._model, sources = model, input_sources(model)
        reads = [sources[_entries(model._inputs, each, "input")] for each in choice.components]
        writes = [_entries(model._outputs, each, "output") for each in choice.components]
        self._places = np.unique(np.concatenate(reads + writes))
        others = [
            _entries(model._outputs, each, "output")
            for each in model.system_iter(typ=Component)
            if each.pathname in choice.upstream
        ]
        self.links = np.intersect1d(np.concatenate(reads), np.concatenate([design, *others]))
        self._links, self._results = self._among(self.links), self._among(results)
        self._stages = [
            Stage(model, each, self._among(read), self._among(write), costs)
            for each, read, write in zip(choice.components, reads, writes, strict=True)
        ]

    def values(self, links: Vector) -> Vector:
        """Return the rows, in the model's units."""
        with self._borrowed():
            return self._run(links)[self._results]

    def slopes(self, links: Vector) -> np.ndarray:
        """Return the rows' derivatives by the links."""
        adjoints = np.zeros((self._places.size, self._results.size))
        adjoints[self._results, np.arange(self._results.size)] = 1.0
        with self._borrowed():
            self._run(links, linearize=True)
            for stage in reversed(self._stages):
                stage.pass_back(adjoints)
        return adjoints[self._links].T

    def bend(
        self, links: Vector, weights: Vector, directions: np.ndarray
    ) -> tuple[Vector, np.ndarray]:
        """Return a weighted sum's gradient, and its Hessian along directions of the links.

        That is a sum over the components, each of which is differenced in its own few inputs.
        """
        tangents = np.zeros((self._places.size, directions.shape[1]))
        adjoints, hessian = np.zeros((self._places.size, 1)), np.zeros(2 * directions.shape[1:])
        tangents[self._links] = directions
        np.add.at(adjoints[:, 0], self._results, weights)
        with self._borrowed():
            numbers = self._run(links, linearize=True)
            for stage in self._stages:
                stage.pass_on(tangents)
            for stage in reversed(self._stages):
                if (given := adjoints[stage.writes]).any():
                    slope, moves = stage.pass_back(adjoints)[:, 0], tangents[stage.reads]
                    gradient = partial(stage.gradient, given)
                    hessian += hessian_along(gradient, numbers[stage.reads], slope, moves)
        return adjoints[self._links, 0], hessian

    def _among(self, places: Indices) -> Indices:
        return np.searchsorted(self._places, places)

    def _run(self, links: Vector, linearize: bool = False) -> Vector:
        numbers = self._model._outputs.asarray()[self._places]
        numbers[self._links] = links
        for stage in self._stages:
            numbers[stage.writes] = stage.run(numbers[stage.reads], linearize)
        return numbers

    @contextmanager
    def _borrowed(self) -> Iterator[None]:
        """Put the components' variables and partials back afterwards, and record nothing."""
        model = self._model
        vectors = [read_vectors(stage.component) for stage in self._stages]
        declared = [meta for stage in self._stages for meta, *_ in stage.partials]
        partials = [(meta["val"], meta["val"].copy()) for meta in declared]
        model._recording_iter.push(("_compute_totals", 0))
        try:
            with model._relevance.all_seeds_active(), np.errstate(all="ignore"):
                yield
        finally:
            model._recording_iter.pop()
            for stage, saved in zip(self._stages, vectors, strict=True):
                write_vectors(stage.component, saved)
            for meta, (array, copy) in zip(declared, partials, strict=True):
                meta["val"] = copy if sparse.issparse(array) else array
                if not sparse.issparse(array):
                    array[...] = copy  # in place, since others may hold views of it


def _entries(vector: Any, component: Component, kind: str) -> Indices:
    spans = (np.arange(*vector.get_range(name)) for name in component._var_abs2meta[kind])
    return np.concatenate([np.empty(0, dtype=np.intp), *spans])
