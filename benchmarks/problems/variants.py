"""The same problem made harder: from another start, in blocks, badly scaled, or disguised."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.judge import VIOLATION_TOLERANCE
from benchmarks.program import Program

MOVE = 0.1  # of max(1, |start|), either way
DECADES = 3  # scale factors are log-uniform between 1e-3 and 1e3
DIGITS = 7
WRONG_FACTORS = (0.5, 2.0, -1.0, 0.0)
NO_BOUND = 1e10
CONSTANT = 1e3
SLACK_PRICE = 1e5  # times the objective's largest slope at the start
SLACK_START, MOST_SLACK = 1.0, 100.0


@dataclass(frozen=True)
class Posed:
    """What a solver is given, and the original in which its answer is judged.

    Attributes:
        program: What the solver sees.
        original: What the judge sees.
        factor: The solver's variables divided by the original's.
    """

    program: Program
    original: Program
    factor: np.ndarray | float = 1.0

    def original_point(self, x: np.ndarray) -> np.ndarray:
        """Return a solver's answer in the original's variables. A slack must have gone."""
        own, slack = np.split(x / self.factor, [self.original.start.size])
        return own if np.abs(slack).sum() <= VIOLATION_TOLERANCE else own * np.nan


def pose(program: Program, variant: str, name: str, seed: int) -> Posed:
    """Return a variant of a problem. Random draws depend on its name and the seed."""
    random = np.random.default_rng([zlib.crc32(name.encode()), seed])
    match variant:
        case "plain":
            return Posed(program, program)
        case "blocks":
            return Posed(replace(program, blocks=3), program)
        case "moved":
            return Posed(_moved(program, random), program)
        case "scaled":
            return _scaled(program, random)
        case "loose":
            return Posed(_loosely_bounded(program), program)
        case "constant":
            return Posed(_with_constant(program), program)
        case "slack":
            return Posed(_with_slack(program), program)
        case "disguised":
            return Posed(_with_slack(_with_constant(_loosely_bounded(program))), program)
        case "seven digits":
            return Posed(replace(program, values=lambda x: _printed(program.values(x))), program)
        case "wrong partial":
            return Posed(_with_wrong_partial(program, random), program)
    raise ValueError(f"Unknown variant {variant!r}.")


def _loosely_bounded(program: Program) -> Program:
    sides = {side: getattr(program, side) for side in ("lower", "upper", "row_lower", "row_upper")}
    loose = {s: np.nan_to_num(v, posinf=NO_BOUND, neginf=-NO_BOUND) for s, v in sides.items()}
    return replace(program, **loose)


def _with_constant(program: Program) -> Program:
    constant = np.append(np.zeros(program.linear.size), CONSTANT)
    return replace(program, values=lambda x: program.values(x) + constant)


def _with_slack(program: Program) -> Program:
    price = SLACK_PRICE * (np.abs(program.gradient(program.start)).max() or 1.0)
    count, (rows, columns) = program.linear.size, program.pattern
    return replace(
        program,
        start=np.append(program.start, SLACK_START),
        lower=np.append(program.lower, 0.0),
        upper=np.append(program.upper, MOST_SLACK),
        values=lambda x: program.values(x[:-1]) + np.append(np.zeros(count), price * x[-1]),
        slopes=lambda x: np.append(program.slopes(x[:-1]), price),
        pattern=(np.append(rows, count), np.append(columns, program.start.size)),
    )


def _printed(values: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:.{DIGITS}g}") for value in values])


def _with_wrong_partial(program: Program, random: np.random.Generator) -> Program:
    """Spoil one entry of the Jacobian that is not zero near the start."""
    slopes = program.slopes(_moved(program, random).start)
    movable = (program.lower < program.upper)[program.pattern[1]]
    factors = np.ones(slopes.size)
    factors[random.choice(np.flatnonzero((slopes != 0) & movable))] = random.choice(WRONG_FACTORS)
    return replace(program, slopes=lambda x: program.slopes(x) * factors)


def _moved(program: Program, random: np.random.Generator) -> Program:
    reach = MOVE * np.maximum(1, np.abs(program.start))
    start = program.start + random.uniform(-reach, reach)
    return replace(program, start=np.clip(start, program.lower, program.upper))


def _scaled(program: Program, random: np.random.Generator) -> Posed:
    row, variable = (10 ** random.uniform(-DECADES, DECADES, size) for size in program.shape)
    entry = row[program.pattern[0]] / variable[program.pattern[1]]
    scaled = replace(
        program,
        start=program.start * variable,
        lower=program.lower * variable,
        upper=program.upper * variable,
        row_lower=program.row_lower * row[:-1],
        row_upper=program.row_upper * row[:-1],
        values=lambda x: program.values(x / variable) * row,
        slopes=lambda x: program.slopes(x / variable) * entry,
    )
    return Posed(scaled, program, variable)
