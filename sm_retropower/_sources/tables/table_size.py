"""The number of units behind a table's tests, and the error df that one more unit adds.

Tests that share an error term form a *stratum*. In the between-subject stratum the df add up to
N − 1. A within-subject stratum has b df for each subject, which is its first test's df, so its
df add up to b·N. A size is implied if just one N fits all strata.
"""

import re
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._core.arrays import Array
from ..._warnings import warn

ASK = "pass nobs=, the number of observations or, in repeated measures, of subjects"


def given_nobs(nobs: Any, least: float) -> float:
    size = checks.number("nobs", nobs, checks.COUNT)
    if size < least:
        raise ValueError(
            f"nobs={size:g} is too small for the table's df, which need at least {least:g}; "
            "nobs is the total number of observations"
        )
    return size


def warn_if_too_few(nobs: Array, df_denom: Array, df_step: Array, advice: str) -> None:
    """A df_step that is not whole comes from estimated df, which are not bound by the size."""
    short = np.isfinite(df_denom) & (nobs * df_step <= df_denom) & (df_step == np.round(df_step))
    if short.any():
        warn(
            f"nobs={nobs[short][0]:g} cannot give {df_denom[short][0]:g} error df, so lsn and "
            "effect sizes are off. nobs is the total size; if each unit adds several error df, "
            f"as in repeated measures, {advice}"
        )


def size_and_steps(
    labels: list[Any], u: Array, v: Array, strata: Array, repeated: bool | None, nobs: Any
) -> tuple[float, Array]:
    """`repeated` is whether the table's other columns show repeated measures; None if not known."""
    whole = bool((u == np.round(u)).all() and (v == np.round(v)).all())
    fitting = _fitting_sizes(labels, u, v, strata, repeated) if whole else {}
    if nobs is not None:
        size = checks.number("nobs", nobs, checks.COUNT)
        return size, fitting[size] if size in fitting else _steps_at(size, u, v)
    if len(fitting) == 1:
        return next(iter(fitting.items()))
    if fitting:
        sizes = " or ".join(f"{size:g}" for size in sorted(fitting))
        cause = f"the table does not show if its measures are repeated, so its size is {sizes}"
    elif whole:
        cause = "the table's df do not imply its size, as when rows are missing"
    else:
        cause = (
            "the table's df are not whole: they are corrected for sphericity or unequal variances, "
            "and do not imply its size"
        )
    raise ValueError(f"{cause}; {ASK}")


def _fitting_sizes(
    labels: list[Any], u: Array, v: Array, strata: Array, repeated: bool | None
) -> dict[float, Array]:
    """Each size that fits the df, with its df_step by test."""
    count = strata.max() + 1
    df_sum = np.array([u[strata == s].sum() + v[strata == s][0] for s in range(count)])
    within_df = np.array([u[strata == s].min() for s in range(count)])
    tests = np.bincount(strata)
    fitting = {}
    for between in [None, *range(count)]:
        within = np.arange(count) != between
        if not within.any() and (repeated or not _has_margins(labels)):
            continue
        # k crossed within-subject factors make 2^k − 1 strata, which each hold one test more than
        # the between-subject stratum does.
        complete = (within.sum() + 1).item().bit_count() == 1 and (
            tests[within] == 1 + tests[~within].sum()
        ).all()
        if within.any() and (repeated is False or not complete):
            continue
        sizes = np.where(within, df_sum / within_df, df_sum + 1)
        if (sizes == np.round(sizes[0])).all():
            fitting[float(sizes[0])] = np.where(within, within_df, 1.0)[strata]
    return fitting


def _has_margins(labels: list[Any]) -> bool:
    """Whether the factors of every interaction have rows of their own."""
    names = {str(label) for label in labels}
    return all(set(re.split(r" ?[:*] ?", name)) <= names for name in names)


def _steps_at(nobs: float, u: Array, v: Array) -> Array:
    """Each test's error df are b·ν, where b divides its df and ν is below the size."""
    steps = v / max(nobs - 1, 1)  # in proportion, where nothing better is known
    corrected = u != np.round(u)
    if corrected.any():
        # Both df carry the same ε, so a within-subject main effect has ν as their ratio.
        nu = np.round((v / u)[corrected].max())
        given_nobs(nobs, nu + 1)
        steps[corrected] = v[corrected] / nu
    for i in np.flatnonzero(~corrected & (v == np.round(v))):
        divisors = [b for b in range(1, int(u[i]) + 1) if not u[i] % b and not v[i] % b]
        possible = [b for b in divisors if v[i] / b < nobs]
        if possible:
            steps[i] = possible[0]
        elif steps[i] != round(steps[i]):
            given_nobs(nobs, v[i] / divisors[-1] + 1)
    return np.asarray(steps)
