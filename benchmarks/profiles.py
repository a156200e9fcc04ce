"""Draws Dolan and Moré's performance profile."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.scores import Scores

WIDEST_FACTOR = 16


def factors(scores: Scores, count: str) -> dict[str, np.ndarray]:
    """Return each solver's count over the lowest count of any, on the problems that it solved."""
    found = {solver: [] for solver in scores.solvers}
    for name, runs in scores.results.items():
        costs = {
            s: max(1, getattr(run, count)) for s, run in runs.items() if scores.solves(s, name)
        }
        for solver, cost in costs.items():
            found[solver].append(cost / min(costs.values()))
    return {solver: np.sort(ratios) for solver, ratios in found.items()}


def draw(scores: Scores, path: Path) -> None:
    """Save the profiles of values and of derivatives, side by side."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    reach = np.geomspace(1, WIDEST_FACTOR, 400)
    ticks = 2 ** np.arange(int(np.log2(WIDEST_FACTOR)) + 1)
    for axes, count in zip(panels, ("values", "derivatives"), strict=True):
        curves = factors(scores, count).items()
        for (solver, ratios), style in zip(curves, ("-", "--", ":", "-.", "--"), strict=False):
            share = 100 * np.searchsorted(ratios, reach, side="right") / len(scores.results)
            axes.plot(reach, share, style, drawstyle="steps-post", label=solver, linewidth=2)
        axes.set(xscale="log", xlim=(1, WIDEST_FACTOR), ylim=(0, 100), title=count.capitalize())
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.set_xlabel("Cost, as a multiple of the cheapest solver's")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(f"Solved, % of {len(scores.results)} problems")
    panels[1].legend(loc="lower right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
