"""Random ways to write a small problem that cannot move its answer."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from benchmarks.program import Program, dense_pattern


@dataclass(frozen=True)
class Reworded:
    """A program, and the way from its variables back to those of the one before."""

    program: Program
    back: Callable[[np.ndarray], np.ndarray] = lambda x: x


def reword(program: Program, ways: Iterable[str], random: Generator) -> Reworded:
    """Apply some of `REWORDINGS`, in that list's order."""
    effects = program.gradient(program.start) * np.maximum(1, np.abs(program.start))
    steps, slope = [Reworded(program)], np.abs(effects).max() or 1.0
    for way in sorted(ways, key=REWORDINGS.index):
        change = partial(_NEW_COSTS[way], slope=slope) if way in _NEW_COSTS else _NEW_FORMS[way]
        steps.append(change(steps[-1].program, random))

    def back(x):
        for step in reversed(steps):
            x = step.back(x)
        return x

    return Reworded(steps[-1].program, back)


def _decades(random: Generator, least: float, most: float, size: int | None = None):
    return 10 ** random.uniform(least, most, size)


def _signs(random: Generator, size: int | None = None):
    return random.choice([-1.0, 1.0], size)


def _with(program: Program, values: Callable, jacobian: Callable, **changes) -> Program:
    program = replace(program, values=values, slopes=lambda x: jacobian(x).ravel(), **changes)
    return replace(program, pattern=dense_pattern(*program.shape))


def _mapped(program: Program, order, factor=1.0, offset=0.0) -> Reworded:
    """Let the new variables be factor * x[order] + offset."""
    inverse = np.argsort(order)
    sides = factor * program.lower[order] + offset, factor * program.upper[order] + offset

    def back(y):
        return np.clip(((y - offset) / factor)[inverse], program.lower, program.upper)

    new = _with(
        program,
        lambda y: program.values(back(y)),
        lambda y: program.dense_jacobian(back(y))[:, order] / factor,
        start=factor * program.start[order] + offset,
        lower=np.minimum(*sides),
        upper=np.maximum(*sides),
    )
    return Reworded(new, back)


def _rows(program: Program, picks, factor=1.0, offset=0.0) -> Program:
    """Let the new rows be factor * row[picks] + offset, the objective's last."""
    rows = np.append(picks, program.linear.size).astype(int)
    factor, offset = np.broadcast_to(factor, rows.shape), np.broadcast_to(offset, rows.shape)
    sides = [
        factor[:-1] * side[rows[:-1]] + offset[:-1]
        for side in (program.row_lower, program.row_upper)
    ]
    return _with(
        program,
        lambda x: factor * program.values(x)[rows] + offset,
        lambda x: factor[:, None] * program.dense_jacobian(x)[rows],
        row_lower=np.minimum(*sides),
        row_upper=np.maximum(*sides),
        linear=program.linear[rows[:-1]],
    )


def _more_rows(program: Program, matrix, lower, upper, linear: bool) -> Program:
    """Add the rows lower <= matrix @ x <= upper."""
    return _with(
        program,
        lambda x: np.insert(program.values(x), -1, matrix @ x),
        lambda x: np.insert(program.dense_jacobian(x), -1, matrix, axis=0),
        row_lower=np.append(program.row_lower, lower),
        row_upper=np.append(program.row_upper, upper),
        linear=np.append(program.linear, np.full(len(matrix), linear)),
    )


def _more_variables(program, start, lower, upper, cost, slope, best=None, columns=None) -> Reworded:
    """Add variables with a cost of their own. An answer counts only if they end near `best`."""
    size, start = program.start.size, np.atleast_1d(start)
    columns = np.zeros((program.linear.size, start.size)) if columns is None else columns

    def back(x):
        astray = best is not None and np.abs(x[size:] - best).max() > 1e-4
        return x[:size] * (np.nan if astray else 1.0)

    new = _with(
        program,
        lambda x: program.values(x[:size]) + np.append(columns @ x[size:], np.sum(cost(x[size:]))),
        lambda x: np.hstack(
            [program.dense_jacobian(x[:size]), np.vstack([columns, slope(x[size:]) + 0 * start])]
        ),
        start=np.append(program.start, start),
        lower=np.append(program.lower, lower + 0 * start),
        upper=np.append(program.upper, upper + 0 * start),
    )
    return Reworded(new, back)


def _slacks(
    program: Program, random: Generator, slope: float, count: int, columns=None
) -> Reworded:
    price = slope * _decades(random, 3, 7) * _decades(random, 0, 1, count)
    start, upper = random.choice([0.0, 0.01, 1.0, 10.0]), random.choice([10.0, 1e3, np.inf])
    return _more_variables(
        program, np.full(count, start), 0.0, upper, lambda s: price * s, lambda _: price, 0, columns
    )


def _dear_slacks(program: Program, random: Generator, slope: float) -> Reworded:
    return _slacks(program, random, slope, random.integers(1, 4))


def _elastic_rows(program: Program, random: Generator, slope: float) -> Reworded:
    """Let a dear slack relax each limit of up to three rows."""
    each = np.eye(program.linear.size)
    chosen = each[random.permutation(len(each))[:3]].any(axis=0)
    below, above = (chosen & np.isfinite(side) for side in (program.row_lower, program.row_upper))
    columns = np.hstack([each[:, below], -each[:, above]])
    count = columns.shape[1]
    return _slacks(program, random, slope, count, columns) if count else Reworded(program)


def _stiff_term(program: Program, random: Generator, slope: float) -> Reworded:
    """Add a penalty that starts huge and ends at zero."""
    weight, best = slope * _decades(random, 2, 7), random.uniform(0, 3)
    return _more_variables(
        program,
        best + _signs(random),
        -np.inf,
        np.inf,
        lambda z: weight * (z - best) ** 2,
        lambda z: 2 * weight * (z - best),
        best,
    )


def _idle_variables(program: Program, random: Generator) -> Reworded:
    start = random.choice([0, 1], 2) * _decades(random, -3, 6, 2)
    return _more_variables(program, start, -1e7, random.choice([1e7, np.inf]), *[np.zeros_like] * 2)


def _fixed_variable(program: Program, random: Generator, slope: float) -> Reworded:
    """Add a steep variable that its bounds, or an equality, hold at its start."""
    value, price = _decades(random, -1, 3), slope * _decades(random, 0, 7)
    costs = lambda z: price * (z - value), lambda _: price
    if random.random() < 0.5:
        return _more_variables(program, value, value, value, *costs)
    more = _more_variables(program, value, -np.inf, np.inf, *costs, value)
    row = np.eye(more.program.start.size)[-1:]
    return replace(more, program=_more_rows(more.program, row, value, value, random.random() < 0.5))


def _bounds_as_rows(program: Program, random: Generator) -> Reworded:
    """Repeat the bounds as constraints."""
    bounded = np.isfinite(program.lower) | np.isfinite(program.upper)
    rows = np.eye(bounded.size)[bounded], program.lower[bounded], program.upper[bounded]
    return Reworded(_more_rows(program, *rows, random.random() < 0.5))


def _repeated_rows(program: Program, random: Generator) -> Reworded:
    count = program.linear.size
    again = random.integers(count, size=random.integers(1, 4)) if count else []
    factor = np.concatenate([np.ones(count), random.choice([1, -1, 3.7], len(again)), [1]])
    return Reworded(_rows(program, np.append(np.arange(count), again), factor))


def _split_equalities(program: Program, _: Generator) -> Reworded:
    """Write each equality as two inequalities."""
    count, equal = program.linear.size, program.row_lower == program.row_upper
    twice = _rows(program, np.append(np.arange(count), np.flatnonzero(equal)))
    lower = np.append(program.row_lower, np.full(equal.sum(), -np.inf))
    upper = np.append(np.where(equal, np.inf, program.row_upper), program.row_upper[equal])
    return Reworded(replace(twice, row_lower=lower, row_upper=upper))


def _far_row(program: Program, random: Generator) -> Reworded:
    """Add a limit that is never approached."""
    row = random.normal(size=(1, program.start.size)) * _decades(random, -3, 6)
    limit = np.abs(row).sum() * _decades(random, 7, 12)
    return Reworded(_more_rows(program, row, -np.inf, limit, False))


def _loose_bounds(program: Program, random: Generator) -> Reworded:
    far = max(1, np.abs(program.start).max()) * _decades(random, 4, 18)
    lower, upper = (np.clip(side, -far, far) for side in (program.lower, program.upper))
    return Reworded(replace(program, lower=lower, upper=upper))


def _variable_offsets(program: Program, random: Generator) -> Reworded:
    """Count from another zero, as kelvins do, or from the start."""
    size = program.start.size
    far = _decades(random, 0, 5, size) * _signs(random, size) * random.choice([0, 1], size)
    offset = far if random.random() < 0.75 else -program.start
    return _mapped(program, np.arange(size), offset=offset)


def _row_offsets(program: Program, random: Generator) -> Reworded:
    count = program.linear.size
    offset = np.append(_decades(random, 0, 6, count) * _signs(random, count), 0)
    return Reworded(_rows(program, np.arange(count), offset=offset))


def _cost_offset(program: Program, random: Generator) -> Reworded:
    count = program.linear.size
    offset = np.append(np.zeros(count), _decades(random, 2, 8) * _signs(random))
    return Reworded(_rows(program, np.arange(count), offset=offset))


def _variable_units(program: Program, random: Generator) -> Reworded:
    size = program.start.size
    return _mapped(program, np.arange(size), _decades(random, -4, 4, size) * _signs(random, size))


def _row_units(program: Program, random: Generator) -> Reworded:
    count = program.linear.size
    factor = np.append(_decades(random, -6, 4, count) * _signs(random, count), 1)
    return Reworded(_rows(program, np.arange(count), factor))


def _cost_units(program: Program, random: Generator) -> Reworded:
    count = program.linear.size
    factor = np.append(np.ones(count), _decades(random, -9, 9))
    return Reworded(_rows(program, np.arange(count), factor))


def _order(program: Program, random: Generator) -> Reworded:
    """Shuffle the variables and the rows, and cut those into other blocks."""
    shuffled = _rows(program, random.permutation(program.linear.size))
    shuffled = replace(shuffled, blocks=int(random.integers(1, 4)))
    return _mapped(shuffled, random.permutation(program.start.size))


# These are given the size of the objective's own slopes, to set their prices by.
_NEW_COSTS = {
    "elastic rows": _elastic_rows,
    "dear slacks": _dear_slacks,
    "stiff term": _stiff_term,
    "fixed variable": _fixed_variable,
}
_NEW_FORMS = {
    "idle variables": _idle_variables,
    "bounds as rows": _bounds_as_rows,
    "repeated rows": _repeated_rows,
    "split equalities": _split_equalities,
    "far row": _far_row,
    "loose bounds": _loose_bounds,
    "variable offsets": _variable_offsets,
    "row offsets": _row_offsets,
    "cost offset": _cost_offset,
    "variable units": _variable_units,
    "row units": _row_units,
    "cost units": _cost_units,
    "order": _order,
}
REWORDINGS = [*_NEW_COSTS, *_NEW_FORMS]
