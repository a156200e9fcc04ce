"""Runs a tool's example inside that tool's environment, and counts what each optimization costs.

    python -m benchmarks.tool_runs EXAMPLE OPTIONS FILE

OPTIONS is JSON: our driver's options, or null for the tool's stock optimizer. FILE gets the counts.
This imports only what such an environment has.
"""

import json
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import openmdao.api as om
from openmdao.core.component import Component

from benchmarks.problems.tool_examples import EXAMPLES


@contextmanager
def optimizations() -> Iterator[list[dict]]:
    """Yield a list that gains a record for each `run_driver`, whoever calls it."""
    records: list[dict] = []
    run_driver = om.Problem.run_driver

    def metered(problem: om.Problem, *arguments, **keywords):
        problem.final_setup()
        began = time.process_time()
        with _counted(problem.model) as counts:
            result = run_driver(problem, *arguments, **keywords)
        records.append({**counts, **_outcome(problem), "seconds": time.process_time() - began})
        return result

    with patch.object(om.Problem, "run_driver", metered):
        yield records


@contextmanager
def _counted(model: om.Group) -> Iterator[dict]:
    """Count the model's runs, those for differences too, and its passes through the components.

    Passes also show the work of solvers, and of components that difference themselves.
    """
    calls: Counter[str] = Counter()

    def counting(kind: str, method: Callable) -> Callable:
        def call(*arguments, **keywords):
            calls[kind] += 1
            return method(*arguments, **keywords)

        return call

    parts = [p for p in model.system_iter(typ=Component) if not isinstance(p, om.IndepVarComp)]
    watched = [(model, "_solve_nonlinear", "runs")] + [
        (part, "compute" if isinstance(part, om.ExplicitComponent) else "apply_nonlinear", "parts")
        for part in parts
    ]
    counts: dict[str, int] = {}
    with ExitStack() as stack:
        for owner, name, kind in watched:
            stack.enter_context(patch.object(owner, name, counting(kind, getattr(owner, name))))
        yield counts
    counts.update(runs=calls["runs"], passes=round(calls["parts"] / len(parts)))


def _outcome(problem: om.Problem) -> dict:
    driver = problem.driver
    solution = getattr(driver, "solution", None)
    (objective,) = driver.get_objective_values(driver_scaling=False).values()
    return {
        "status": str(solution.status if solution else driver.result.exit_status.lower()),
        "claimed": bool(driver.result.success),
        "objective": float(np.ravel(objective)[0]),
        "violation": _violation(driver),
        "variables": sum(int(meta["size"]) for meta in driver._designvars.values()),
        "rows": sum(int(meta["size"]) for meta in driver._cons.values()),
    }


def _violation(driver) -> float:
    """Return the largest violation of a constraint, in driver scaling."""
    stored_scaled = not hasattr(driver, "autoscaler")  # as limits were before OpenMDAO 3.44
    worst = [0.0]
    for name, values in driver.get_constraint_values(driver_scaling=stored_scaled).items():
        meta = driver._cons[name]
        scaler = 1 if stored_scaled or meta["total_scaler"] is None else meta["total_scaler"]
        for side, signs in ("lower", [-1]), ("upper", [1]), ("equals", [-1, 1]):
            if meta[side] is not None:
                gap = (np.ravel(values) - np.ravel(meta[side])) * np.abs(np.ravel(scaler))
                worst += [np.max(sign * gap) for sign in signs]
    return float(np.max(worst))


def main(name: str, options: str, file: str) -> None:
    """Run an example, and write the records even if its script raises at a failure."""
    with optimizations() as records:
        try:
            EXAMPLES[name].run(json.loads(options))
        finally:
            Path(file).write_text(json.dumps(records))


if __name__ == "__main__":
    main(*sys.argv[1:])
