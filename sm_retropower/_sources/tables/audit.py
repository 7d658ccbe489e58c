"""Check an `anova_lm` table against the fit that it is said to come from."""

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._hypotheses.sums_of_squares import term_hypotheses
from ..._warnings import warn
from ..._wording import joined, listed
from ..fits.least_squares import Fit
from ..record import Effects
from .anova_lm import anova_effects, comparison_effects


def audit_table(table: pd.DataFrame, fit: Fit) -> tuple[Effects, Array]:
    """Read the table at the fit's size, and warn about the rows that are wrong for the fit."""
    columns, wrong = set(table.columns), []
    if {"df_resid", "ssr"} <= columns:
        effects, rows = comparison_effects(table, None, fit.data.nobs)
    elif {"sum_sq", "df"} <= columns and table.index.nlevels == 1:
        effects, rows = anova_effects(table, None, fit.data.nobs)
        wrong = min((_wrong_terms(effects, fit, typ) for typ in _possible_types(table)), key=len)
    else:
        raise ValueError("fit= checks the anova_lm table of one fit; leave it out for this table")
    error = (effects.mse[0] * effects.df_denom[0], effects.df_denom[0])
    wrong += _mismatch("Residual", error, (fit.mse * fit.df_denom, fit.df_denom), 0)
    if wrong:
        warn(
            f"the table is wrong for this fit, and so is the power added to it: {joined(wrong)}. "
            "anova_power(fit) gives the right table"
        )
    return effects, rows


def _possible_types(table: pd.DataFrame) -> list[int]:
    """anova_lm gives Type III an Intercept row, if there is one, and Type I a mean_sq column."""
    if {"Intercept", "1"} & set(table.index):
        return [3]
    return [1] if list(table.columns[:3]) == ["df", "sum_sq", "mean_sq"] else [2, 3]


def _wrong_terms(effects: Effects, fit: Fit, typ: int) -> list[str]:
    hypotheses = term_hypotheses(fit.model, typ)
    if unknown := [name for name in effects.terms if name not in hypotheses]:
        raise ValueError(
            f"the fit has no term {listed(unknown)}; its terms are {listed(hypotheses)}. "
            "Pass the fit that the table came from"
        )
    wrong = []
    for name, sum_sq, df in zip(effects.terms, effects.sum_sq, effects.df_num, strict=True):
        right = (fit.model.sum_sq(hypotheses[name])[0], hypotheses[name].df)
        wrong += _mismatch(f"{name} (Type {'I' * typ})", (sum_sq, df), right, 1e-6 * fit.mse)
    return wrong


def _mismatch(
    name: str, shown: tuple[float, float], right: tuple[float, float], slack: float
) -> list[str]:
    if shown[1] == right[1] and np.isclose(shown[0], right[0], rtol=1e-4, atol=slack):
        return []
    return [
        f"{name} has SS {shown[0]:.6g} on {shown[1]:g} df instead of {right[0]:.6g} on {right[1]:g}"
    ]
