"""What is saved by knowing the disciplines, counted inside the components."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial

import openmdao.api as om
from openmdao.core.component import Component

from benchmarks import drivers, tables
from benchmarks.bench import Bench
from benchmarks.judge import Measures
from benchmarks.problems import savings
from benchmarks.problems.savings import Case
from benchmarks.runs import OURS, Results, Run
from benchmarks.scores import Scores, mean_ratios
from openmdao_maestro import MaestroDriver, pareto

TIME_LIMIT = 120  # seconds
WITHOUT = f"{OURS} without"
PEERS = {"SLSQP": drivers.slsqp, "IPOPT": drivers.IpoptDriver}
ACTIVE = 1e-5  # a row this near its limit is on it
COUNTED = ("_solve_nonlinear", "_linearize", "_solve_linear")


def count_calls(problem: om.Problem, path: str) -> Counter:
    """Return a live count of the runs, linearizations and linear solves of some components."""
    calls: Counter = Counter()

    def counted(name: str, method: Callable, *arguments, **keywords):
        calls[name] += 1
        return method(*arguments, **keywords)

    for part in problem.model._get_subsystem(path).system_iter(include_self=True, typ=Component):
        for name in () if isinstance(part, om.IndepVarComp) else COUNTED:
            setattr(part, name, partial(counted, name, getattr(part, name)))
    return calls


def _solve(cases: Mapping[str, Case], make_driver: Callable, saves: bool, name: str) -> Run:
    case, driver = cases[name], make_driver()
    if saves:
        driver.options.update(case.options())
    problem = case.posed(driver)
    calls = count_calls(problem, case.counted)
    success = problem.run_driver().success
    runs, linearizations, solves = (calls[method] for method in COUNTED)
    extra = {"solves": solves, "points": driver.result.model_evals}
    if "stress" in driver._cons:
        slack = driver._cons["stress"]["upper"] - abs(problem["stress"])
        extra |= {"bars": slack.size, "active": int((slack < ACTIVE).sum())}
    return Run("", bool(success), drivers.measure(driver), runs, linearizations, extra=extra)


def _run(bench: Bench, title: str, cases: Mapping[str, Case], optional: bool) -> Results:
    ours = partial(MaestroDriver, **bench.options)
    solvers = {OURS: partial(_solve, cases, ours, True)}
    if optional:
        solvers[WITHOUT] = partial(_solve, cases, ours, False)
    solvers |= {name: partial(_solve, cases, make, False) for name, make in PEERS.items()}
    return bench.run(title, cases, solvers, TIME_LIMIT, cache=title)


def _ratio(pair: tuple[float, float] | None) -> str:
    return "{:.2f}/{:.2f}".format(*pair) if pair else ""


def _option_table(title: str, results: Results, mean: bool = True) -> None:
    scores = Scores(results)
    ratios = scores.ratios(OURS, WITHOUT) if WITHOUT in scores.solvers else {}
    rows = [
        [name, *(tables.marked_cost(scores, s, name) for s in runs), _ratio(ratios.get(name))]
        for name, runs in results.items()
    ]
    if ratios and mean:
        blanks = [""] * len(scores.solvers)
        rows.append(["Geometric mean", *blanks, _ratio(mean_ratios(ratios.values()))])
    tables.table(f"### {title}", ["Model", *scores.solvers, "With over without"], rows)


def _adjoints(bench: Bench) -> None:
    scores, rows = Scores(_run(bench, "savings-adjoints", savings.ADJOINTS, False)), []
    for name, runs in scores.results.items():
        solves = {solver: run.extra.get("solves", 0) for solver, run in runs.items()}
        cells = [f"{solves[s]} ({tables.marked_cost(scores, s, name)})" for s in runs]
        first = next(iter(runs.values())).extra
        ratio = f"{solves[OURS] / solves['SLSQP']:.3f}" if solves.get(OURS) else ""
        rows.append([name, first.get("bars"), first.get("active"), *cells, ratio])
    header = ["Model", "Bars", "At their stress limit", *scores.solvers, "Over SLSQP"]
    tables.table(
        "### Adjoints only where needed: linear solves (runs/linearizations)", header, rows
    )


def _unmoved(bench: Bench) -> None:
    scores, rows = Scores(_run(bench, "savings-unmoved", savings.UNMOVED, False)), []
    for name, runs in scores.results.items():
        each = {s: run.values / run.extra.get("points", 1) for s, run in runs.items()}
        rows.append(
            [name, *(f"{tables.marked_cost(scores, s, name)} ({each[s]:.1f})" for s in runs)]
        )
    title = "### No needless runs: all components' runs/linearizations (runs per model run)"
    tables.table(title, ["Model", *scores.solvers], rows)


def _trace(options: Mapping, name: str) -> Run:
    case, *objectives, points = savings.FRONTS[name]
    problem = case.posed(MaestroDriver(**options))
    calls = count_calls(problem, case.counted)
    front = pareto(problem, objectives, points)
    extra = {"solved": int(front.solved.sum()), "caps": front.objectives[objectives[1]].tolist()}
    return Run("", True, Measures(), calls[COUNTED[0]], calls[COUNTED[1]], extra=extra)


def _one_by_one(make_driver: Callable, name: str) -> Run:
    """Solve for the points of our front, each from the model's start."""
    case, _, second, _ = savings.FRONTS[name]
    caps = _trace({"disp": False}, name).extra["caps"]
    total, solved = Counter(), 0
    for cap in caps:
        problem = case.build(make_driver())
        problem.model.add_constraint(second, upper=cap, ref=caps[0])
        problem.setup().final_setup()
        calls = count_calls(problem, case.counted)
        success = problem.run_driver().success
        total += calls
        solved += bool(success and drivers.measure(problem.driver).feasible)
    return Run("", True, Measures(), total[COUNTED[0]], total[COUNTED[1]], extra={"solved": solved})


def _fronts(bench: Bench) -> None:
    makers = {WITHOUT: partial(MaestroDriver, **bench.options), **PEERS}
    solvers = {OURS: partial(_trace, bench.options)}
    solvers |= {name: partial(_one_by_one, make) for name, make in makers.items()}
    results = bench.run("savings-pareto", savings.FRONTS, solvers, TIME_LIMIT, "savings-pareto")
    rows = []
    for name, runs in results.items():
        cells = [f"{tables.cost(run)} ({run.extra.get('solved', 0)})" for run in runs.values()]
        warm, cold = runs.get(OURS, Run("")), runs.get(WITHOUT, Run(""))
        pair = cold.values and (warm.values / cold.values, warm.derivatives / cold.derivatives)
        rows.append([name, *cells, _ratio(pair)])
    title = "### `pareto` against as many cold solves: runs/linearizations (points converged)"
    tables.table(title, ["Model", *next(iter(results.values()), {}), "With over without"], rows)


def measure_savings(bench: Bench) -> None:
    """Each saving on several models, beside the peers and our own cost without it."""
    _adjoints(bench)
    _unmoved(bench)
    cheap = _run(bench, "savings-cheap", savings.CHEAP, True)
    _option_table("`cheap`: the expensive discipline's runs/linearizations", cheap)
    coarse = _run(bench, "savings-low-fidelity", savings.LOW_FIDELITY, True)
    _option_table("`low_fidelity`: the fine mesh's runs/linearizations", coarse)
    bad = _run(bench, "savings-bad-stand-ins", savings.BAD_STAND_INS, True)
    _option_table("Bad stand-ins: the fine mesh's runs/linearizations", bad, mean=False)
    _fronts(bench)
