"""Problems with thousands of variables: how cost, time and memory grow with size."""

from dataclasses import replace
from functools import partial

from benchmarks import ours, peers, tables
from benchmarks.bench import Bench, Solver
from benchmarks.model_runs import model_solvers
from benchmarks.problems import cutest, models, synthetic
from benchmarks.problems.variants import Posed
from benchmarks.runs import OURS, Results, Run, solve_posed
from benchmarks.scores import Scores

TIME_LIMIT = 240  # seconds; IPOPT needs over a minute on the finest mesh
CUTEST_TIME_LIMIT = 60
SHAPE_TIME_LIMIT = 120  # SLSQP needs far longer, but a lower bound on its time is enough
CONTROL_SIZES = (10_000, 100_000)
SHAPE_SIZES = (2_000, 8_000, 32_000)  # the peers run only the first: they need minutes there


def _solve(solver, name: str) -> Run:
    family, size = name.split(":")
    if family in ("oscillator", "shape"):
        program = getattr(synthetic, family)(int(size))
    else:
        program = replace(cutest.load(name), is_sparse=True)
    return solve_posed(Posed(program, program), solver)


def _array_solvers(bench: Bench) -> dict[str, Solver]:
    solvers = {OURS: partial(ours.minimize, **bench.options), "IPOPT": peers.ipopt}
    return {name: partial(_solve, solver) for name, solver in solvers.items()}


def _megabytes(key: str, run: Run) -> str:
    return f"{run.extra[key]:.0f}" if key in run.extra else ""


def _report(title: str, results: Results, memory: bool) -> None:
    scores = Scores(results)
    columns = {
        "Seconds": lambda run: f"{run.seconds:.2f}",
        "Own seconds": lambda run: f"{run.own_seconds:.2f}",
        "Objective": lambda run: f"{run.measures.objective:.7g}" if run.values else "",
    }
    if memory:
        columns["Peak MB"] = partial(_megabytes, "peak_megabytes")
        columns["MB added"] = partial(_megabytes, "added_megabytes")
    rows = (
        [
            name,
            tables.size(runs),
            solver,
            tables.marked_cost(scores, solver, name),
            *(cell(run) for cell in columns.values()),
        ]
        for name, runs in results.items()
        for solver, run in runs.items()
    )
    header = ["Problem", "Size", "Solver", "Values/derivatives", *columns]
    tables.table(f"### {title}", header, rows)


def _run(bench: Bench, title: str, key: str, names, solvers, limit=TIME_LIMIT, memory=False):
    earlier = bench.earlier(key)
    results = bench.run(key, names, solvers, limit, cache=key, isolated=memory)
    _report(title, results, memory)
    tables.losses(bench, Scores(results), earlier)
    return results


def meshes(bench: Bench) -> None:
    """The brachistochrone and the climb on finer and finer meshes."""
    _run(bench, "Fine meshes", "meshes", models.MESHES, model_solvers(bench, "IPOPT"))


def control(bench: Bench) -> None:
    """A control problem with bounds and a path limit, through `minimize`."""
    names = [f"oscillator:{size}" for size in CONTROL_SIZES]
    _run(bench, "A control problem", "control", names, _array_solvers(bench), memory=True)


def sparse_cutest(bench: Bench) -> None:
    """Ten sparse CUTEst problems with 1,000 to 10,000 variables."""
    title, names = "Sparse CUTEst", cutest.names("sparse")
    results = _run(bench, title, "sparse", names, _array_solvers(bench), CUTEST_TIME_LIMIT)
    tables.summary(title, Scores(results))


def shape(bench: Bench) -> None:
    """Thousands of variables and five dense rows."""
    smallest, *larger = (f"shape:{size}" for size in SHAPE_SIZES)
    solvers, run = _array_solvers(bench), partial(_run, bench, memory=True)
    with_slsqp = {**solvers, "SLSQP": partial(_solve, peers.slsqp)}
    run("Five dense rows", "shape", [smallest], with_slsqp, SHAPE_TIME_LIMIT)
    run("Five dense rows, more variables", "shape-larger", larger, {OURS: solvers[OURS]})


def disciplines(bench: Bench) -> None:
    """The scalable problem, from 2 to 50 disciplines."""
    solvers = model_solvers(bench, "IPOPT")
    _run(bench, "Many disciplines", "disciplines", models.DISCIPLINES, solvers)
