"""The text that a run prints: one line a sweep, and a closing summary."""

import math
import textwrap
from collections.abc import Sequence

from openmdao_maestro.core.problem import OBJECTIVE
from openmdao_maestro.core.solution import Limit, Solution, SweepRecord
from openmdao_maestro.report.wording import REPAIR_TITLES, cost, limit_cells, repair_cells, shorten

HEADER_EVERY = 25  # lines, so that a header is always on the screen
MOST_COLUMNS = 4  # blocks with a column each; more would wrap in a terminal
MOST_MARKS = 50  # characters in the strip that stands in for the columns
COLUMN_WIDTH = 12  # holds the usual names of disciplines, such as "aerodynamics"
CELL_WIDTH = 40  # of a name in the summary
TEXT_WIDTH = 100
MOST_ROWS = 10  # of a table in the summary; the solution holds them all


class LiveTable:
    """Prints one line a sweep, with each block's violation.

    Up to four blocks get a column each. More get one character each, and the worst is named.
    Coupled disciplines that may be left open get one character each too.
    """

    def __init__(self, with_couplings: bool = False) -> None:
        self._lines, self._with_couplings = 0, with_couplings

    def show(self, record: SweepRecord) -> None:
        """Print a sweep's line, under a header if one is due."""
        violations = {
            name: block.violation for name, block in record.blocks.items() if name != OBJECTIVE
        }
        crowded = len(violations) > MOST_COLUMNS
        titles, cells = _strip(violations) if crowded else _columns(violations)
        if crowded and self._lines == 0:
            print(_legend(list(violations)))
        if self._with_couplings and record.disciplines:
            errors = {name: each.error for name, each in record.disciplines.items()}
            more = _strip(errors, "couplings")
            width = len(titles) - len("worst") + 2 * COLUMN_WIDTH if crowded else 0
            titles, cells = titles.ljust(width) + more[0], cells.ljust(width) + more[1]
            if self._lines == 0:
                print(_legend(list(errors), "coupled discipline", "Relative errors"))
        if self._lines % HEADER_EVERY == 0:
            print(
                f"sweep      objective violation optimality     step  runs  lins outcome  {titles}"
            )
        self._lines += 1
        print(
            f"{record.sweep:5d} {record.objective:14.7g} {record.violation:9.2e} "
            f"{record.optimality:10.2e} {record.step:8.1e} {record.runs:5d} "
            f"{record.linearizations:5d} {record.outcome:9s}{cells}",
            flush=True,  # a log file must be current when the job is killed
        )


def _columns(violations: dict[str, float]) -> tuple[str, str]:
    """Return the header and the line of a few blocks."""
    titles = cells = ""
    for name, violation in violations.items():
        title = shorten(name, COLUMN_WIDTH).rjust(len("1.0e-00"))
        titles += f" {title}"
        cells += " " + (f"{violation:.1e}" if violation else "0").rjust(len(title))
    return titles, cells


def _strip(violations: dict[str, float], title: str = "blocks") -> tuple[str, str]:
    """Return the header and the line of many blocks."""
    values = [math.inf if math.isnan(value) else value for value in violations.values()]
    share = math.ceil(len(values) / MOST_MARKS)
    marks = "".join(_mark(max(values[i : i + share])) for i in range(0, len(values), share))
    worst = list(violations)[values.index(max(values))] if any(values) else ""
    width = max(len(marks), len(title))
    return f" {title:{width}} worst", f" {marks:{width}} {shorten(worst, 2 * COLUMN_WIDTH)}"


def _mark(violation: float) -> str:
    """Return the number of decimals to which a block holds, as one character."""
    if violation < 1e-9:
        return "."
    return "#" if violation >= 1 else str(math.ceil(-math.log10(violation)))


def _legend(names: list[str], kind: str = "block", figures: str = "Violations") -> str:
    share = math.ceil(len(names) / MOST_MARKS)
    each = (
        f"one mark a {kind}" if share == 1 else f"one mark for the worst of every {share} {kind}s"
    )
    first, last = shorten(names[0], CELL_WIDTH), shorten(names[-1], CELL_WIDTH)
    return (
        f"{len(names)} {kind}s, from {first} to {last}; {each}.\n"
        f"{figures}: # is 1 or more, a digit n is at least 1e-n, and a dot is less than 1e-9."
    )


def summary(solution: Solution) -> str:
    """Return the verdict, the cost, each block's work, and the limits that matter most."""
    verdict = (
        f"MAESTRO: {solution.status.value}, after {cost(solution)}.\n"
        f"{textwrap.fill(solution.message, TEXT_WIDTH, break_long_words=False)}\n"
        f"Objective {solution.objective:.9g}, violation {solution.violation:.2e}, "
        f"optimality {solution.optimality:.2e}."
    )
    parts = [verdict, _blocks(solution), _disciplines(solution), _cheap(solution)]
    parts += [textwrap.fill(note, TEXT_WIDTH, break_long_words=False) for note in solution.notes]
    if solution.repairs:
        rows = list(map(repair_cells, solution.repairs))
        title = "Derivatives that proved wrong, and were replaced by differences:"
        parts.append(f"{title}\n{_aligned(REPAIR_TITLES, rows, text_columns=2)}")
    if solution.conflicts:
        parts.append(_limits("These limits cannot all be met:", solution.conflicts, priced=False))
    elif solution.success and solution.active_limits:
        title = "Active limits (price: the objective's change per unit increase of the limit):"
        parts.append(_limits(title, solution.active_limits, priced=True))
    return "\n\n".join(part for part in parts if part)


def _blocks(solution: Solution) -> str:
    blocks, coupled = list(solution.blocks.items()), bool(solution.disciplines)
    if len(blocks) > MOST_ROWS:  # some will be left out: show those in trouble
        blocks.sort(key=lambda item: (item[0] != OBJECTIVE, -item[1].violation, -item[1].fallbacks))
    rows = [
        [
            name,
            block.method,
            "" if name == OBJECTIVE else f"{block.violation:.2g}",
            *map(str, (block.substeps, block.fallbacks, block.runs, block.linearizations)),
            *[str(block.discipline_runs)] * coupled,
        ]
        for name, block in blocks
    ]
    header = ["block", "method", "violation", "substeps", "fallbacks", "runs", "linearizations"]
    return _aligned(header + ["discipline runs"] * coupled, rows, text_columns=2) if rows else ""


def _disciplines(solution: Solution) -> str:
    busiest = sorted(solution.disciplines.items(), key=lambda item: -item[1].runs)
    rows = [[name, str(each.runs)] for name, each in busiest]
    return _aligned(["coupled discipline", "runs"], rows, text_columns=1) if rows else ""


def _cheap(solution: Solution) -> str:
    if not solution.extra_solves:  # a tail that proved linear was only looked at
        return ""
    rows = [[path, *map(str, calls)] for path, calls in solution.cheap_calls.items()]
    table = _aligned(["cheap component", "extra runs", "linearizations"], rows, text_columns=1)
    return f"{table}\nTheir inputs' derivatives took {solution.extra_solves} more linear solves."


def _limits(title: str, limits: Sequence[Limit], priced: bool) -> str:
    header = ["name", "block", "limit", "value"] + ["price"] * priced
    rows = [limit_cells(limit) + [f"{limit.price:.5g}"] * priced for limit in limits]
    return f"{title}\n{_aligned(header, rows, text_columns=3)}"


def _aligned(header: list[str], rows: list[list[str]], text_columns: int) -> str:
    """Return the first rows of a table, with text to the left and numbers to the right."""
    shown = [[shorten(cell, CELL_WIDTH) for cell in row] for row in [header, *rows[:MOST_ROWS]]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = [
        "".join(
            f"  {cell:{'<' if column < text_columns else '>'}{widths[column]}}"
            for column, cell in enumerate(row)
        )
        for row in shown
    ]
    if len(rows) > MOST_ROWS:
        lines.append(f"  and {len(rows) - MOST_ROWS:,} more")
    return "\n".join(lines)
