"""The tables of a plan, from arguments that have been checked."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as checks
from .._core.arrays import Array
from .._core.noncentrality import sigma_limits
from .planned_tests import PlannedTests


def labelled(tests: PlannedTests, row: Array, columns: dict[str, Any]) -> pd.DataFrame:
    labels = {"scenario": pd.Index(tests.scenarios)[row], "term": pd.Index(tests.terms)[row]}
    return pd.DataFrame(labels | columns)


def _rows(tests: PlannedTests) -> Array:
    return np.arange(len(tests.terms))


def effects_table(tests: PlannedTests, nobs: float) -> pd.DataFrame:
    columns = {"sum_sq": tests.sum_sq * nobs, "df_num": tests.df_num, "nobs": nobs}
    return labelled(tests, _rows(tests), columns)


def power_table(
    tests: PlannedTests,
    alpha: Array,
    sigma: Array,
    nobs: Array,
    alternative: str,
    df_sigma: float | None = None,
) -> pd.DataFrame:
    """With `df_sigma`, the df on which σ was estimated, add 95% limits for power."""
    row, alpha, sigma, nobs = checks.grid(_rows(tests), alpha, sigma, nobs)
    nc = tests.nc_at(row, nobs, sigma)
    columns = {
        "alpha": alpha,
        "sigma": sigma,
        "nobs": nobs,
        "df_num": tests.df_num[row],
        "df_denom": tests.df_denom(row, nobs),
        "sum_sq": tests.sum_sq[row] * nobs,
        "nc": nc,
        "power": tests.power(row, nc, nobs, alpha, alternative),
    }
    if df_sigma is not None:
        # Against the direction of a one-sided test, the larger λ has the lower power.
        ends = [
            tests.power(row, end, nobs, alpha, alternative)
            for end in sigma_limits(nc, df_sigma, 0.95)
        ]
        columns["power_low"], columns["power_upp"] = np.sort(ends, axis=0)
    return labelled(tests, row, columns)


def sample_size_table(
    tests: PlannedTests, alpha: Array, sigma: Array, target: Array, alternative: str, unit: int
) -> pd.DataFrame:
    row, alpha, sigma, target = checks.grid(_rows(tests), alpha, sigma, target)
    checks.check_target(target, alpha)
    exact, nobs = tests.sample_size(row, sigma, target, alpha, alternative, unit)
    # Where no N is enough, report the most power that there is: α.
    reached = np.where(np.isinf(nobs), np.nan, nobs)
    power = tests.power(row, tests.nc_at(row, reached, sigma), reached, alpha, alternative)
    columns = {"alpha": alpha, "sigma": sigma, "target": target, "nobs_exact": exact, "nobs": nobs}
    columns["df_denom"] = np.where(np.isinf(nobs), np.inf, tests.df_denom(row, reached))
    columns["power"] = np.where(np.isinf(nobs), alpha, power)
    return labelled(tests, row, columns)


def detectable_table(
    tests: PlannedTests, alpha: Array, sigma: Array, nobs: Array, target: Array
) -> pd.DataFrame:
    row, alpha, sigma, nobs, target = checks.grid(_rows(tests), alpha, sigma, nobs, target)
    checks.check_target(target, alpha)
    needed = tests.nc_needed(row, nobs, target, alpha)
    with np.errstate(divide="ignore"):
        scale = np.sqrt(needed / tests.nc_at(row, nobs, sigma))
    columns = {"alpha": alpha, "sigma": sigma, "nobs": nobs, "target": target}
    return labelled(tests, row, columns | {"cohen_f": np.sqrt(needed / nobs), "scale": scale})
