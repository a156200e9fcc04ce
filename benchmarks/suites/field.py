"""Dymos's and Aviary's own optimizing tests, whose expected values come from IPOPT and SNOPT."""

import multiprocessing
import os
from functools import partial
from statistics import geometric_mean

from benchmarks import field_runs, tables
from benchmarks.bench import Bench
from benchmarks.runs import OURS, Run
from openmdao_maestro import take_over

TIME_LIMIT = 240  # seconds for a whole test, with its set-up
# The times of shorter runs say little, so they do not count for the worst ratio.
SHORT = 1.0


def _cell(run: Run) -> str:
    cost = f"{tables.cost(run)}, {run.seconds:.1f} s ({run.own_seconds:.1f} own)"
    return cost if run.claimed else f"{cost}: {run.status[: tables.STATUS_WIDTH]}"


def _ratios(pairs: list[tuple[Run, Run]]) -> list[str]:
    """Return the cells for the mean and the worst ratio of linearizations, and then of time."""
    if not pairs:
        return [""] * 5
    counts = [ours.derivatives / peer.derivatives for ours, peer in pairs]
    times = [ours.seconds / peer.seconds for ours, peer in pairs]
    long = [ours.seconds / peer.seconds for ours, peer in pairs if ours.seconds > SHORT]
    ratios = geometric_mean(counts), max(counts), geometric_mean(times), max(long, default=0)
    return [str(len(pairs)), *(f"{ratio:.2f}" for ratio in ratios)]


def field(bench: Bench) -> None:
    """Each listed test in a process of its own, inside `take_over()` and with IPOPT."""
    os.environ["MPLBACKEND"] = "Agg"
    multiprocessing.set_forkserver_preload(["benchmarks.field_runs", "dymos", "matplotlib.pyplot"])
    options = {"disp": bench.verbose, **bench.option}  # the driver's own defaults, as a user has
    optimizers = {OURS: partial(take_over, **options), "IPOPT": field_runs.with_ipopt}
    solvers = {name: partial(field_runs.run_test, way) for name, way in optimizers.items()}
    results = bench.run("field", field_runs.tests(), solvers, TIME_LIMIT, "field", isolated=True)
    if bench.peers_only:
        return
    if bench.worst:
        rows = ([name, tables.size(r), *map(_cell, r.values())] for name, r in results.items())
        tables.table("### Values/derivatives and time by test", ["Test", "Size", *solvers], rows)
    counts = {"derivatives": "Linearizations", "seconds": "Seconds"}
    tables.draw_costs(bench, "field", results, lambda s, name: results[name][s].claimed, **counts)
    pairs = [(r[OURS], r["IPOPT"]) for r in results.values() if all(x.claimed for x in r.values())]
    tables.table(
        f"### Dymos's and Aviary's own tests: {len(results)}",
        ["Solver", "Pass", "Compared", f"{OURS}'s linearizations", "at worst", "Time", "at worst"],
        (
            [
                solver,
                sum(runs[solver].claimed for runs in results.values()),
                *_ratios([] if solver == OURS else pairs),
            ]
            for solver in solvers
        ),
    )
