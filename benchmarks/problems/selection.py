"""The rules that chose the 100 more and the sparse CUTEst problems. Neither runs a solver.

`python -m benchmarks.problems.selection` prints both lists again.
"""

import csv
import re
import zlib
from collections.abc import Iterator
from itertools import islice

from benchmarks.problems import cutest

MORE_COUNT = 100
MORE_SIZE = 100  # variables and constraints, as in the main list
SPARSE_COUNT = 10
SPARSE_VARIABLES = range(1_000, 10_001)
SPARSE_ROWS = 10_000
SPARSE_ENTRIES = 10  # Jacobian entries for each variable
SPARSE_ELEMENTS = 5_000  # each is a Python call, so this keeps an evaluation near 30 ms


def _candidates() -> list[dict[str, str]]:
    """Return the continuous problems with an objective and constraints, shuffled by name."""
    with (cutest.folder() / "probinfo_python.csv").open() as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if row["ptype"] in ("l", "n") and row["xtype"] == "r" and row["isfeasibility"] == "0"
        ]
    rows = [row for row in rows if int(row["m_eq"]) < int(row["dim"])]
    return sorted(rows, key=lambda row: zlib.crc32(row["problem_name"].encode()))


def more() -> Iterator[str]:
    """Yield the small problems that the main lists leave out."""
    used = {*cutest.names("optimization"), *cutest.names("equations")}
    for row in _candidates():
        size = max(int(row["dim"]), int(row["mcon"]))
        if size <= MORE_SIZE and row["problem_name"] not in used:
            yield row["problem_name"]


def sparse() -> Iterator[str]:
    """Yield one problem of each family, at its smallest listed size in range, if it is sparse."""
    families = set()
    for row in _candidates():
        family = re.match(r"\D*", row["problem_name"])[0][:5]
        if family in families or not re.fullmatch(r"[\d ]+", row["argins"]):
            continue
        listed = (map(int, row[column].split()) for column in ("dims", "mcons", "argins"))
        sizes = [
            parameter
            for variables, rows, parameter in sorted(zip(*listed, strict=False))
            if variables in SPARSE_VARIABLES and rows <= SPARSE_ROWS
        ]
        if not sizes:
            continue
        name = f"{row['problem_name']}:{sizes[0]}"
        groups = cutest.Groups(cutest.source(name))
        is_sparse = groups.pattern[0].size <= SPARSE_ENTRIES * groups.problem.n
        if is_sparse and len(groups.elements) <= SPARSE_ELEMENTS:
            families.add(family)
            yield name


if __name__ == "__main__":
    print(*sorted(islice(more(), MORE_COUNT)), sep="\n", end="\n\n")
    print(*sorted(islice(sparse(), SPARSE_COUNT)), sep="\n")
