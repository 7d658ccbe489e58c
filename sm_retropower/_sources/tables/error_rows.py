"""Tables whose error has a row of its own: those of `anova_lm`, R, SPSS, SAS, JMP and pingouin."""

import re
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._core.arrays import Array
from ..._hypotheses.sums_of_squares import warn_if_untestable
from ..._warnings import warn
from ..._wording import listed
from ..record import NOTED_NOBS, REPEATED, make_effects, stack_responses
from .f_ratio import best_f, contradictions, error_mean_square, over
from .row_roles import Roles, row_roles
from .sheet import Column, Reading, Sheet
from .table_size import ASK, given_nobs, size_and_steps

_UP_TO_INF = checks.Rule("0 or more", lambda x: x >= 0)


def error_row_effects(sheet: Sheet, nobs: Any, known: float | None = None) -> Reading:
    """`nobs` is the user's argument; `known` is the size of the fit, where that is at hand."""
    if sheet.responses is not None:
        return _by_response(sheet, sheet.responses, nobs)
    df = sheet.column("df", _UP_TO_INF).values
    sum_sq, f = _sums_of_squares(sheet, df), _statistics(sheet)
    roles = row_roles(sheet.labels, df, sum_sq, f.values)
    tests, terms = roles.tests, [sheet.labels[i] for i in roles.tests]
    check_terms(terms)
    if _is_unfilled(sheet) and not sum_sq.values[tests].any():
        raise ValueError(
            "anova_lm left this table's sums of squares at 0; call it with test='F', its default"
        )
    error = _error_of_each_test(roles, terms)
    u, v = checks.numbers("each test's df", df[tests], checks.FINITE, missing=True), df[error]
    for row in set(error.tolist()):
        # An error SS that is missing or was rounded to 0 does no harm if the table gives F.
        if not (df[row] > 0 and np.isfinite(f.values[tests[error == row]]).all()):
            error_mean_square(sum_sq.values[row], df[row])
    mean_sq, mse = over(sum_sq.take(tests), u), over(sum_sq.take(error), v)
    if len(roles.errors) > 1 and contradictions(f.take(tests), mean_sq, mse).any():
        raise ValueError(
            "the table has several error rows, and its F are not those of the error row below each "
            "test; keep its rows in their order, or pass one test and its error row, with nobs="
        )
    warn_if_untestable([terms[i] for i in np.flatnonzero(u == 0)])
    statistic = best_f(terms, f.take(tests), mean_sq, mse)
    if len(roles.errors) > 1 or sheet.is_filled("sphericity") or (u % 1 > 0).any():
        checks.numbers("each df of a repeated-measures table", [u, v], checks.POSITIVE)
        strata = np.unique(error, return_inverse=True)[1]
        size, steps = size_and_steps(terms, u, v, strata, True, nobs)
        effects = make_effects(
            terms, df_num=u, df_denom=v, nobs=size, df_step=steps, f=statistic, origin=REPEATED
        )
        return Reading(effects, sheet.positions[tests])
    if nobs is None:
        size = known or _implied_size(sheet, roles, df, sum_sq.values)
    else:
        size = given_nobs(nobs, np.nanmax(u, initial=0) + (v[0] if np.isfinite(v[0]) else 0))
    effects = make_effects(
        terms,
        sum_sq=sum_sq.values[tests],
        df_num=u,
        df_denom=v,
        mse=np.where(mse.values > 0, mse.values, np.nan),
        nobs=size,
        f=statistic,
        origin="Sums of squares as given in the ANOVA table.",
    )
    return Reading(effects, sheet.positions[tests])


def check_terms(terms: list[Any]) -> None:
    if not terms:
        raise ValueError("the table has no row that tests an effect")
    if None in terms:
        raise ValueError("a row of the table has numbers but no label; name it, or drop it")
    if repeats := dict.fromkeys(term for term in terms if terms.count(term) > 1):
        raise ValueError(
            f"the table has several rows for {listed(repeats)}; keep one response and one type of "
            "sums of squares"
        )


def _by_response(sheet: Sheet, responses: list[Any], nobs: Any) -> Reading:
    parts = {}
    for name in dict.fromkeys(responses):
        own = np.flatnonzero([response is name or response == name for response in responses])
        parts[name] = error_row_effects(sheet.take(own), nobs)
    effects = stack_responses({name: part.effects for name, part in parts.items()})
    return Reading(effects, np.concatenate([part.rows for part in parts.values()]))


def _sums_of_squares(sheet: Sheet, df: Array) -> Column:
    """From the mean squares where they are missing. With σ given, the error has none."""
    given, mean_sq = sheet.column("sum_sq", _UP_TO_INF), sheet.column("mean_sq", _UP_TO_INF)
    with np.errstate(invalid="ignore"):
        found = np.where(np.isnan(given.values), np.array(mean_sq) * df, given)
    found[:, np.isinf(df)] = np.nan
    checks.numbers("each sum of squares", found[0], checks.NOT_NEGATIVE, missing=True)
    return Column(*found)


def _statistics(sheet: Sheet) -> Column:
    f = sheet.column("F", _UP_TO_INF)
    return Column(f.values * np.nan, f.rounding) if _is_unfilled(sheet) else f


def _is_unfilled(sheet: Sheet) -> bool:
    """anova_lm names its last column after `test`, and computes nothing unless that is "F"."""
    names = [str(heading) for heading in sheet.headings]
    return any(name.startswith("PR(>") and name != "PR(>F)" for name in names)


def _error_of_each_test(roles: Roles, terms: list[Any]) -> Array:
    """The table's one error row or, if there are several, the next one below each test."""
    if len(roles.errors) == 1:
        return np.repeat(roles.errors, len(roles.tests))
    below = np.searchsorted(roles.errors, roles.tests)
    if (last := below == len(roles.errors)).any():
        raise ValueError(
            f"the table has several error rows, and none below {terms[np.argmax(last)]!r}; keep "
            "each test above its own error row"
        )
    return np.asarray(roles.errors[below])


def _implied_size(sheet: Sheet, roles: Roles, df: Array, sum_sq: Array) -> float:
    error = roles.errors[0]
    noted = [
        (abs(ss - sum_sq[error]), size)
        for error_df, ss, size in sheet.attrs.get(NOTED_NOBS, [])
        if error_df == df[error]
    ]
    size = min(noted)[1] if noted else roles.nobs or df[roles.tests].sum() + df[error] + 1
    if not np.isfinite(size):
        raise ValueError(
            f"a df is missing or infinite, so the table does not imply its size; {ASK}"
        )
    if not noted and not roles.nobs:
        _warn_if_a_margin_is_missing({str(sheet.labels[i]): df[i] for i in roles.tests}, size)
    return float(size)


def _warn_if_a_margin_is_missing(df: dict[str, float], size: float) -> None:
    """A:B without B may be nested in A, but its df are then a multiple of A's levels."""
    for term, term_df in df.items():
        factors = re.split(r" ?[:*] ?(?![^(]*\))", term)
        present = [name for name in factors if name in df]
        if (
            len(factors) == 2
            and len(present) == 1
            and term_df % (df[present[0]] + 1)
            and df[present[0]] > 1
        ):
            warn(
                f"the table has {term!r} without a row for each of its factors. If rows were "
                f"dropped, the size is not {size:g} and lsn is off; {ASK}"
            )
