"""The table of `AnovaRM`, which gives an F but no sums of squares."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as checks
from ..._core.arrays import Array
from ..record import Effects, make_effects
from .anova_lm import column

REPEATED_COLUMNS = {"F Value", "Num DF", "Den DF"}


def repeated_effects(table: pd.DataFrame, nobs: Any) -> tuple[Effects, Array]:
    """Each effect's error is its interaction with subjects, which has u·(subjects − 1) df."""
    u, v = column(table, "Num DF", checks.POSITIVE), column(table, "Den DF", checks.POSITIVE)
    subjects = v / u + 1
    if "Value" in table.columns or (subjects != np.round(subjects[:1])).any():
        raise ValueError(
            "this is not an AnovaRM table, in which Den DF is Num DF × (subjects − 1). "
            "For a MANOVA pass the result of mv_test() itself; for other tests use ftest_power"
        )
    if nobs is not None and (subjects != checks.number("nobs", nobs, checks.COUNT)).any():
        raise ValueError(
            f"nobs={nobs} contradicts the table's df, which show {subjects[0]:g} subjects"
        )
    effects = make_effects(
        list(table.index),
        df_num=u,
        df_denom=v,
        nobs=subjects,
        df_step=u,
        f=column(table, "F Value"),
        origin="Repeated-measures F tests, which assume sphericity. Sizes count subjects.",
    )
    return effects, np.arange(len(table))
