"""How numbers, names and limits are written, so that the summary and the page agree."""

from collections.abc import Sequence

from openmdao_maestro.core.solution import Limit, Repair, Solution

RELATIONS = {"lower": ">=", "upper": "<=", "equals": "="}
MOST_NAMES = 6  # in one sentence
REPAIR_TITLES = ["of", "with respect to", "model", "differences", "entries"]


def shorten(name: str, width: int) -> str:
    """Return a name on one line and at most `width` long, keeping both of its ends."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    if len(name) <= width:
        return name
    head = (width - 2) // 3  # paths differ most at their end
    return f"{name[:head]}..{name[head + 2 - width :]}"


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 sweep" or "1,200 sweeps"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """Return the first few names in quotes, and how many more there are."""
    shown = ", ".join(f"'{name}'" for name in names[:MOST_NAMES])
    return shown + f" and {len(names) - MOST_NAMES:,} more" * (len(names) > MOST_NAMES)


def cost(solution: Solution) -> str:
    """Return what the run took, in sweeps, model runs and linearizations."""
    if not solution.history:
        return "no sweeps"
    last, blocks = solution.history[-1], solution.blocks.values()
    # The blocks' counts include what was spent after the last sweep, on explaining the ending.
    runs = max(last.runs, *(block.runs for block in blocks))
    linearizations = max(last.linearizations, *(block.linearizations for block in blocks))
    return work(last.sweep, runs, linearizations)


def work(sweeps: int, runs: int, linearizations: int) -> str:
    """Return the three counts as a phrase."""
    return (
        f"{counted(sweeps, 'sweep')}, {counted(runs, 'model run')} and "
        f"{counted(linearizations, 'linearization')}"
    )


def with_units(name: str, units: str | None) -> str:
    """Return a title, such as "span (m)"."""
    return f"{name} ({units})" if units else name


def repair_cells(repair: Repair) -> list[str]:
    """Return what goes under `REPAIR_TITLES`."""
    numbers = f"{repair.given:.5g}", f"{repair.differenced:.5g}", f"{repair.count:,}"
    return [repair.of, repair.wrt, *numbers]


def limit_cells(limit: Limit) -> list[str]:
    """Return a limit's name, owner, requirement and value."""
    units = f" {limit.units}" if limit.units else ""
    return [
        limit.label,
        "(bound)" if limit.block is None else limit.block,
        f"{RELATIONS[limit.side]} {limit.limit:.6g}{units}",
        f"{limit.value:.6g}",
    ]
