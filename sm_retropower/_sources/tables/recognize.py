"""Tell the kinds of table apart."""

from typing import Any

import pandas as pd

from ... import _checks as checks
from ..._core.arrays import Array
from ..._wording import listed
from ..record import COLUMNS, Effects
from .anova_lm import anova_effects, comparison_effects, typed_effects
from .anova_rm import REPEATED_COLUMNS, repeated_effects
from .outstat import is_outstat, outstat_effects


def read_table(table: pd.DataFrame, typ: Any, nobs: Any) -> tuple[Effects, Array]:
    """The effects in a table of any known kind, and the positions of their rows."""
    if is_outstat(table):
        return outstat_effects(table, typ, nobs)
    checks.refuse("to a table, whose sums of squares are fixed; pass the fit", typ=typ)
    columns = set(table.columns)
    for marks, reader in (
        ({"df_num"}, typed_effects),
        ({"sum_sq", "df"}, anova_effects),
        ({"df_resid", "ssr"}, comparison_effects),
        (REPEATED_COLUMNS, repeated_effects),
    ):
        if marks <= columns:
            return reader(table, nobs)
    raise ValueError(
        f"a table with the columns {listed(table.columns)} is no anova_lm, AnovaRM, OUTSTAT or "
        f"effects table (whose columns are {listed(COLUMNS[:5])}). "
        "For raw data, fit a model first; for hypothesized means, use Design"
    )
