"""What warm starts and `multistart` save, and how right sensitivities are."""

import statistics
from functools import partial

import numpy as np

from benchmarks import tables
from benchmarks.bench import Bench
from benchmarks.problems import models, multimodal
from benchmarks.problems.sweeps import SWEEPS
from benchmarks.runs import OURS, Run
from openmdao_maestro import MaestroDriver, multistart

TIME_LIMIT = 200  # seconds
STEPS, STARTS = 5, 20
COLD, WARM = f"{OURS}, cold", f"{OURS}, warm"
TUBE_WING_BEST = 92173.53  # kg; SLSQP and IPOPT reach it from the model's own start
SAME = 1e-4  # relative, of two objectives
# For each model, the fixed inputs that are tried. Of an array, the last entry is.
ASSUMPTIONS = {
    "jet": ["fixed_weight", "base_engine_weight", "base_drag"],
    "jet_uncoupled": ["fixed_weight", "base_drag"],
    "tube_wing": ["W0", "R", "CT"],
    "brachistochrone_radau": ["path.slide.states:x"],
}
CHANGE = 2e-3  # of an input, to either side, for optimizing again


def _sweep(options, name: str) -> Run:
    sweep = SWEEPS[name]
    prob = sweep.build(MaestroDriver(**options))
    prob.final_setup()
    results, solutions = [], []
    for value in [*(sweep.first + sweep.step * np.arange(STEPS + 1)), sweep.far]:
        sweep.change(prob, value)
        result = prob.run_driver()
        results.append((result.model_evals, result.deriv_evals))
        solutions.append(prob.driver.solution)
    runs, linearizations = np.sum(results[1:-1], axis=0).tolist()
    failures = [each.status.value for each in solutions if not each.success]
    extra = {"jump": results[-1][1], "objective": solutions[-2].objective}
    return Run(
        ", ".join(failures), not failures, values=runs, derivatives=linearizations, extra=extra
    )


def _pair(ours: float, other: float) -> str:
    return f"{ours} / {other} = {ours / other:.2f}"


def _faults(*runs: Run) -> str:
    return "; ".join(run.status[: tables.STATUS_WIDTH] for run in runs if not run.claimed)


def warm_start(bench: Bench) -> None:
    """Five small changes of one parameter and a large one, warm and from the last design alone."""
    solvers = {
        WARM: partial(_sweep, bench.options | {"warm_start": True}),
        COLD: partial(_sweep, bench.options),
    }
    rows = []
    for name, runs in bench.run("warm-start", SWEEPS, solvers, TIME_LIMIT).items():
        warm, cold = runs[WARM], runs[COLD]
        if faults := _faults(warm, cold):
            rows.append([name, faults, "", "", ""])
            continue
        costs = (warm.derivatives, cold.derivatives), (warm.values, cold.values)
        gap = abs(warm.extra["objective"] / cold.extra["objective"] - 1)
        jump = _pair(warm.extra["jump"], cold.extra["jump"])
        rows.append([name, *(_pair(*each) for each in costs), jump, f"{gap:.0e}"])
    header = [
        "Sweep",
        "Linearizations",
        "Runs",
        "Linearizations for a jump",
        "Objectives differ by",
    ]
    tables.table("### Warm starts, over starts from the last design alone", header, rows)


def _multimodal(name: str, **options):
    driver = MaestroDriver(**options)
    return (
        multimodal.build(driver, name)
        if name in multimodal.PROBLEMS
        else models.build(name, driver)
    )


def _many_starts(options, seed: int, name: str) -> Run:
    starts = []
    prob = _multimodal(name, **options, callback=lambda r: r.sweep or starts.append(r.design))
    optima = multistart(prob, STARTS, seed)
    runs, ends, cold_runs = prob.driver.result.model_evals, [], 0
    prob = _multimodal(name, **options)
    for start in starts:
        for variable, values in start.items():
            prob.set_val(variable, values)
        cold_runs += prob.run_driver().model_evals
        ends += [prob.driver.solution.objective] * prob.driver.solution.success
    extra = {"cold runs": cold_runs, "best": optima[0].objective, "cold best": min(ends)}
    return Run(
        "", True, values=runs, extra=extra | {"optima": len(optima), "starts": optima.counts[0]}
    )


def many_starts(bench: Bench) -> None:
    """`multistart` beside cold solves from the same starts."""
    least = {name: each.least for name, each in multimodal.PROBLEMS.items()}
    least["tube_wing"] = TUBE_WING_BEST
    solvers = {OURS: partial(_many_starts, bench.options, bench.seed)}
    rows, ratios = [], []
    for name, runs in bench.run("multistart", least, solvers, TIME_LIMIT).items():
        if faults := _faults(run := runs[OURS]):
            rows.append([name, faults, "", "", ""])
            continue
        goal = least[name] + SAME * max(abs(least[name]), 1)
        found, cold = ("yes" if run.extra[key] <= goal else "no" for key in ("best", "cold best"))
        ratios.append(run.values / run.extra["cold runs"])
        rows.append(
            [name, run.extra["optima"], found, cold, _pair(run.values, run.extra["cold runs"])]
        )
    rows += (
        [["Geometric mean", "", "", "", f"{statistics.geometric_mean(ratios):.2f}"]]
        if ratios
        else []
    )
    header = ["Problem", "Optima", "Best known found", "By cold solves", "Runs, over theirs"]
    tables.table(f"### Many starts: {STARTS} on each problem", header, rows)


def _sensitivity_errors(options, name: str) -> Run:
    prob = models.build(name, MaestroDriver(**options, warm_start=True))
    prob.run_driver()
    slopes, errors = prob.driver.sensitivities(ASSUMPTIONS[name]), {}
    prob.driver.options.update({"tol": 1e-8, "feasibility_tol": 1e-9})
    for variable, slope in slopes.items():
        given, objectives = np.array(prob.get_val(variable)), []
        for share in (CHANGE, -CHANGE, 0):
            values = np.array(prob.get_val(variable))
            values.flat[-1] = given.flat[-1] * (1 + share)
            prob.set_val(variable, values)
            if share:
                prob.run_driver()
                objectives.append(prob.driver.solution.objective)
        expected = (objectives[0] - objectives[1]) / (2 * CHANGE * given.flat[-1])
        errors[variable] = abs(slope.flat[-1] / expected - 1)
    return Run("", True, extra=errors)


def sensitivities(bench: Bench) -> None:
    """`driver.sensitivities` beside central differences of the optimal objective."""
    solvers = {OURS: partial(_sensitivity_errors, bench.options)}
    rows = []
    for name, runs in bench.run("sensitivities", ASSUMPTIONS, solvers, TIME_LIMIT).items():
        errors = runs[OURS].extra
        rows.append([name, ", ".join(errors), _faults(runs[OURS]) or f"{max(errors.values()):.0e}"])
    header = ["Model", "Inputs", "Largest relative difference"]
    tables.table("### Sensitivities, beside optimizing again", header, rows)
