"""The table that compares nested models: `anova_lm(small, large)`, or R's `anova` of two fits."""

from typing import Any

import numpy as np

from ..._hypotheses.sums_of_squares import warn_if_untestable
from ..._warnings import warn
from ..record import make_effects
from .f_ratio import best_f, error_mean_square, over
from .sheet import ANY_NUMBER, Column, Reading, Sheet
from .table_size import given_nobs


def comparison_effects(sheet: Sheet, nobs: Any, known: float | None = None) -> Reading:
    df_resid, ssr = sheet.column("df_resid").values, sheet.column("ssr")
    if len(df_resid) < 2:
        raise ValueError("a model-comparison table needs two or more models")
    gains, u = -np.diff(ssr.values), -np.diff(df_resid)
    if (u < 0).any() or (gains < -1e-10 * ssr.values[0]).any():
        raise ValueError("the table's models are not nested, with the smallest first")
    if nobs is None and known is None:
        warn(
            "a model-comparison table does not show how many observations there are, so nobs is "
            f"taken as {df_resid[0] + 1:g}. That is right only if the first model has just an "
            "intercept; pass nobs=, or lsn and effect sizes may be off"
        )
    terms, steps = sheet.labels[1:], slice(1, None)
    sum_sq = Column(np.maximum(gains, 0), ssr.rounding[1:] + ssr.rounding[:-1])
    mse = error_mean_square(ssr.values[-1], df_resid[-1])
    warn_if_untestable([terms[i] for i in np.flatnonzero(u == 0)])
    shown = sheet.column("F", ANY_NUMBER).take(steps)
    f = best_f(terms, shown, over(sum_sq, u), over(ssr.take([-1]), df_resid[-1]))
    effects = make_effects(
        terms,
        sum_sq=sum_sq.values,
        df_num=u,
        df_denom=df_resid[-1],
        mse=mse,
        nobs=(known or df_resid[0] + 1) if nobs is None else given_nobs(nobs, df_resid[0]),
        f=f,
        origin="Model comparisons as given in the table, against the error of the largest.",
    )
    return Reading(effects, sheet.positions[steps])
