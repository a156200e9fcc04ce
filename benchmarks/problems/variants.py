"""The same problem made harder: from another start, in blocks, or badly scaled."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.program import Program

MOVE = 0.1  # of max(1, |start|), either way
DECADES = 3  # scale factors are log-uniform between 1e-3 and 1e3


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


def pose(program: Program, variant: str, name: str, seed: int) -> Posed:
    """Return a variant: "plain", "blocks", "moved" or "scaled". Draws depend on name and seed."""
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
    raise ValueError(f"Unknown variant {variant!r}: choose plain, blocks, moved or scaled.")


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
