"""Tell the kinds of source apart, and turn each into the effects table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .. import _checks as checks
from .._wording import shown
from .fits.least_squares import Fit, fit_effects, read_fit, statsmodels_class
from .fits.manova import manova_effects
from .fits.nested import nested_effects
from .record import COLUMNS, Effects, stack_responses
from .tables.recognize import read_table


def effects(
    source: Any,
    *,
    typ: int | str | None = None,
    contrasts: Mapping[str, Any] | None = None,
    terms: Mapping[str, Any] | None = None,
    order: list[str] | None = None,
    nobs: int | None = None,
) -> pd.DataFrame:
    """The effects table: one row for each F test. Every function that takes a source accepts it.

    Parameters
    ----------
    source : fit, tuple of fits, dict of fits, DataFrame, AnovaRM result or MANOVA result
        An OLS, WLS, GLS or Gaussian GLM fit; nested fits, the smallest first; fits by response
        name; an `anova_lm`, AnovaRM, SAS OUTSTAT or effects table; or `MANOVA.mv_test()`.
    typ : {1, 2, 3}, optional
        The type of sums of squares, for fits and OUTSTAT frames. The default is 3.
    contrasts : dict, optional
        Extra rows for a fit, such as ``{"trend": {"dose": "linear"}}``.
    terms : dict, optional
        For a fit made from arrays: ``{"name": [columns]}``, by name or position.
    order : list of str, optional
        The order in which the terms enter, for Type I.
    nobs : int, optional
        The total size, for a table whose df do not imply it.

    Returns
    -------
    DataFrame
        By `term`: `sum_sq, df_num, df_denom, mse, nobs, df_step, F, pvalue`. `df_step` is the
        number of error df that one more unit adds.

    Examples
    --------
    >>> fit = smf.ols("breaks ~ wool * tension", rp.datasets.warpbreaks()).fit()
    >>> rp.effects(fit)["sum_sq"].round(2).to_dict()
    {'wool': 450.67, 'tension': 2034.26, 'wool:tension': 1002.78}
    """
    found = read_source(source, typ=typ, contrasts=contrasts, terms=terms, order=order, nobs=nobs)
    return found.table({name: getattr(found, name) for name in COLUMNS})


def read_source(
    source: Any,
    *,
    typ: Any = None,
    contrasts: Any = None,
    terms: Any = None,
    order: Any = None,
    nobs: Any = None,
) -> Effects:
    kind = statsmodels_class(source)
    if kind == "AnovaResults":
        source = source.anova_table
    if isinstance(source, pd.DataFrame):
        checks.refuse("to a table; pass the fit", contrasts=contrasts, terms=terms, order=order)
        return read_table(source, typ, nobs)[0]
    checks.refuse(
        "to a fitted model, which knows its size; see power_details for others", nobs=nobs
    )
    options = {"typ": typ, "contrasts": contrasts, "terms": terms, "order": order}
    if kind == "MultivariateTestResults":
        checks.refuse("to a MANOVA; state the hypotheses in mv_test()", **options)
        return manova_effects(source)
    if isinstance(source, tuple | list):
        checks.refuse("to nested fits, which state their own hypotheses", **options)
        return nested_effects([require_fit(fit, "each item of a tuple") for fit in source])
    typ = checks.ss_type(typ)
    if isinstance(source, Mapping):
        if not source:
            raise ValueError("the dict of fits is empty")
        parts = {}
        for name, fit in source.items():
            try:
                parts[name] = fit_effects(require_fit(fit, "it", terms), typ, contrasts, order)
            except (TypeError, ValueError) as error:
                raise type(error)(f"source[{shown(name)}]: {error}") from None
        return stack_responses(parts)
    others = ", a tuple or dict of fits, an ANOVA table, or an AnovaRM or MANOVA result"
    return fit_effects(require_fit(source, "source", terms, others), typ, contrasts, order)


def require_fit(value: Any, role: str, terms: Any = None, others: str = "") -> Fit:
    kind = statsmodels_class(value)
    if kind and not isinstance(value, pd.DataFrame) and hasattr(value, "model"):
        return read_fit(value, terms)
    if kind and hasattr(value, "fit"):
        step = ".mv_test()" if kind == "MANOVA" else ".fit()"
        raise TypeError(f"this {kind} model has not been fitted; call {step} and pass the result")
    raise TypeError(
        f"{role} must be a statsmodels OLS, WLS, GLS or Gaussian GLM fit{others}; "
        f"got {type(value).__name__}"
    )
