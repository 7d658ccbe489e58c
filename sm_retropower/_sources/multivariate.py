"""Results of `AnovaRM` and of `MANOVA.mv_test`, which give an F but no sums of squares."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as checks
from .._core.arrays import Array
from .record import Effects, make_effects
from .tables import column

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


def manova_effects(results: Any) -> Effects:
    """Pillai's F. With p responses and q hypothesis df, its error df are s·(v − p + s)."""
    # An array MANOVA calls its hypotheses x0, x1, ... whatever its columns are called.
    constants = {f"x{j}" for j, name in enumerate(results.exog_names) if name == "const"}
    tests = {k: t for k, t in results.results.items() if k not in {"Intercept", "1", *constants}}
    pillai = [test["stat"].loc["Pillai's trace"] for test in tests.values()]
    u, df_denom, f = (
        np.array([row[c] for row in pillai], float) for c in ("Num DF", "Den DF", "F Value")
    )
    if not (np.isfinite(f) & (df_denom > 0)).all():
        raise ValueError(
            "Pillai's F is undefined: the MANOVA has too few error df for its responses"
        )
    q = np.array([np.linalg.matrix_rank(test["contrast_L"]) for test in tests.values()])
    p = u / q
    s = np.minimum(p, q)
    return make_effects(
        list(tests),
        df_num=u,
        df_denom=df_denom,
        nobs=np.round(df_denom / s + p - s) + len(results.exog_names),
        df_step=s,
        f=f,
        origin="Pillai's trace as an approximate F test, so the power is approximate too.",
    )
