"""CUTEst problems whose derivatives are missing, noisy or wrong. Values count every run."""

from dataclasses import replace
from functools import partial
from statistics import geometric_mean

from scipy import optimize

from benchmarks import ours, peers, tables
from benchmarks.bench import Bench
from benchmarks.problems import cutest
from benchmarks.problems.corners import PROBLEMS
from benchmarks.problems.variants import pose
from benchmarks.runs import OURS, Run, solve_posed
from openmdao_maestro import minimize

TIME_LIMIT = 60  # seconds; COBYQA is written in Python
# Solves the unspoilt problem, so that the best objective is known even where all others fail.
REFERENCE = "IPOPT, exact"


def _solve(solver, variant: str, seed: int, rough: bool, name: str) -> Run:
    run = solve_posed(pose(cutest.load(name), variant, name, seed), solver)
    return replace(run, measures=replace(run.measures, rough=rough))


def _suite(bench: Bench, title: str, collection: str, variant: str, solvers: dict) -> None:
    rough, label = variant == "seven digits", f"{collection}-{variant}-{bench.seed}"
    posed = {name: partial(_solve, s, variant, bench.seed, rough) for name, s in solvers.items()}
    posed[REFERENCE] = partial(_solve, peers.ipopt, "plain", 0, rough)
    earlier = bench.earlier(label)
    results = bench.run(label, cutest.names(collection), posed, TIME_LIMIT, label)
    tables.report(bench, title, results, earlier, REFERENCE)


def _from_values(bench: Bench) -> dict:
    return {
        OURS: partial(ours.black_box, **bench.options),
        "SLSQP": peers.slsqp_by_differences,
        "COBYQA": peers.cobyqa,
    }


def black_box(bench: Bench) -> None:
    """40 problems that give values only."""
    _suite(bench, "Values only", "black_box", "plain", _from_values(bench))


def seven_digits(bench: Bench) -> None:
    """The same, with the values rounded as in a text file."""
    _suite(bench, "Seven digits", "black_box", "seven digits", _from_values(bench))


def wrong_partial(bench: Bench) -> None:
    """The 168 problems, each with one partial halved, doubled, negated or zero."""
    solvers = {
        OURS: partial(ours.driver, **bench.options),
        "SLSQP": peers.slsqp,
        "IPOPT": peers.ipopt,
        "COBYQA": peers.cobyqa,
    }
    _suite(bench, "One wrong partial", "optimization", "wrong partial", solvers)


def corners(bench: Bench) -> None:
    """Problems whose optimum lies on a corner, with exact slopes and with values only."""
    solvers = {OURS: minimize, "SLSQP": partial(optimize.minimize, method="SLSQP")}
    solvers["COBYQA"] = partial(optimize.minimize, method="COBYQA")
    rows = []
    for exact in True, False:
        for name, solver in list(solvers.items())[: 2 if exact else 3]:
            solved = claimed = false = 0
            runs = []
            for problem in PROBLEMS.values():
                result = solver(**problem.arguments(exact), options={"maxiter": 1000})
                right = problem.is_solved_at(result.x)
                solved, claimed = solved + right, claimed + (right and result.success)
                false += result.success and not right
                runs.append(result.nfev)
            slopes = "exact" if exact else "none"
            rows.append([slopes, name, solved, claimed, false, f"{geometric_mean(runs):.0f}"])
    header = ["Slopes", "Solver", "Reached", "And claimed", "False", "Runs"]
    tables.table(f"### Corners: {len(PROBLEMS)} problems", header, rows)
