"""The user cases, with each driver's default options."""

from functools import partial

import openmdao.api as om

from benchmarks import tables
from benchmarks.bench import Bench
from benchmarks.problems.case import build, faults
from benchmarks.problems.user_cases import CASES
from benchmarks.runs import OURS, Run
from openmdao_maestro import MaestroDriver

TIME_LIMIT = 20  # seconds
RIGHT = "right"


def _solve(make_driver, name: str) -> Run:
    problem = build(CASES[name], make_driver())
    problem.run_driver()
    component = problem.model.case
    verdict = ", ".join(faults(CASES[name], problem)) or RIGHT
    return Run(verdict, values=len(component.runs), derivatives=component.linearizations)


def _cell(run: Run) -> str:
    return f"{RIGHT}, {tables.cost(run)}" if run.status == RIGHT else run.status.split(" at ")[0]


def user_cases(bench: Bench) -> None:
    """Kinds of trouble that users report, beside `ScipyOptimizeDriver`."""
    drivers = {
        OURS: partial(MaestroDriver, **bench.option),
        "SLSQP": om.ScipyOptimizeDriver,
    }
    solvers = {name: partial(_solve, driver) for name, driver in drivers.items()}
    results = bench.run("user-cases", CASES, solvers, TIME_LIMIT)
    names = list(next(iter(results.values()), {}))
    rows = [[case, *map(_cell, runs.values())] for case, runs in results.items()]
    totals = [sum(runs[name].status == RIGHT for runs in results.values()) for name in names]
    tables.table(
        "### User cases: runs/linearizations", ["Case", *names], [*rows, ["Right", *totals]]
    )
