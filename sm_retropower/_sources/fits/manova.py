"""The result of `MANOVA.mv_test`, which gives an F but no sums of squares."""

from typing import Any

import numpy as np

from ..record import Effects, make_effects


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
