"""Draws a suite's results. Only this file needs Matplotlib."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.runs import Results
from benchmarks.scores import Scores

WIDEST_FACTOR = 16


def factors(scores: Scores, count: str, solvers: list[str]) -> dict[str, np.ndarray]:
    """Return each solver's count over the lowest count of any, on the problems that it solved."""
    found = {solver: [] for solver in solvers}
    for name, runs in scores.results.items():
        costs = {s: max(1, getattr(runs[s], count)) for s in solvers if scores.solves(s, name)}
        for solver, cost in costs.items():
            found[solver].append(cost / min(costs.values()))
    return {solver: np.sort(ratios) for solver, ratios in found.items()}


def profiles(scores: Scores, folder: Path, title: str, solvers: list[str]) -> None:
    """Save Dolan and Moré's performance profiles of values, and of derivatives if any are used."""
    runs = [each[solver] for each in scores.results.values() for solver in solvers]
    counts = ["values", "derivatives"] if any(run.derivatives for run in runs) else ["values"]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, len(counts), sharey=True, squeeze=False)[0]
    reach = np.geomspace(1, WIDEST_FACTOR, 400)
    ticks = 2 ** np.arange(int(np.log2(WIDEST_FACTOR)) + 1)
    for axes, count in zip(panels, counts, strict=True):
        curves = factors(scores, count, solvers).items()
        for (solver, ratios), style in zip(curves, ("-", "--", ":", "-.", "--"), strict=False):
            share = 100 * np.searchsorted(ratios, reach, side="right") / len(scores.results)
            axes.plot(reach, share, style, drawstyle="steps-post", label=solver, linewidth=2)
        axes.set(xscale="log", xlim=(1, WIDEST_FACTOR), ylim=(0, 100), title=count.capitalize())
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.set_xlabel("Cost, as a multiple of the cheapest solver's")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(f"Solved, % of {len(scores.results)} problems")
    panels[-1].legend(loc="lower right")
    _save(figure, folder, title)


def costs(
    results: Results,
    solves: Callable[[str, str], bool],
    counts: dict[str, str],
    folder: Path,
    title: str,
) -> None:
    """Save a row of marks for each problem: filled where `solves(solver, problem)`, else hollow.

    `counts` gives each panel's label, by the attribute of a run that it shows.
    """
    figure = Figure(figsize=(9, 1.2 + 0.2 * len(results)), layout="constrained")
    panels = figure.subplots(1, len(counts), sharey=True, squeeze=False)[0]
    solvers = Scores(results).solvers
    for axes, (count, label) in zip(panels, counts.items(), strict=True):
        for number, (solver, marker) in enumerate(zip(solvers, "osD^v", strict=False)):
            spent = [getattr(runs[solver], count) or np.nan for runs in results.values()]
            color = f"C{number}"
            fills = [color if solves(solver, name) else "none" for name in results]
            style = {"marker": marker, "edgecolors": color, "zorder": 9 - number}
            axes.scatter(spent, range(len(results)), facecolors=fills, **style)
            axes.scatter([], [], color=color, marker=marker, label=solver)
        axes.set(xscale="log", xlabel=label, ylim=(len(results) - 0.5, -0.5))
        axes.set_yticks(range(len(results)), list(results), fontsize="small")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=len(solvers))
    _save(figure, folder, title)


def _save(figure: Figure, folder: Path, title: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    name = "-".join(re.findall(r"\w+", title.lower()))
    figure.savefig(folder / f"{name}.png", dpi=100)
