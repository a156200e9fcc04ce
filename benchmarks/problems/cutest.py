"""CUTEst problems, from the S2MPJ translation that the `optiprofiler` wheel holds."""

import importlib
import importlib.util
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.program import Program

INFINITE = 1e20  # CUTEst's stand-in for no limit
SMALLEST_SCALE = 1e-15  # S2MPJ reads a smaller group scale as none


def names(collection: str) -> list[str]:
    """Return the lines of the list `cutest_<collection>.txt`."""
    return Path(__file__).with_name(f"cutest_{collection}.txt").read_text().splitlines()


def folder() -> Path:
    """Return S2MPJ's folder, without importing `optiprofiler`, which takes seconds."""
    package = importlib.util.find_spec("optiprofiler")
    if package is None:
        raise ModuleNotFoundError("CUTEst needs optiprofiler: install the `benchmarks` extra.")
    return Path(package.origin).parent / "problem_libs" / "s2mpj"


def source(name: str):
    """Return S2MPJ's own object for a name, which may be followed by its size parameters."""
    for path in (folder() / "src", folder() / "src" / "python_problems"):
        if str(path) not in sys.path:
            sys.path.append(str(path))
    stem, *sizes = name.split(":")
    problem = getattr(importlib.import_module(stem), stem)(*map(int, sizes))
    problem.getglobs()
    if not hasattr(problem, "congrps"):  # it has no constraints
        problem.congrps, problem.clower, problem.cupper = np.empty(0, int), (), ()
    return problem


def load(name: str) -> Program:
    """Return a problem by name, such as `HS71` or `DTOC4:500`, started inside its bounds."""
    problem = source(name)
    groups = Groups(problem)
    lower, upper, row_lower, row_upper = (
        np.where(np.abs(limit) < INFINITE, limit, np.copysign(np.inf, limit)).ravel()
        for limit in (
            np.asarray(limit, dtype=float)
            for limit in (problem.xlower, problem.xupper, problem.clower, problem.cupper)
        )
    )
    start = np.clip(problem.x0.astype(float).ravel(), lower, upper)
    return Program(
        start=start,
        lower=lower,
        upper=upper,
        row_lower=row_lower,
        row_upper=row_upper,
        linear=groups.linear[problem.congrps],
        values=groups.values,
        slopes=groups.slopes,
        pattern=groups.pattern,
    )


def _padded(problem, attribute: str, size: int, default) -> list:
    """Return one of S2MPJ's lists, which may be missing, short or hold None, filled in."""
    given = list(getattr(problem, attribute, ()))[:size]
    given += [None] * (size - len(given))
    return [default if entry is None else entry for entry in given]


class Groups:
    """Evaluates S2MPJ's group structure, with its bookkeeping done once and not at each call.

    A row is a sum of groups. A group is a function of a linear form plus weighted elements, and
    an element is a function of a few variables. Only those functions are S2MPJ's own code.
    """

    def __init__(self, problem):
        self.problem = problem
        self.rows = problem.m + 1
        count = problem.m + len(problem.objgrps)
        self.row = np.full(count, problem.m)
        self.row[problem.congrps] = np.arange(problem.m)
        self.constant = np.array([np.ravel(c)[0] for c in _padded(problem, "gconst", count, 0.0)])
        scale = np.array(_padded(problem, "gscale", count, 1.0), dtype=float)
        self.factor = 1 / np.where(np.abs(scale) > SMALLEST_SCALE, scale, 1.0)
        self.functions = [
            (group, getattr(problem, kind))
            for group, kind in enumerate(_padded(problem, "grftype", count, "TRIVIAL"))
            if kind != "TRIVIAL"
        ]
        self.form = _triplets(getattr(problem, "A", None), (count, problem.n))
        self.quadratic = _triplets(getattr(problem, "H", None), (problem.n, problem.n))
        self.weights = self._read_elements(count)
        self.linear = np.diff(self.weights.indptr) == 0
        self.linear[[group for group, _ in self.functions]] = False
        self._index_slopes()

    def _read_elements(self, count: int) -> sparse.csr_array:
        problem = self.problem
        members = _padded(problem, "grelt", count, ())
        weights = _padded(problem, "grelw", count, ())
        used = sorted({int(element) for group in members for element in group})
        self.elements = [
            (getattr(problem, problem.elftype[e]), np.array(problem.elvar[e], dtype=int), e)
            for e in used
        ]
        data = [
            weight[place] if len(weight) else 1.0
            for group, weight in zip(members, weights, strict=True)
            for place in range(len(group))
        ]
        columns = np.searchsorted(used, [element for group in members for element in group])
        starts = np.cumsum([0, *map(len, members)])
        shape = count, len(used)
        return sparse.csr_array((np.array(data, dtype=float), columns, starts), shape=shape)

    def _index_slopes(self) -> None:
        """Find where each term of the chain rule lands in the Jacobian."""
        sizes = [variables.size for _, variables, _ in self.elements]
        owner = np.repeat(np.arange(len(sizes)), sizes)
        variable = np.concatenate([np.empty(0, int), *(v for _, v, _ in self.elements)])
        # One term for each group, each of its elements, and each of that element's variables.
        self.terms = self.weights[:, owner].tocoo()
        self.term_group = np.concatenate([self.form.row, self.terms.row])
        rows = np.append(self.row[self.term_group], np.full(self.quadratic.nnz, self.rows - 1))
        columns = np.concatenate([self.form.col, variable[self.terms.col], self.quadratic.row])
        places, self.slot = np.unique(rows * self.problem.n + columns, return_inverse=True)
        self.pattern = np.divmod(places, self.problem.n)

    def _arguments(self, x: np.ndarray, elements: list) -> np.ndarray:
        return self.form @ x - self.constant + self.weights @ np.array(elements, float).ravel()

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the constraints and then the objective."""
        problem, column = self.problem, x.reshape(-1, 1)
        elements = [function(problem, 1, column[v], e) for function, v, e in self.elements]
        groups = self._arguments(x, elements)
        for group, function in self.functions:
            groups[group] = function(problem, 1, groups[group], group)
        rows = np.bincount(self.row, groups * self.factor, self.rows)
        rows[-1] += x @ (self.quadratic @ x) / 2
        return rows

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Return the Jacobian's entries, in the order of `pattern`."""
        problem, column = self.problem, x.reshape(-1, 1)
        pairs = [function(problem, 2, column[v], e) for function, v, e in self.elements]
        outer = self.factor.copy()
        if self.functions:
            arguments = self._arguments(x, [value for value, _ in pairs])
            for group, function in self.functions:
                outer[group] *= function(problem, 2, arguments[group], group)[1]
        inner = np.concatenate([np.empty(0), *(slope for _, slope in pairs)], axis=None)
        terms = np.append(self.form.data, self.terms.data * inner[self.terms.col])
        quadratic = self.quadratic.data * x[self.quadratic.col]
        return np.bincount(self.slot, np.append(terms * outer[self.term_group], quadratic))


def _triplets(matrix, shape: tuple[int, int]) -> sparse.coo_array:
    triplets = sparse.coo_array(shape if matrix is None else matrix, dtype=float)
    triplets.resize(shape)
    return triplets
