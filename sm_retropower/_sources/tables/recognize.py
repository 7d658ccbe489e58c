"""Tell the kinds of table apart, by what their columns mean."""

from typing import Any

import pandas as pd

from ... import _checks as checks
from ..._wording import listed
from ..fits.matrices import statsmodels_class
from ..frames import as_pandas
from ..typed_text import check_separator
from .comparison import comparison_effects
from .df_pairs import df_pair_effects
from .error_rows import error_row_effects
from .outstat import is_outstat, outstat_effects
from .own_effects import typed_effects
from .sheet import Reading, Sheet


def as_table(source: Any) -> Any:
    """The pandas frame of a table or of a result that holds one. Anything else is left as it is."""
    return source.anova_table if statsmodels_class(source) == "AnovaResults" else as_pandas(source)


def read_table(table: pd.DataFrame, typ: Any, nobs: Any, known: float | None = None) -> Reading:
    """`nobs` is the user's argument; `known` is the size of the fit, where that is at hand."""
    if is_outstat(table):
        return outstat_effects(table, typ, nobs)
    checks.refuse("to a table, whose sums of squares are fixed; pass the fit", typ=typ)
    columns = set(table.columns)
    if "df_num" in columns and ("nobs" in columns or not {"F", "df_denom"} <= columns):
        return typed_effects(table, nobs)
    check_separator(table, "df")
    sheet = Sheet(table)
    if sheet.has("df_resid", "ssr"):
        return comparison_effects(sheet, nobs, known)
    if sheet.has("chi_squared"):
        raise ValueError("the table holds no F tests; call anova_lm with test='F', its default")
    if sheet.has("multivariate", "df_denom"):
        raise ValueError(
            "this is a table of multivariate tests; pass the statsmodels MANOVA itself, or give "
            "one F and its df to ftest_power"
        )
    if sheet.has("df", "df_denom", "F"):
        return df_pair_effects(sheet, nobs)
    if (
        sheet.has("df")
        and not sheet.has("df_denom")
        and any(sheet.has(name) for name in ("sum_sq", "mean_sq", "F"))
    ):
        return error_row_effects(sheet, nobs, known)
    raise ValueError(
        f"a table with the columns {listed(table.columns)} is no ANOVA table, which has df with "
        "sums of squares or F, and either an error row or each test's error df. For raw data, fit "
        "a model first; for hypothesized means, use Design"
    )
