"""Problems on plain arrays, of any size."""

import numpy as np

from benchmarks.program import Program, dense_pattern

HORIZON = 5.0


def oscillator(variables: int) -> Program:
    """Bring Van der Pol's oscillator to rest, with a bounded force and a limit on its speed.

    Minimize the integral of v² + p² + u², with v' = (1 - p²) v - p + u and p' = v, from v = 0 and
    p = 1, with -0.3 <= u <= 1 and v >= -0.4. The trapezoidal rule gives the defects. The objective
    is the sum over the nodes, not the integral, or on a fine mesh any point would look stationary.
    """
    nodes = variables // 3
    half = HORIZON / (nodes - 1) / 2
    weight = np.tile(np.r_[0.5, np.ones(nodes - 2), 0.5], 3)
    steps = np.arange(nodes - 1)

    def values(x):
        v, p, u = x.reshape(3, nodes)
        rates = np.array([(1 - p**2) * v - p + u, v])
        defects = np.diff([v, p]) - half * (rates[:, :-1] + rates[:, 1:])
        return np.concatenate([defects.ravel(), v, [weight @ x**2]])

    def slopes(x):
        v, p, _ = x.reshape(3, nodes)
        by_v, by_p, one = -half * (1 - p**2), half * (2 * p * v + 1), np.ones(nodes - 1)
        speed = [by_v[:-1] - 1, by_v[1:] + 1, by_p[:-1], by_p[1:], -half * one, -half * one]
        position = np.outer(one, [-half, -half, -1, 1])
        parts = [np.column_stack(speed), position, np.ones(nodes), 2 * weight * x]
        return np.concatenate(parts, axis=None)

    # A defect depends on both ends of its step: in v, p and u, or in v and p alone.
    ends = steps[:, None] + [0, 1, nodes, nodes + 1, 2 * nodes, 2 * nodes + 1]
    columns = np.concatenate([ends, ends[:, :4], np.arange(nodes), np.arange(3 * nodes)], axis=None)
    lengths = np.repeat([6, 4, 1, 3 * nodes], [nodes - 1, nodes - 1, nodes, 1])
    start = np.repeat([0.0, 1.0, 0.0], nodes)
    lower = np.repeat([-np.inf, -np.inf, -0.3], nodes)
    upper = np.repeat([np.inf, np.inf, 1.0], nodes)
    lower[[0, nodes]] = upper[[0, nodes]] = start[[0, nodes]]
    kinds = [2 * (nodes - 1), nodes]
    return Program(
        start=start,
        lower=lower,
        upper=upper,
        row_lower=np.repeat([0, -0.4], kinds),
        row_upper=np.repeat([0, np.inf], kinds),
        linear=np.repeat([False, True], kinds),
        values=values,
        slopes=slopes,
        pattern=(np.repeat(np.arange(lengths.size), lengths), columns),
        is_sparse=True,
    )


def shape(variables: int, rows: int = 5) -> Program:
    """Thin and smooth a profile, keeping its area and the stiffness of overlapping stretches.

    Every row depends on every thickness, and the objective's Hessian is full.
    """
    place = (np.arange(variables) + 0.5) / variables
    wish = 0.2 + 0.6 * np.sin(np.pi * place)
    price = 1 + 4 * place
    stretches = 1 / (1 + (4 * (place - np.linspace(0, 1, rows - 1)[:, None])) ** 2)
    stretches /= stretches.sum(axis=1, keepdims=True)

    def values(x):
        drag = price @ (x - wish) ** 2 + np.sum(np.diff(x) ** 2) + (x @ x) ** 2 / variables
        return np.concatenate([[x.mean()], stretches @ x**3, [drag]])

    def slopes(x):
        roughness = -2 * np.diff(np.diff(x), prepend=0, append=0)
        drag = 2 * price * (x - wish) + roughness + 4 * (x @ x) * x / variables
        area = np.full(variables, 1 / variables)
        return np.concatenate([area, 3 * stretches * x**2, drag], axis=None)

    return Program(
        start=np.full(variables, 0.7),
        lower=np.full(variables, 0.2),
        upper=np.full(variables, 1.0),
        row_lower=np.append(0.5, np.full(rows - 1, 0.16)),
        row_upper=np.append(0.5, np.full(rows - 1, np.inf)),
        linear=np.arange(rows) == 0,
        values=values,
        slopes=slopes,
        pattern=dense_pattern(rows + 1, variables),
    )
