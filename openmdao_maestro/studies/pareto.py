"""Trade studies: the designs at which no objective can improve but at another's expense."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path

import numpy as np
import openmdao.api as om

from openmdao_maestro.arrays import Mask, Vector
from openmdao_maestro.core.solution import Status
from openmdao_maestro.driver import MaestroDriver, settings_of
from openmdao_maestro.model.objectives import with_objectives
from openmdao_maestro.report.wording import shorten
from openmdao_maestro.studies.front_tracing import Outcome, Study, lattice, trace

COLUMN_WIDTH = 14  # holds seven digits with a sign and an exponent


@dataclass(frozen=True)
class Front:
    """The points of a trade study, from the best of the first objective to the best of the last.

    A point that did not converge is not on the front. It holds the best design that was found.

    Attributes:
        objectives: Each objective's value at every point, in model units.
        designs: For each point, the design variables by name, as in `Solution.design`.
        statuses: Why each point's solve ended.
        messages: What happened at each point, and what to try next.
    """

    objectives: dict[str, Vector]
    designs: tuple[dict[str, Vector], ...] = field(repr=False)
    statuses: tuple[Status, ...]
    messages: tuple[str, ...] = field(repr=False)

    @property
    def solved(self) -> Mask:
        """Which points converged."""
        return np.array([status is Status.CONVERGED for status in self.statuses], dtype=bool)

    def plot(self, path: str | os.PathLike[str]) -> Path:
        """Plot each pair of objectives, with failed points as crosses. Needs the `plot` extra.

        Args:
            path: The file to write. Its suffix, such as `.png` or `.svg`, sets the format.

        Returns:
            The file's path.
        """
        from openmdao_maestro.report.front import plot_front  # plotting is an extra

        return plot_front(self.objectives, self.solved, path)


def pareto(
    prob: om.Problem, objectives: Sequence[str], points: int = 11, maximize: Sequence[str] = ()
) -> Front:
    """Trace the front between two or more responses, within the problem's constraints.

    The first objective is optimized under evenly spaced limits on the others, so the front need
    not be convex. The driver's options apply to each solve, and `disp` prints a line a point.
    The problem is left as it was found. Ctrl-C returns the points traced so far.

    Args:
        prob: A problem that has been set up, with a `MaestroDriver`.
        objectives: Names of scalar outputs, or of declared objectives or constraints.
        points: The number of points, ends included. With more than two objectives, the number
            along each edge of the front.
        maximize: The objectives to maximize. The others are minimized, unless they were declared
            with `add_objective` and a negative scaler.

    Returns:
        The front.

    Raises:
        ValueError: If an argument or an option is not valid.
        RuntimeError: If an end of the front cannot be found, or under MPI.
    """
    names, maximized = _listed(objectives), _listed(maximize)
    _check(prob, names, maximized, points)
    shares = lattice(len(names), points)
    outcomes: list[Outcome] = []
    with with_objectives(prob, names) as (problem, keys):
        layout = problem.rows
        order = [quantity.name for quantity in layout.quantities]
        rows = layout.starts[[order.index(key) for key in keys]]
        scalers = layout.scaler[rows]
        signs = np.where([name in maximized for name in names], -np.sign(scalers), 1.0)
        study = Study(problem, settings_of(prob.driver), rows, signs)

        def values(outcome: Outcome) -> Vector:
            return outcome.scores / (signs * scalers) - layout.adder[rows]

        def show(label: str, outcome: Outcome) -> None:
            if prob.driver.options["disp"]:
                print(_line(label, values(outcome), outcome), flush=True)

        def on_extreme(number: int, outcome: Outcome) -> None:
            show(f"end {number + 1}", outcome)
            _check_extreme(names[number], outcome)

        if prob.driver.options["disp"]:
            titles = "".join(f" {shorten(name, COLUMN_WIDTH):>{COLUMN_WIDTH}}" for name in names)
            print(f"{'point':>7}{titles} sweeps status")
        for outcome in trace(study, shares, on_extreme):
            outcomes.append(outcome)
            show(f"{len(outcomes)}/{len(shares)}", outcome)
            if outcome.solution.status is Status.INTERRUPTED:
                break
    return Front(
        objectives=dict(zip(names, np.transpose([*map(values, outcomes)]), strict=True)),
        designs=tuple(outcome.solution.design for outcome in outcomes),
        statuses=tuple(outcome.solution.status for outcome in outcomes),
        messages=tuple(outcome.solution.message for outcome in outcomes),
    )


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _check(prob: om.Problem, names: list[str], maximized: list[str], points: int) -> None:
    if not isinstance(prob.driver, MaestroDriver):
        raise ValueError("pareto needs a MaestroDriver: set prob.driver = MaestroDriver().")
    if prob.comm.size > 1:
        raise RuntimeError("pareto runs on one process only. Start it without mpirun.")
    if len(names) < 2 or len(set(names)) < len(names):
        raise ValueError(f"pareto: 'objectives' needs two or more different names, not {names}.")
    if strangers := [name for name in maximized if name not in names]:
        raise ValueError(f"pareto: 'maximize' names {strangers}. Choose from {names}.")
    if not isinstance(points, Integral) or points < 2:
        raise ValueError(f"pareto: 'points' must be a whole number >= 2, not {points!r}.")
    if prob.driver.options["checkpoint"] is not None:
        raise ValueError("pareto cannot be resumed. Set the option 'checkpoint' to None.")


def _check_extreme(name: str, outcome: Outcome) -> None:
    """An end that is feasible marks out a range, even if it is not known to be optimal."""
    solution = outcome.solution
    if solution.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if solution.status is Status.UNBOUNDED or not outcome.feasible:
        raise RuntimeError(
            f"pareto: the front has no end at the best '{name}', because that solve ended as "
            f"'{solution.status}'. {solution.message}"
        )


def _line(label: str, values: Vector, outcome: Outcome) -> str:
    cells = "".join(f" {value:{COLUMN_WIDTH}.7g}" for value in values)
    return f"{label:>7}{cells} {outcome.sweeps:6d} {outcome.solution.status}"
