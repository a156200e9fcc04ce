"""The HTML report: one file, with no scripts, that needs no network."""

import os
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np

from openmdao_maestro.arrays import Vector
from openmdao_maestro.core.problem import OBJECTIVE
from openmdao_maestro.core.solution import Limit, Solution
from openmdao_maestro.report import charts
from openmdao_maestro.report.wording import cost, counted, limit_cells

OPEN_ROWS = 20  # of a table; the rest are folded away, where a browser need not lay them out
MOST_ROWS = 10_000  # of a table, folded ones included; keeps the file to a few megabytes
MOST_LISTED = 4  # entries of an array that are written out; a longer one gives its range
MARK_STEP = 2  # percent of a gauge between distinct marks, which is about a mark's width
ON_BOUND = 1e-9  # relative; allows for the round-off of scaling a bound and scaling it back


def write_page(solution: Solution, path: str | os.PathLike[str]) -> Path:
    """Write a run's report as one HTML file that works offline.

    Args:
        solution: The outcome of a run, however it ended.
        path: The file to write. Missing folders are made.

    Returns:
        The file's path.

    Raises:
        ImportError: If Matplotlib, the `plot` extra, is not installed.
    """
    sections = [_verdict, _conflicts, _progress, _blocks, _couplings, _design, _active_limits]
    body = "\n".join(section(solution) for section in sections)
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>MAESTRO: {solution.status.value}</title>\n"
        f"<style>{style}</style></head>\n<body>\n{body}\n</body></html>\n",
        encoding="utf-8",
    )
    return path


def _verdict(solution: Solution) -> str:
    figures = {
        "Objective": f"{solution.objective:.8g}",
        "Violation": f"{solution.violation:.2g}",
        "Optimality": f"{solution.optimality:.2g}",
    }
    tiles = "".join(
        f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in figures.items()
    )
    return (
        f'<header class="{"success" if solution.success else "failure"}"><div>'
        f"<small>MAESTRO, after {cost(solution)}</small>"
        f"<h1>{solution.status.value.capitalize()}</h1>"
        f"<p>{escape(solution.message)}</p></div><dl>{tiles}</dl></header>"
    )


def _conflicts(solution: Solution) -> str:
    if not solution.conflicts:
        return ""
    note = "These limits cannot all be met. The values are those of the least violation reached."
    return _section("Conflicts", note, _limits(solution.conflicts, priced=False))


def _progress(solution: Solution) -> str:
    if not solution.history:
        return ""
    note = "The objective is in model units, and the violation in driver scaling."
    return _section("Progress", note, charts.progress(solution.history))


def _blocks(solution: Solution) -> str:
    rows = [
        _cells([name, block.method])
        + _cells(
            [
                "" if name == OBJECTIVE else f"{block.violation:.2g}",
                f"{block.radius:.3g}",
                *map(str, (block.substeps, block.fallbacks, block.runs, block.linearizations)),
                *[str(block.discipline_runs)] * bool(solution.disciplines),
            ]
        )
        for name, block in solution.blocks.items()
    ]
    header = ["Block", "Method", "Violation", "Radius"]
    header += ["Substeps", "Fallbacks", "Runs", "Linearizations"]
    header += ["Discipline runs"] * bool(solution.disciplines)
    note = "In sweep order. A fallback is a substep that the safeguard had to replace."
    chart = charts.blocks(solution.history) if solution.history else ""
    return _section("Blocks", note, chart + _table("blocks", header, rows))


def _couplings(solution: Solution) -> str:
    if not solution.disciplines:
        return ""
    history = [record for record in solution.history if record.disciplines]
    worst = {
        name: max((r.disciplines[name].error for r in history if name in r.disciplines), default=0)
        for name in solution.disciplines
    }
    rows = [
        _cells([name, str(each.runs), f"{worst[name]:.2g}"])
        for name, each in solution.disciplines.items()
    ]
    note = (
        "An error is how far a discipline's couplings were left from agreement, beside their size."
    )
    chart = charts.couplings(history) if any(worst.values()) else ""
    table = _table("couplings", ["Discipline", "Runs", "Largest error"], rows)
    return _section("Couplings", escape(" ".join([note, *solution.notes])), chart + table)


def _design(solution: Solution) -> str:
    positions = {
        name: _positions(values, *solution.bounds[name]) for name, values in solution.design.items()
    }
    rows = []
    for name, values in solution.design.items():
        lower, upper = solution.bounds[name]
        label = name if values.size == 1 else f"{name} ({values.size:,})"
        before = _cells([label, _values(values), _values(np.unique(lower))])
        rows.append(before + _gauge(positions[name]) + _cells([_values(np.unique(upper))]))

    whole = np.concatenate([np.empty(0), *positions.values()])
    note = (
        f"{counted(whole.size, 'variable')}, in model units. "
        f"{np.isin(whole, (0, 1)).sum():,} on a bound, in orange."
    )
    if np.isnan(whole).any():
        note += f" {np.isnan(whole).sum():,} not drawn, for want of two bounds or of a value."
    chart = charts.design(positions) if np.isfinite(whole).sum() > OPEN_ROWS else ""
    header = ["Variable", "Value", "Lower", "", "Upper"]
    return _section("Design", note, chart + _table("design", header, rows))


def _active_limits(solution: Solution) -> str:
    if not solution.active_limits:
        return ""
    note = (
        "A price is the change in the objective per unit increase of the limit. "
        "The dearest come first, units aside."
        if solution.success
        else "At the best point found. Only a run that converged has prices."
    )
    return _section("Active limits", note, _limits(solution.active_limits, solution.success))


def _limits(limits: Sequence[Limit], priced: bool) -> str:
    rows = [_cells(limit_cells(limit) + [f"{limit.price:.5g}"] * priced) for limit in limits]
    return _table("limits", ["Name", "Block", "Limit", "Value"] + ["Price"] * priced, rows)


def _positions(values: Vector, lower: Vector, upper: Vector) -> Vector:
    """Return 0 on the lower bound, 1 on the upper, and NaN where there is no scale between."""
    with np.errstate(all="ignore"):
        width = upper - lower
        positions = np.where(np.isfinite(width), np.clip((values - lower) / width, 0, 1), np.nan)
        slack = ON_BOUND * np.where(np.isfinite(width), width, np.abs(values))
        positions[np.abs(upper - values) <= slack] = 1
        positions[np.abs(values - lower) <= slack] = 0
    return np.where(np.isfinite(values), positions, np.nan)


def _gauge(positions: Vector) -> str:
    """Return a cell with a mark wherever a variable has an entry."""
    inside = positions[(positions > 0) & (positions < 1)]
    percents = np.unique(np.round(100 * inside / MARK_STEP)) * MARK_STEP
    marks = [f'<i style="left:{percent:.0f}%"></i>' for percent in percents]
    marks += [f'<b style="left:{end:.0%}"></b>' for end in (0, 1) if end in positions]
    return f'<td><div class="gauge">{"".join(marks)}</div></td>' if marks else "<td></td>"


def _values(values: Vector) -> str:
    if values.size > MOST_LISTED:
        return f"{values.min():.4g} to {values.max():.4g}"
    return ", ".join(f"{value:.6g}" for value in values)


def _cells(texts: Sequence[str]) -> str:
    return "".join(f"<td>{escape(text)}</td>" for text in texts)


def _table(kind: str, header: Sequence[str], rows: Sequence[str]) -> str:
    """Return a table's first rows, with the rest folded away below them."""
    titles = "".join(f"<th>{title}</th>" for title in header)

    def part(chosen: Sequence[str]) -> str:
        lines = "".join(f"<tr>{row}</tr>\n" for row in chosen)
        return f'<table class="{kind}"><tr>{titles}</tr>\n{lines}</table>'

    text = part(rows[:OPEN_ROWS])
    if folded := rows[OPEN_ROWS:MOST_ROWS]:
        text += f"<details><summary>{len(folded):,} more</summary>{part(folded)}</details>"
    if len(rows) > MOST_ROWS:
        text += f"<p>Another {len(rows) - MOST_ROWS:,} are in the solution only.</p>"
    return text


def _section(title: str, note: str, content: str) -> str:
    return f"<section><h2>{title}</h2><p>{note}</p>\n{content}</section>"
