"""Costs are counted, compared and stored as the results page says."""

import time
from functools import partial

import numpy as np
import pytest

from benchmarks import bench, runs
from benchmarks.judge import Measures
from benchmarks.program import Meter
from benchmarks.runs import OURS, Run
from benchmarks.scores import Scores, mean_ratios


def run(values, objective=0.0, residual=0.0):
    return Run("done", True, Measures(objective, 0.0, residual), values, derivatives=2)


RESULTS = {
    "cheaper": {OURS: run(1), "peer": run(8)},
    "dearer": {OURS: run(4), "peer": run(2)},
    "other optimum": {OURS: run(50, objective=1.0), "peer": run(1)},
    "false": {OURS: run(50), "peer": run(1, objective=5e-5, residual=1.0)},
}


def test_a_point_counts_once_however_often_it_is_asked_for():
    meter = Meter(np.square)
    assert [meter(np.array([x]))[0] for x in (2.0, 2.0, 3.0, 2.0)] == [4, 4, 9, 4]
    assert len(meter.points) == 2


def test_a_claim_without_a_solution_is_a_false_success():
    assert Scores(RESULTS).false_successes("peer") == ["false"]
    assert Scores(RESULTS).false_successes(OURS) == []


def test_a_best_point_that_is_not_stationary_needs_a_second_solver_to_confirm_it():
    def unconfirmed(other):
        scores = Scores({"p": {OURS: run(1, residual=1.0), "peer": run(1, objective=other)}})
        return scores.unconfirmed(OURS, "p")

    assert unconfirmed(other=1.0)
    assert not unconfirmed(other=0.0)


def test_cost_is_a_geometric_mean_over_shared_optima():
    assert mean_ratios(Scores(RESULTS).ratios(OURS, "peer").values()) == pytest.approx((0.5, 1))


def test_results_survive_saving(tmp_path):
    results = {**RESULTS, "crashed": {OURS: Run("raised")}}
    runs.save(tmp_path / "results.json", results)
    assert runs.read(tmp_path / "results.json") == results


def test_a_solver_that_raises_has_failed():
    outcome = runs.attempt(lambda: 1 / 0, time_limit=10)
    assert "ZeroDivisionError" in outcome.status
    assert not outcome.measures.feasible


@pytest.mark.parametrize("disguises", [False, True])
def test_a_solver_that_never_ends_is_stopped(disguises):
    def forever():
        try:
            while True:
                time.process_time()
        except BaseException as error:
            if disguises:
                raise RuntimeError from error
            raise

    assert runs.attempt(forever, time_limit=0.01).status == runs.TIMED_OUT


def test_peers_are_cached_and_our_solver_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(bench, "CACHE", tmp_path)
    monkeypatch.setattr(bench, "version", lambda package: "1")
    calls = []

    def solve(solver, problem):
        calls.append(solver)
        return run(1)

    solvers = {name: partial(solve, name) for name in (OURS, "peer")}
    for _ in range(2):
        bench.Bench(jobs=1).run("title", ["problem"], solvers, time_limit=10, cache="peers")
    assert sorted(calls) == [OURS, OURS, "peer"]
