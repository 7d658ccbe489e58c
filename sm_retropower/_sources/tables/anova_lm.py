"""Tables that the user already has: `anova_lm`'s two kinds, and effects tables.

Each reader returns the effects, and the positions of the table's rows that they come from.
`nobs` is the user's argument; `known` is the size of the fit, where that is at hand.
"""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as checks
from ..._core.arrays import Array
from ..._hypotheses.sums_of_squares import warn_if_untestable
from ..._warnings import warn
from ..record import COLUMNS, Effects, make_effects, stack_responses

# The key under which anova_power notes (error df, error SS, nobs) in its table's attrs. Its
# contrast rows would otherwise count towards the size when that table is used as a source.
NOTED_NOBS = "sm_retropower.nobs"
_ERROR_ROWS = ("residual", "residuals", "error")


def column(table: pd.DataFrame, name: Any, rule: checks.Rule = checks.NOT_NEGATIVE) -> Array:
    return checks.numbers(f"the table's column {name!r}", table[name], rule, missing=True)


def given_nobs(nobs: Any, least: float) -> float:
    size = checks.number("nobs", nobs, checks.COUNT)
    if size < least:
        raise ValueError(
            f"nobs={size:g} is too small for the table's df, which need at least {least:g}; "
            "nobs is the total number of observations"
        )
    return size


def sums_of_squares(table: pd.DataFrame, name: Any) -> Array:
    """A column of SS. A null effect can compute as slightly below 0."""
    values = column(table, name, checks.FINITE)
    rounding = 1e-10 * np.nanmax(np.abs(values), initial=0)
    values[(values < 0) & (values >= -rounding)] = 0
    return checks.numbers(f"the table's column {name!r}", values, checks.NOT_NEGATIVE, missing=True)


def error_mean_square(sum_sq: float, df: float) -> float:
    if not df > 0:
        raise ValueError("the table has no error df, so it has no F tests; drop a term and refit")
    if not sum_sq > 0:
        raise ValueError(
            f"the table's error sum of squares is {sum_sq:g}: a perfect fit, or a constant or "
            "missing response. No F test exists"
        )
    return float(sum_sq / df)


def anova_effects(
    table: pd.DataFrame, nobs: Any, known: float | None = None
) -> tuple[Effects, Array]:
    """One fit's `anova_lm` table, of any type, or several under an outer index level."""
    if table.index.nlevels == 2:
        codes, responses = table.index.get_level_values(0).factorize()
        parts, positions = {}, []
        for code, response in enumerate(responses):
            where = np.flatnonzero(codes == code)
            parts[response], rows = anova_effects(table.iloc[where].droplevel(0), nobs)
            positions.append(where[rows])
        return stack_responses(parts), np.concatenate(positions)
    if {"Chisq", "Cp"} & set(table.columns):
        raise ValueError("the table holds no F tests; call anova_lm with its default, test='F'")
    labels = [str(label).strip() for label in table.index]
    errors = [i for i, label in enumerate(labels) if label.lower() in _ERROR_ROWS]
    if not errors:
        raise ValueError("the table has no 'Residual' row; pass all of anova_lm's table")
    error = errors[-1]
    skipped = [
        i == error or label in ("Intercept", "(Intercept)", "1") or (i > error and label == "Total")
        for i, label in enumerate(labels)
    ]
    rows = np.flatnonzero(np.logical_not(skipped))
    sum_sq, df = sums_of_squares(table, "sum_sq"), column(table, "df")
    if nobs is None:
        noted = [
            (abs(ss - sum_sq[error]), n)
            for v, ss, n in table.attrs.get(NOTED_NOBS, [])
            if v == df[error]
        ]
        size = known or (min(noted)[1] if noted else np.nansum(df[rows]) + df[error] + 1)
    else:
        size = given_nobs(nobs, df[error] + np.nanmax(df[rows], initial=0))
    effects = make_effects(
        list(table.index[rows]),
        sum_sq=sum_sq[rows],
        df_num=df[rows],
        df_denom=df[error],
        mse=error_mean_square(sum_sq[error], df[error]),
        nobs=size,
        origin="Sums of squares as given in the ANOVA table.",
    )
    _check_against_table(effects, table, rows)
    return effects, rows


def comparison_effects(
    table: pd.DataFrame, nobs: Any, known: float | None = None
) -> tuple[Effects, Array]:
    """The table of `anova_lm(small, large, ...)`."""
    df_resid, ssr = column(table, "df_resid"), sums_of_squares(table, "ssr")
    if len(table) < 2:
        raise ValueError("a model-comparison table needs two or more models")
    gains, rows = -np.diff(ssr), np.arange(1, len(table))
    if (np.diff(df_resid) > 0).any() or (gains < -1e-10 * ssr[0]).any():
        raise ValueError("the table's models are not nested, with the smallest first")
    if nobs is None and known is None:
        warn(
            "a model-comparison table does not show how many observations there are, so nobs is "
            f"taken as {df_resid[0] + 1:g}. That is right only if the first model has just an "
            "intercept; pass nobs=, or lsn and effect sizes may be off"
        )
    effects = make_effects(
        list(table.index[rows]),
        sum_sq=np.maximum(gains, 0),
        df_num=-np.diff(df_resid),
        df_denom=df_resid[-1],
        mse=error_mean_square(ssr[-1], df_resid[-1]),
        nobs=(known or df_resid[0] + 1) if nobs is None else given_nobs(nobs, df_resid[0]),
        origin="Model comparisons as given in the table, against the error of the largest.",
    )
    _check_against_table(effects, table, rows)
    return effects, rows


def typed_effects(table: pd.DataFrame, nobs: Any) -> tuple[Effects, Array]:
    """An effects table, from `effects` or typed by hand."""
    checks.refuse("to an effects table; edit its nobs column instead", nobs=nobs)
    if missing := [name for name in COLUMNS[:5] if name not in table.columns]:
        raise ValueError(f"an effects table needs the columns {COLUMNS[:5]}; it lacks {missing}")
    if "term" in table.columns:
        table = table.set_index(["response", "term"] if "response" in table.columns else "term")
    if table.index.nlevels > 2:
        raise ValueError("an effects table's index must be term, or response and term")
    rows = np.arange(len(table))
    effects = make_effects(
        list(table.index.get_level_values(-1)),
        responses=list(table.index.get_level_values(0)) if table.index.nlevels == 2 else None,
        sum_sq=sums_of_squares(table, "sum_sq"),
        df_num=column(table, "df_num"),
        df_denom=column(table, "df_denom", checks.ERROR_DF),
        mse=column(table, "mse", checks.POSITIVE),
        nobs=column(table, "nobs", checks.COUNT),
        df_step=column(table, "df_step", checks.POSITIVE) if "df_step" in table.columns else 1.0,
        f=column(table, "F") if "F" in table.columns else np.nan,
        origin="F tests as given in the effects table.",
    )
    warn_if_too_few(effects.nobs, effects.df_denom, effects.df_step)
    _check_against_table(effects, table, rows)
    return effects, rows


def warn_if_too_few(nobs: Array, df_denom: Array, df_step: Array | float) -> None:
    if (short := np.isfinite(df_denom) & (nobs * df_step <= df_denom)).any():
        warn(
            f"nobs={nobs[short][0]:g} cannot give {df_denom[short][0]:g} error df, so lsn and "
            "effect sizes are off. nobs is the total size; if each unit adds several error df, "
            "as in repeated measures, use an effects table with a df_step column"
        )


def _check_against_table(effects: Effects, table: pd.DataFrame, rows: Array) -> None:
    warn_if_untestable([effects.terms[i] for i in np.flatnonzero(effects.df_num == 0)])
    if "F" in table.columns:
        shown = pd.to_numeric(table["F"], errors="coerce").to_numpy(float, na_value=np.nan)[rows]
        # The margin allows for a table that was rounded for print.
        if (differs := np.abs(shown - effects.F) > 0.01 * effects.F + 0.051).any():
            i = int(np.argmax(differs))
            warn(
                f"the table's F for {effects.terms[i]!r} is {shown[i]:.4g}, but its sums of "
                f"squares give {effects.F[i]:.4g}, which is used. For another F, use ftest_power"
            )
