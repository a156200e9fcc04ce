"""The solver's own time for a sweep, the model's aside."""

import statistics
from functools import partial

import ipyopt  # noqa: F401  (or its first run would be charged for the import)

from benchmarks import model_runs, ours, peers, tables
from benchmarks.bench import Bench
from benchmarks.problems import cutest, synthetic
from benchmarks.problems.variants import Posed
from benchmarks.program import Program
from benchmarks.runs import OURS, Run, solve_posed
from openmdao_maestro import MaestroDriver

TIME_LIMIT = 30  # seconds
SIZES = (10, 200)
# These come in any size. Between them: few and many rows, equalities and not, sparse and dense.
FAMILIES = ("LUKVLE1", "LUKVLE3", "LUKVLI7", "LUKVLI10", "SVANBERG", "few_dense", "many_dense")


def _load(name: str) -> Program:
    family, size = name.split(":")
    dense_rows = {"few_dense": 3, "many_dense": int(size) // 2}
    if family in dense_rows:
        return synthetic.shape(int(size), dense_rows[family])
    return cutest.load(name)


def _on_arrays(solver, name: str) -> Run:
    program = _load(name)
    return solve_posed(Posed(program, program), solver)


def _through_driver(options, name: str) -> Run:
    problem, _ = ours.as_model(_load(name))
    problem.driver = MaestroDriver(**options)
    return model_runs.run_problem(problem.setup())


def _milliseconds(run: Run) -> float:
    return 1e3 * run.own_seconds / run.iterations if run.iterations else float("inf")


def own_time(bench: Bench) -> None:
    """Milliseconds a sweep at 10 and at 200 variables, beside IPOPT's for an iteration."""
    solvers = {
        f"{OURS}, minimize": partial(_on_arrays, partial(ours.minimize, **bench.options)),
        f"{OURS}, driver": partial(_through_driver, bench.options),
        "IPOPT": partial(_on_arrays, peers.ipopt),
    }
    for size in SIZES:
        names = [f"{family}:{size}" for family in FAMILIES]
        results = bench.run(f"own-time-{size}", names, solvers, TIME_LIMIT)
        if not results:
            continue
        rows = [
            [name, *(f"{_milliseconds(run):.1f} ({run.iterations})" for run in runs.values())]
            for name, runs in results.items()
        ]
        columns = zip(*(runs.values() for runs in results.values()), strict=True)
        medians = [f"{statistics.median(map(_milliseconds, runs)):.1f}" for runs in columns]
        title = f"### Own time at {size} variables: ms a sweep (sweeps)"
        tables.table(title, ["Problem", *results[rows[0][0]]], [*rows, ["Median", *medians]])
