"""Roots of many increasing functions at once."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

from .arrays import Array

# Takes trial values and the positions of the problems that they belong to.
Excess = Callable[[Array, Array], Array]

_SECANT_STEPS = 10


def increasing_root(excess: Excess, start: Array, slope: Array, lowest: Array) -> Array:
    """Solve excess(x) = 0 for x > lowest > 0, given that excess(lowest) < 0.

    `excess` should be on a probit scale, where these problems are nearly linear. Secant steps
    from `start` and a rough `slope` then settle most of them in three evaluations. The few that
    they do not settle go to scipy's bracketing solver, which is slower but cannot fail.
    """
    root = np.full(start.shape, np.nan)
    rows = np.arange(start.size)
    x, floor = start, lowest
    value = excess(x, rows)
    last_step = np.ones_like(x)
    for _ in range(_SECANT_STEPS):
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            trial = np.minimum(np.maximum(x - value / slope, floor), 4 * x)
            step = np.abs(trial / x - 1)
        # A secant step leaves an error of about the product of the last two steps.
        done = (step * last_step < 1e-10) & (np.abs(value) < 1e-5)
        root[rows[done]] = trial[done]
        going = ~done & (step > 0) & (slope > 0)
        if not going.any():
            break
        rows, floor, trial, last_step = rows[going], floor[going], trial[going], step[going]
        new_value = excess(trial, rows)
        slope = (new_value - value[going]) / (trial - x[going])
        x, value = trial, new_value
    rows = np.flatnonzero(np.isnan(root))
    if rows.size:
        root[rows] = _bracketed_root(excess, rows, start[rows], lowest[rows])
    return root


def _bracketed_root(excess: Excess, rows: Array, start: Array, lowest: Array) -> Array:
    def on_log_scale(log_x: Array, position: Array) -> Array:
        with np.errstate(over="ignore"):
            values = excess(np.exp(log_x).ravel(), position.astype(int).ravel())
        return values.reshape(log_x.shape)

    # Start just below `lowest`, so that rounding cannot put a root at `lowest` out of reach.
    floor = np.log(lowest) - 1e-12
    upper = np.maximum(np.log(start), floor) + 0.5
    found = elementwise.bracket_root(
        on_log_scale, floor, upper, xmin=floor, args=(rows,), maxiter=12
    )
    result = elementwise.find_root(
        on_log_scale, found.bracket, args=(rows,), tolerances={"xatol": 1e-14, "xrtol": 1e-15}
    )
    at_floor = on_log_scale(floor, rows) >= 0
    if not np.all(result.success | at_floor):
        raise ArithmeticError("a root search did not converge; please report the inputs as a bug")
    return np.where(at_floor, lowest, np.exp(result.x))
