"""The model's coupled groups as the core and the user see them, by either way to the model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from openmdao.api import Group

from openmdao_maestro.arrays import Vector
from openmdao_maestro.core.problem import DisciplineRecord
from openmdao_maestro.core.solution import Solution
from openmdao_maestro.model.couplings.counts import Census, coupled_groups
from openmdao_maestro.model.fallback import Way
from openmdao_maestro.model.parallel.lockstep import gathered

NO_SHORTCUTS = "was left to its solver, since the shortcuts do not work with this OpenMDAO"

T = TypeVar("T", int, float, str)


class ModelLoops:
    """Implements `core.problem.Loops`. Under MPI, every process must make each call."""

    def __init__(self, model: Group, census: Census, way: Way, fast: Any, choice: str) -> None:
        self._model, self._census, self._way, self._choice = model, census, way, choice
        self._fast = fast  # None if the plain way is taken from the start
        self._blocks: Mapping[str, list[str]] = {}

    def for_blocks(self, blocks: Mapping[str, list[str]]) -> "ModelLoops":
        """Hear the names of each block's responses, and return these loops."""
        self._blocks = blocks
        return self

    def leave_open(self, x: Vector) -> None:
        """Let the disciplines disagree a little in the next run, which is at x."""
        if self._way.is_fast:
            self._fast.leave_open(x)

    def close(self, x: Vector) -> float:
        """Have the next run at x close the loops. Return the largest error, or zero if none."""
        return max(gathered(self._model.comm, self._fast.close(x) if self._fast else 0.0))

    def give_up(self) -> None:
        """Forget all points, and leave no loop open again."""
        if self._fast:
            self._fast.give_up()

    def block_runs(self) -> dict[str, int]:
        """Return the real runs so far, by block."""
        return self._merged(self._census.by_block(self._blocks))

    def disciplines(self, x: Vector | None) -> dict[str, DisciplineRecord]:
        """Return each coupled discipline's runs so far, and its error at x."""
        known = self._fast is not None and x is not None
        errors = self._merged(self._fast.coupling_errors(x) if known else {})
        runs = self._merged(self._census.by_discipline())
        return {name: DisciplineRecord(runs[name], errors.get(name, 0.0)) for name in runs}

    def completed(self, solution: Solution) -> Solution:
        """Return a solution with the last counts, and with a word on each group that has one."""
        runs = self.block_runs()
        return replace(
            solution,
            blocks={n: replace(b, discipline_runs=runs[n]) for n, b in solution.blocks.items()},
            disciplines=self.disciplines(None),
            notes=[*solution.notes, *self._notes()],
        )

    def _notes(self) -> list[str]:
        if self._way.is_fast:
            remarks = self._fast.couplings.remarks
        else:
            groups = coupled_groups(self._model) if self._choice != "solver" else []
            remarks = {group.pathname: NO_SHORTCUTS for group in groups}
        return [
            f"{f'The group {path!r}' if path else 'The model'} {remark}."
            for path, remark in self._merged(remarks).items()
        ]

    def _merged(self, mine: Mapping[str, T]) -> dict[str, T]:
        merged: dict[str, T] = {}
        for some in gathered(self._model.comm, mine):
            merged |= {name: max(value, merged.get(name, value)) for name, value in some.items()}
        return merged
