"""Tell by values whether the derivatives are wrong, and which of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from openmdao_maestro.algebra.colors import alike, colored
from openmdao_maestro.arrays import Indices, Mask, Matrix, Vector, at_keys
from openmdao_maestro.core.knowledge.differences.gauge import any_move, slope_spans
from openmdao_maestro.core.knowledge.evaluator import Evaluator
from openmdao_maestro.core.knowledge.faults import Faults
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.point import Point

# A line is at least this long, beside the variables' sizes, and so many times the length at which
# noise and curvature are equal.
SHORTEST, ABOVE_NOISE, LONGEST = 1e-5, 30.0, 0.03
# Differences are checked over a length that a solver's tolerance cannot hide.
ACROSS_SOLVERS = 1e-3
# Along this share of the line, curvature's error shrinks and a wrong slope's stays.
SHORTER = 0.3
# So many standard deviations are no accident, in one run and in a slope from two.
ONE_RUN, TWO_RUNS = 4.0, 20.0
# Beside a row's error, a part smaller than this fraction is not looked for.
MINOR = 1e-2

# Takes the rows' misses and how large noise may make them; returns the rows at fault.
Judge = Callable[[Vector, Vector], Mask]


@dataclass(frozen=True)
class Miss:
    """How the values along a line depart from the slopes.

    Attributes:
        move: The line, from the current point.
        end: Where it ends.
        rows: The rows at fault.
        errors: What wrong slopes add to each row over the line.
        bends: What curvature adds.
    """

    move: Vector
    end: Point
    rows: Mask
    errors: Vector
    bends: Vector


def line_length(known: Known) -> float:
    """Return how far to go to check the slopes, beside the variables' sizes."""
    shortest = ACROSS_SOLVERS if known.differences.whole.any() else SHORTEST
    grain = known.gauge().grain(np.ones_like(known.problem.linear))
    length = float(np.clip(ABOVE_NOISE * np.sqrt(grain), shortest, LONGEST))
    # Near a pole, slopes hold only while they change the objective by less than it ever has.
    span = slope_spans(known.problem, known.point.x, known.slopes.jacobian)[-1]
    return MINOR * known.relief / span if span * length > known.relief > 0 else length


def miss_along(known: Known, evaluator: Evaluator, move: Vector, judge: Judge) -> Miss | None:
    """Return how values contradict the slopes along a move, if they do. Most take a run or two."""
    noise = known.gauge().noise
    blur = known.differences.steps.blur_along(move)  # errors of our own are no fault
    far = _miss(known, evaluator, move, np.ones_like(known.problem.linear))
    rests = far, far - known.slopes.curvature.second_order(move)
    if not all(judge(rest, ONE_RUN * noise + blur).any() for rest in rests):
        return None
    share = 1.0  # of the move that the judge was made for
    while True:
        near = _miss(known, evaluator, SHORTER * move, np.ones_like(known.problem.linear))
        errors = (near / SHORTER - SHORTER * far) / (1 - SHORTER)
        bends, doubt = far - errors, TWO_RUNS * noise / share + blur
        if (rows := judge(errors / share, doubt + SHORTER * np.abs(bends) / share)).any():
            values = known.point.values + far + known.slopes.jacobian @ move
            return Miss(move, Point(known.point.x + move, values), rows, errors, bends)
        if not judge(errors / share, doubt).any():
            return None
        # Curvature may hide an error that matters. It fades faster, until noise hides both.
        move, far, share = SHORTER * move, near, SHORTER * share


def telling_turns(known: Known, move: Vector) -> Mask:
    """Return the rows whose slopes may be believed if they change abruptly along a move.

    Differences do so by noise too, so they count only beside a bound, where singularities lie.
    """
    problem, x = known.problem, known.point.x
    beside = (np.minimum(x - problem.lower, problem.upper - x) < np.abs(move)).any()
    return beside | ~(known.differences.rows | problem.mask(problem.approximated))


def sharply_bent(known: Known, miss: Miss, at_end: Matrix) -> Mask:
    """Return the rows whose slopes at the line's end explain the miss, as those of x ln x do."""
    turn, whole = (at_end - known.slopes.jacobian) @ miss.move, miss.errors + miss.bends
    beyond_a_parabola = turn - 2 * miss.bends
    return (whole * (turn - whole) > 0) & (miss.errors * (beyond_a_parabola - miss.errors / 2) > 0)


def any_line(known: Known, variables: Mask, length: float) -> Vector:
    """Return an arbitrary move of these variables."""
    return any_move(known.problem, known.point.x, length * known.gauge().sizes * variables)


def find_faults(known: Known, evaluator: Evaluator, miss: Miss, rows: Mask) -> Faults:
    """Return the entries in these rows that differences contradict."""
    noise, size = known.gauge().noise, miss.move.size
    miss = _straightened(known, miss, rows)
    least = np.max([MINOR * np.abs(miss.errors), TWO_RUNS * noise, np.abs(miss.bends)], axis=0)
    keys = _suspects(known, evaluator, miss, rows, least)
    given, found = at_keys(known.slopes.jacobian, keys), known.differenced(evaluator, keys)
    effects = np.abs((found - given) * miss.move[keys % size])
    wrong = effects > 0.5 * np.minimum(least, np.abs(miss.errors))[keys // size]
    return Faults(keys, given, found).only(wrong)


def _straightened(known: Known, miss: Miss, rows: Mask) -> Miss:
    """Shorten a line until no variable's curvature can pass for the error, if noise allows."""
    errors, bends = np.abs(miss.errors[rows]), np.abs(miss.bends[rows])
    straight = SHORTER * errors / np.maximum(bends, SHORTER * errors)
    audible = ABOVE_NOISE * TWO_RUNS * known.gauge().noise[rows] / errors
    share = min(max(straight.min(), audible.max()), 1.0)
    move, errors, bends = share * miss.move, share * miss.errors, share**2 * miss.bends
    return replace(miss, move=move, errors=errors, bends=bends)


def _suspects(known: Known, evaluator: Evaluator, miss: Miss, at: Mask, least: Vector) -> Indices:
    """Halve each row's suspects until single variables are left, and return their keys.

    Ranges of variables are tried together if no row suspects more than one of them. So the runs
    grow with the logarithm of the variables' number, and not at all with that of the rows.
    """
    order, rows = np.flatnonzero(miss.move), np.flatnonzero(at)
    starts, stops, errors = 0 * rows, np.full(rows.size, order.size), miss.errors[rows]
    while (wide := np.flatnonzero(stops - starts > 1)).size:
        middles, parts = (starts + stops + 1) // 2, errors.copy()
        for members in (wide[some] for some in alike(colored(starts[wide], rows[wide]))):
            move = np.zeros_like(miss.move)
            for start, stop in set(zip(starts[members], middles[members], strict=True)):
                move[order[start:stop]] = miss.move[order[start:stop]]
            wanted = np.bincount(rows[members], minlength=at.size) > 0
            parts[members] = _miss(known, evaluator, move, wanted)[rows[members]]
        halves = np.array([parts, errors - parts])
        sizes = np.abs(halves)
        kept = ((sizes > least[rows]) | (sizes == sizes.max(axis=0))) & [
            starts >= 0,
            middles < stops,
        ]
        rows, errors = np.array([rows, rows])[kept], halves[kept]
        starts, stops = np.array([starts, middles])[kept], np.array([middles, stops])[kept]
    return np.sort(rows * miss.move.size + order[starts])


def _miss(known: Known, evaluator: Evaluator, move: Vector, rows: Mask) -> Vector:
    move = (known.point.x + move) - known.point.x  # as floating point will make it
    return evaluator.change(known.point, move, rows) - known.slopes.jacobian @ move
