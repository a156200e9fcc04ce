"""The peers as OpenMDAO drivers, and the view of a model as arrays that IPOPT and the judge use.

This shares no code with our driver, so that a fault there cannot fool the judge.
"""

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver
from openmdao.core.total_jac import _TotalJacInfo

from benchmarks import judge, peers
from benchmarks.program import Program, metered

INFINITE = 1e20  # Dymos and Aviary write no limit as 1e21 or 1e30


class ModelView:
    """A driver's design variables and responses as flat arrays, in driver scaling."""

    def __init__(self, driver):
        self.driver = driver
        self.objective, *nonlinear = driver._get_ordered_nl_responses()
        linear = [name for name, meta in driver._cons.items() if meta["linear"]]
        self.constraints = linear + nonlinear
        coloring = driver._coloring_info
        self.coloring = coloring.coloring
        self.constant = np.empty((0, self.design().size))
        if linear:
            self.constant = self._totals(linear, False).compute_totals().copy()
        self.totals = self._totals([self.objective, *nonlinear], self.coloring and coloring)

    def _totals(self, responses, coloring) -> _TotalJacInfo:
        problem, variables = self.driver._problem(), list(self.driver._designvars)
        totals = _TotalJacInfo(
            problem, responses, variables, "array", coloring_info=coloring or False
        )
        totals._identify_unit_active_vars()  # or a subset of the responses loses its units
        return totals

    def design(self) -> np.ndarray:
        """Return the point that the model is at."""
        return np.concatenate(list(self.driver.get_design_var_values().values()))

    def values(self, x: np.ndarray) -> np.ndarray:
        """Run the model, and return the constraints and the objective, or NaN if it fails."""
        driver = self.driver
        driver._vectors["design_var"].set_data(x.copy(), driver_scaling=True)
        driver._set_design_vars(driver_scaling=True)
        failed = False
        try:
            with driver._problem().model._relevance.nonlinear_active("iter"):
                driver._run_solve_nonlinear()
        except om.AnalysisError:
            failed = True
        found = driver.get_constraint_values() | driver.get_objective_values()
        rows = np.concatenate([found[name] for name in (*self.constraints, self.objective)])
        return np.full(rows.size, np.nan) if failed else rows

    def jacobian(self) -> np.ndarray:
        """Return the derivatives of `values` at the point last run."""
        return self._in_order(self.constant, self.totals.compute_totals())

    def structure(self) -> np.ndarray:
        """Return which derivatives can be other than zero."""
        if self.coloring is None:
            return self._in_order(self.constant != 0, np.ones(self.totals.J.shape, dtype=bool))
        return self._in_order(self.constant != 0, self.coloring.get_dense_sparsity(dtype=bool))

    @staticmethod
    def _in_order(linear: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.vstack([linear, others[1:], others[:1]])

    def program(self, values, slopes, pattern) -> Program:
        """Return a program with the model's limits, that starts where the model is."""
        row_lower, row_upper = _limits(self.driver._cons[name] for name in self.constraints)
        lower, upper = _limits(self.driver._designvars.values())
        linear = np.arange(row_lower.size) < len(self.constant)
        limits = lower, upper, row_lower, row_upper
        return Program(self.design(), *limits, linear, values, slopes, pattern, is_sparse=True)


def _limits(quantities) -> tuple[np.ndarray, np.ndarray]:
    def side(meta, key, missing):
        limit = meta[key] if meta.get("equals") is None else meta["equals"]
        limit = np.broadcast_to(np.ravel(missing if limit is None else limit), meta["size"])
        limit = np.where(np.abs(limit) < INFINITE, limit, missing)
        adder, scaler = meta["total_adder"], meta["total_scaler"]
        return (limit + (0 if adder is None else adder)) * (1 if scaler is None else scaler)

    sides = [(side(meta, "lower", -np.inf), side(meta, "upper", np.inf)) for meta in quantities]
    # Sorted, since a negative scaler exchanges the sides.
    lower, upper = np.sort(np.hstack([np.empty((2, 0)), *sides]), axis=0)
    return lower, upper


def measure(driver) -> judge.Measures:
    """Judge the point at which a driver has left its model, from a new run and new totals."""
    view = ModelView(driver)
    x = view.design()
    values, jacobian = view.values(x), view.jacobian()
    pattern = np.nonzero(jacobian)
    return judge.measure(view.program(lambda _: values, lambda _: jacobian[pattern], pattern), x)


class IpoptDriver(Driver):
    """IPOPT, given the total coloring and its sparsity as `pyOptSparseDriver` would give them."""

    def __init__(self):
        super().__init__()
        for feature in ("optimization", "linear_constraints", "simultaneous_derivatives"):
            self.supports[feature] = True
        self.answer: peers.Answer | None = None

    def run(self) -> bool:
        """Optimize, and return whether that failed."""
        self.answer = run_ipopt(self)
        return not self.answer.claimed


def run_ipopt(driver, **options) -> peers.Answer:
    """Optimize any driver's model with IPOPT, and leave it at the answer."""
    driver._run_solve_nonlinear()
    driver._get_coloring(run_model=False)
    view = ModelView(driver)
    pattern = np.nonzero(view.structure())

    def slopes(x):
        program.values(x)  # runs the model only if it was last run elsewhere
        return view.jacobian()[pattern]

    program, *_ = metered(view.program(view.values, slopes, pattern))
    answer = peers.ipopt(program, **options)
    program.values(answer.x)
    driver.iter_count = answer.iterations
    return answer


def slsqp() -> om.ScipyOptimizeDriver:
    """Return OpenMDAO's own SLSQP driver, with the benchmark's tolerance."""
    return om.ScipyOptimizeDriver(
        optimizer="SLSQP", tol=peers.SLSQP_TOLERANCE, maxiter=peers.MAX_ITERATIONS, disp=False
    )
