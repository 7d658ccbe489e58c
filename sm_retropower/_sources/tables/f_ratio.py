"""A table's F beside the F of its sums of squares, when either may have been rounded."""

from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._warnings import warn
from .sheet import Column


def error_mean_square(sum_sq: float, df: float) -> float:
    if not df > 0:
        raise ValueError("the table has no error df, so it has no F tests; drop a term and refit")
    if not sum_sq > 0:
        raise ValueError(
            f"the table's error sum of squares is {sum_sq:g}: a perfect fit, or a constant or "
            "missing response. No F test exists"
        )
    return float(sum_sq / df)


def over(column: Column, df: Array | float) -> Column:
    """Sums of squares as mean squares."""
    testable = np.where(np.greater(df, 0), df, np.nan)
    return Column(column.values / testable, column.rounding / testable)


def contradictions(shown: Column, mean_sq: Column, mse: Column) -> Array:
    """Where no rounding explains the gap between the table's F and that of its mean squares."""
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = mean_sq.low() / mse.high(), mean_sq.high() / mse.low()
        computed = mean_sq.values / mse.values
        wide = np.abs(shown.values - computed) > 0.01 * computed + 0.051
    return np.asarray(wide & ((shown.high() < 0.99 * low) | (shown.low() > 1.01 * high)))


def best_f(terms: list[Any], shown: Column, mean_sq: Column, mse: Column) -> Array:
    """The F of the mean squares, unless they are missing or more rounded than the table's F."""
    differs = contradictions(shown, mean_sq, mse)
    with np.errstate(divide="ignore", invalid="ignore"):
        computed = mean_sq.values / mse.values
        uncertainty = mean_sq.high() / mse.low() - computed
        beyond_rounding = np.abs(shown.values - computed) > shown.rounding + 1e-9 * computed
    if differs.any():
        i = int(np.argmax(differs))
        warn(
            f"the table's F for {terms[i]!r} is {shown.values[i]:.4g}, but its sums of squares "
            f"give {computed[i]:.4g}, which is used. For another F, use ftest_power"
        )
    finer = beyond_rounding & (shown.rounding < uncertainty) & ~differs
    return np.where(finer | ~np.isfinite(computed), shown.values, computed)
