"""Tables in which each test has its own error df: those of `AnovaRM`, afex and pingouin."""

from typing import Any

import numpy as np

from ... import _checks as checks
from ..._core.arrays import Array
from ..._core.distributions.tails import f_pvalue
from ..._warnings import warn
from ..._wording import listed
from ..record import REPEATED, make_effects
from .error_rows import check_terms
from .f_ratio import over
from .headings import key
from .row_roles import is_intercept
from .sheet import Column, Reading, Sheet
from .table_size import size_and_steps


def df_pair_effects(sheet: Sheet, nobs: Any) -> Reading:
    sheet = sheet.take(np.flatnonzero([not is_intercept(label) for label in sheet.labels]))
    terms, f = sheet.labels, sheet.column("F")
    check_terms(terms)
    u, v = (sheet.column(name, checks.POSITIVE).values for name in ("df", "df_denom"))
    if (lacking := np.isnan(u + v)).any():
        raise ValueError(f"the table lacks a df for {terms[np.argmax(lacking)]!r}; fill it in")
    _check_statistics(sheet, f, u, v)
    mse = _error_mean_squares(sheet, f, u, v)
    if _is_anova_rm(sheet, u, v):
        size, steps = v[0] / u[0] + 1, u
        if nobs is not None and checks.number("nobs", nobs, checks.COUNT) != size:
            raise ValueError(
                f"nobs={nobs} contradicts the table's df, which show {size:g} subjects"
            )
    else:
        size, steps = size_and_steps(terms, u, v, _strata(v, mse), _is_repeated(sheet), nobs)
    between = (steps == 1).all() and size > (u + v).max() and not _strata(v, mse).any()
    # Only tests that all share one error have a σ in the response's units.
    shared_mse = np.median(mse.values) if between else np.nan
    effects = make_effects(
        terms,
        sum_sq=f.values * u * shared_mse,
        df_num=u,
        df_denom=v,
        mse=shared_mse,
        nobs=size,
        df_step=steps,
        f=f.values,
        origin="F tests as given in the table." if between else REPEATED,
    )
    return Reading(effects, sheet.positions)


def _check_statistics(sheet: Sheet, f: Column, u: Array, v: Array) -> None:
    missing = [sheet.labels[i] for i in np.flatnonzero(np.isnan(f.values))]
    cause = "AnovaRM gives that when a response is NaN: drop the subjects who have one, and refit"
    if len(missing) == len(u):
        raise ValueError(f"the table's F are all NaN. {cause}")
    if missing:
        warn(f"the table has no F for {listed(missing)}, so the power there is NaN")
    p = sheet.column("p")
    least, most = f_pvalue(f.high(), u, v), f_pvalue(f.low(), u, v)
    if (differs := (p.high() < 0.9 * least - 1e-4) | (p.low() > 1.1 * most + 1e-4)).any():
        i = int(np.argmax(differs))
        warn(
            f"the table's p-value for {sheet.labels[i]!r} is {p.values[i]:.3g}, which is not that "
            f"of F = {f.values[i]:.4g} on {u[i]:g} and {v[i]:g} df. The F and df are used"
        )


def _is_anova_rm(sheet: Sheet, u: Array, v: Array) -> bool:
    """Each effect's error is then its interaction with subjects, on u·(subjects − 1) df."""
    headings = [key(sheet.heading(name)) for name in ("F", "df", "df_denom")]
    has_more = any(sheet.has(name) for name in ("sum_sq", "mean_sq", "mse", "error_ss"))
    has_more |= "ges" in map(key, sheet.headings)
    fits = (v / u == np.round(v[0] / u[0])).all() and (u == np.round(u)).all()
    return bool(headings == ["fvalue", "numdf", "dendf"] and not has_more and fits)


def _is_repeated(sheet: Sheet) -> bool | None:
    """pingouin reports sphericity for repeated measures, and plain η² alone for other tests."""
    if sheet.is_filled("sphericity"):
        return True
    return False if sheet.has("between") and key(sheet.heading("df")) == "ddof1" else None


def _error_mean_squares(sheet: Sheet, f: Column, u: Array, v: Array) -> Column:
    if sheet.has("mse") or sheet.has("error_ss"):
        given = sheet.column("mse") if sheet.has("mse") else over(sheet.column("error_ss"), v)
        return Column(np.where(given.values > 0, given.values, np.nan), given.rounding)
    mean_sq = over(sheet.column("sum_sq"), u) if sheet.has("sum_sq") else sheet.column("mean_sq")
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.where(f.values > 0, mean_sq.values / f.values, np.nan)
        return Column(values, mean_sq.high() / f.low() - values)


def _strata(v: Array, mse: Column) -> Array:
    """A number for each error term. Tests with the same df share one unless their MSE differ."""
    slack = mse.rounding + 1e-7 * mse.values
    differs = np.abs(np.subtract.outer(mse.values, mse.values)) > np.add.outer(slack, slack)
    first_alike = (np.equal.outer(v, v) & ~differs).argmax(axis=1)
    return np.asarray(np.unique(first_alike, return_inverse=True)[1])
