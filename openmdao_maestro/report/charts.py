"""The charts of the HTML report, each as an SVG element."""

import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from openmdao_maestro.arrays import Vector
from openmdao_maestro.core.problem import OBJECTIVE, DisciplineRecord
from openmdao_maestro.core.solution import SweepRecord, flat_design
from openmdao_maestro.report.canvas import BLUE, COLORS, GREEN, INK, ORANGE, RED, canvas
from openmdao_maestro.report.wording import shorten, with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH, HEIGHT = 10.5, 2.5  # inches
FLOOR = -12  # the power of ten at which zero is drawn on a logarithmic scale
HUGE = 1e300  # Matplotlib's own arithmetic overflows on larger numbers
MOST_LABELS = 60  # names along an axis; with more, some are passed over
LABEL_WIDTH = 24  # characters
ROW_HEIGHT = 0.14  # inches of heat map for each name
MOST_PANELS, PANELS_ACROSS, PANEL_HEIGHT = 12, 4, 1.35  # of the design's history
MOST_LINES = 20  # entries of one array in its panel, evenly chosen


def progress(history: Sequence[SweepRecord]) -> str:
    """Draw the objective, the optimality and the violation by sweep."""
    sweeps = np.array([record.sweep for record in history])
    objective = np.array([record.objective for record in history])
    objective[~(np.abs(objective) < HUGE)] = np.nan
    with canvas(WIDTH, HEIGHT) as figure:
        left, right = _panels(figure, "Objective", "Optimality and violation")
        left.plot(sweeps, objective, "o-", color=BLUE)
        for outcome, color in (("rejected", ORANGE), ("failed", RED)):
            chosen = np.array([record.outcome == outcome for record in history])
            if chosen.any():
                left.plot(sweeps[chosen], objective[chosen], "X", ms=8, c=color, label=outcome)
                left.legend()
        for name, color in (("optimality", BLUE), ("violation", GREEN)):
            powers = _powers([getattr(record, name) for record in history])
            right.plot(sweeps, powers, "o-", color=color, label=name)
        _label_powers(right)
        right.legend(loc="lower left")
        return _svg(figure)


def blocks(history: Sequence[SweepRecord]) -> str:
    """Draw each block's violation and radius by sweep: as lines, or as heat maps if many."""
    names = list(history[-1].blocks)
    sweeps = [record.sweep for record in history]
    violations = _powers([[record.blocks[n].violation for record in history] for n in names])
    radii = _powers([[record.blocks[n].radius for record in history] for n in names])
    violations[[name == OBJECTIVE for name in names]] = np.nan
    crowded = len(names) > len(COLORS)
    height = 1 + ROW_HEIGHT * min(len(names), MOST_LABELS) if crowded else HEIGHT

    with canvas(WIDTH, max(height, HEIGHT)) as figure:
        panels = _panels(figure, "Violation", "Trust radius")
        for axes, powers, shades in zip(
            panels, (violations, radii), ("Oranges", "Blues"), strict=True
        ):
            if crowded:
                extent = (sweeps[0] - 0.5, sweeps[-1] + 0.5, len(names) - 0.5, -0.5)
                image = axes.imshow(
                    powers, shades, aspect="auto", extent=extent, interpolation="none"
                )
                _label_powers(figure.colorbar(image, aspect=40).ax)
                axes.set_yticks([])
                axes.grid(False)
                continue
            _lines(axes, sweeps, dict(zip(names, powers, strict=True)))
        if crowded:
            rows = range(0, len(names), -(-len(names) // MOST_LABELS))
            panels[0].set_yticks(rows, [shorten(names[row], LABEL_WIDTH) for row in rows], size=7.5)
        else:
            figure.legend(handles=panels[1].lines, loc="outside lower center", ncols=4)
        return _svg(figure)


def couplings(history: Sequence[SweepRecord]) -> str:
    """Draw the runs and the errors of the coupled disciplines whose errors were largest."""
    records = {
        name: [record.disciplines.get(name, DisciplineRecord(0, 0.0)) for record in history]
        for name in history[-1].disciplines
    }
    worst = sorted(records, key=lambda name: -max(each.error for each in records[name]))
    shown = {name: records[name] for name in records if name in worst[: len(COLORS)]}
    sweeps = [record.sweep for record in history]
    with canvas(WIDTH, HEIGHT) as figure:
        left, right = _panels(figure, "Coupling error", "Discipline runs")
        errors = {name: _powers([each.error for each in line]) for name, line in shown.items()}
        _lines(left, sweeps, errors)
        for line, color in zip(shown.values(), COLORS, strict=False):
            right.plot(sweeps, [each.runs for each in line], "o-", color=color)
        figure.legend(handles=left.lines, loc="outside lower center", ncols=4)
        return _svg(figure)


def design(positions: dict[str, Vector]) -> str:
    """Draw every entry of the design between its bounds, which are at 0 and 1."""
    whole = np.concatenate(list(positions.values()))
    edges = np.cumsum([0, *(part.size for part in positions.values())])
    with canvas(WIDTH, HEIGHT) as figure:
        axes = figure.subplots()
        on_bound = (whole == 0) | (whole == 1)
        size = float(np.clip(120 / np.sqrt(whole.size), 1.2, 5))  # points; keeps the ink the same
        for chosen, color in ((~on_bound, BLUE), (on_bound, ORANGE)):
            axes.plot(
                np.flatnonzero(chosen), whole[chosen], "o", ms=size, mew=0, c=color, rasterized=True
            )
        axes.set_yticks([0, 1], ["lower", "upper"])
        axes.set(
            ylim=(-0.05, 1.05), xlim=(-1, whole.size), xlabel="entries of the design, in order"
        )
        for name, start, stop in zip(positions, edges, edges[1:], strict=False):
            room = 150 * (stop - start) // whole.size  # about 150 characters span the chart
            if room >= 8:
                axes.axvline(start - 0.5, color=INK, linewidth=0.4)
                axes.text((start + stop) / 2, 1.08, shorten(name, room), ha="center")
        return _svg(figure)


def design_history(
    history: Sequence[SweepRecord],
    bounds: Mapping[str, tuple[Vector, Vector]],
    units: Mapping[str, str | None],
) -> str:
    """Draw the design variables that moved most by sweep, each in a panel of its own."""
    sweeps, designs = [each.sweep for each in history], np.array([*map(flat_design, history)])
    designs[~(np.abs(designs) < HUGE)] = 0.0
    edges = np.cumsum([lower.size for lower, _ in bounds.values()])
    paths = dict(zip(bounds, np.split(designs, edges[:-1], axis=1), strict=True))
    moves = {name: np.ptp(p, axis=0).max() / (np.abs(p).max() or 1.0) for name, p in paths.items()}
    chosen = set(sorted(paths, key=lambda name: -moves[name])[:MOST_PANELS])
    rows = -(-len(chosen) // PANELS_ACROSS)
    with canvas(WIDTH, PANEL_HEIGHT * rows) as figure:
        for place, name in enumerate((name for name in paths if name in chosen), start=1):
            axes, path = figure.add_subplot(rows, PANELS_ACROSS, place), paths[name]
            entries = slice(None, None, -(-path.shape[1] // MOST_LINES))
            axes.plot(sweeps, path[:, entries], color=BLUE, lw=1.5 if path.shape[1] == 1 else 0.7)
            axes.set_ylim(axes.get_ylim())  # a bound that is far away is left out
            for bound in np.unique(np.array(bounds[name])[:, entries]):
                if abs(bound) < HUGE:
                    axes.axhline(bound, color=ORANGE, linestyle="--", linewidth=0.8)
            axes.set_title(with_units(shorten(name, LABEL_WIDTH), units.get(name)), size=9)
            axes.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=5)
            axes.locator_params(axis="y", nbins=3)
        return _svg(figure)


def _lines(axes: "Axes", sweeps: list[int], powers: dict[str, Vector]) -> None:
    """Draw a line for each block. Earlier ones have larger dots, which show under later ones."""
    sizes = np.linspace(3, 3 + 1.5 * (len(powers) - 1), len(powers))[::-1]
    for (name, line), color, size in zip(powers.items(), COLORS, sizes, strict=False):
        label = f" {shorten(name, LABEL_WIDTH)}"  # without the space, "_name" would be hidden
        axes.plot(sweeps, line, "o-", c=INK if name == OBJECTIVE else color, ms=size, label=label)
    _label_powers(axes)


def _panels(figure: "Figure", *titles: str) -> list["Axes"]:
    """Return charts side by side, each against the sweep."""
    panels = list(figure.subplots(1, len(titles), sharex=True, gridspec_kw={"wspace": 0.06}))
    for axes, title in zip(panels, titles, strict=True):
        axes.set(title=title, xlabel="sweep")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    return panels


def _powers(values: Sequence[float] | Sequence[Sequence[float]]) -> Vector:
    """Return logarithms. Unlike a logarithmic axis, they can show a zero, and survive all NaN."""
    powers = np.log10(np.maximum(values, 10.0**FLOOR))
    return np.where(np.isfinite(powers), powers, np.nan)


def _label_powers(axes: "Axes") -> None:
    low, high = axes.get_ylim()
    if high - low < 2:  # make room for two whole powers
        axes.set_ylim(np.floor(low) - 0.05, np.ceil(high) + 0.05)
    axes.locator_params(axis="y", integer=True, nbins=8, steps=[1, 2, 3, 4, 6, 10])
    axes.yaxis.set_major_formatter(lambda power, _: _power_label(round(power)))


def _power_label(power: int) -> str:
    if power < FLOOR:
        return ""
    if power == FLOOR:
        return f"≤1e{FLOOR}"
    return f"{10.0**power:g}" if abs(power) < 3 else f"1e{power}"


def _svg(figure: "Figure") -> str:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    whole = text.getvalue()
    return whole[whole.index("<svg") :]
