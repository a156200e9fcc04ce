"""What the option `couplings` saves, counted inside one discipline of each model."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from statistics import geometric_mean

from benchmarks import drivers, tables
from benchmarks.bench import Bench
from benchmarks.judge import Measures
from benchmarks.problems.couplings import BY_PASSES, MODELS, WINGS
from benchmarks.runs import OURS, Run
from benchmarks.scores import Scores
from openmdao_maestro import MaestroDriver

TIME_LIMIT = 200  # seconds
CHOICES = ("auto", "open", "solver")
KINDS = {
    "_solve_nonlinear": "runs",
    "_apply_nonlinear": "runs",
    "_linearize": "linearizations",
    "_solve_linear": "solves",
}


def _count(calls: Counter, kind: str, method: Callable, *arguments, **keywords):
    """Count a call. A component's differences of its own partials belong to its linearization."""
    runs = calls["runs"]
    try:
        return method(*arguments, **keywords)
    finally:
        calls["runs"] = runs
        calls[kind] += 1


def _solve(make_driver: Callable, name: str) -> Run:
    build, paths = MODELS[name]
    problem, calls = build(make_driver()), Counter()
    problem.final_setup()
    for component in map(problem.model._get_subsystem, paths):
        # A solve through a coupled group is that of the group's own linear solver.
        above = (problem.model._get_subsystem(path) for path in _groups(component.pathname))
        group = next(each for each in above if "maxiter" in each.nonlinear_solver.options)
        for method, kind in KINDS.items():
            owner = group if kind == "solves" else component
            setattr(owner, method, partial(_count, calls, kind, getattr(owner, method)))
    began = time.process_time()
    success = bool(problem.run_driver().success)
    seconds, spent = time.process_time() - began, calls.copy()
    measures, extra = drivers.measure(problem.driver), {"solves": spent["solves"]}
    return Run("", success, measures, spent["runs"], spent["linearizations"], 0, seconds, 0, extra)


def _groups(path: str) -> Iterable[str]:
    return (path.rsplit(".", depth)[0] for depth in range(1, path.count(".") + 1))


def _cell(scores: Scores, solver: str, name: str) -> str:
    run = scores.results[name][solver]
    best = scores.solves(solver, name) and run.measures.same_optimum(Measures(scores.best[name]))
    mark = "" if best else tables.marked_cost(scores, solver, name).removeprefix(tables.cost(run))
    return f"{tables.cost(run)}/{run.extra.get('solves', 0)} ({run.seconds:.1f} s){mark}"


def _summary(scores: Scores) -> list[list[str]]:
    def row(title: str, names: Iterable[str], figure: str, combine: Callable) -> list[str]:
        chosen = [scores.results[name] for name in names if name in scores.results]
        pairs = [
            [(getattr(runs[s], figure), getattr(runs[f"{OURS} solver"], figure)) for runs in chosen]
            for s in scores.solvers
        ]
        ratios = [[one / two for one, two in some if one and two] for some in pairs]
        return [title, *(f"{combine(some):.2f}" if some else "" for some in ratios)]

    return [
        row("Runs, Gauss-Seidel and Jacobi: mean", BY_PASSES | WINGS, "values", geometric_mean),
        row("Runs: worst", MODELS, "values", max),
        row("Linearizations: mean", MODELS, "derivatives", geometric_mean),
        row("Time on the wings: mean", WINGS, "seconds", geometric_mean),
    ]


def couplings(bench: Bench) -> None:
    """Each value of the option beside the peers. The last rows are ratios to "solver"."""
    makers = {
        f"{OURS} {choice}": partial(MaestroDriver, **{**bench.options, "couplings": choice})
        for choice in CHOICES
    }
    makers |= {"SLSQP": drivers.slsqp, "IPOPT": drivers.IpoptDriver}
    solvers = {name: partial(_solve, make) for name, make in makers.items()}
    scores = Scores(bench.run("couplings", MODELS, solvers, TIME_LIMIT, cache="couplings"))
    rows = [
        [name, *(_cell(scores, s, name) for s in runs)] for name, runs in scores.results.items()
    ]
    title = "### Coupled models: one discipline's runs/linearizations/linear solves (time)"
    ratios = [] if bench.peers_only else _summary(scores)
    tables.table(title, ["Model", *scores.solvers], rows + ratios)
    counts = {"values": "Runs of one discipline", "derivatives": "Its linearizations"}
    tables.draw_costs(bench, "couplings", scores.results, scores.solves, **counts)
