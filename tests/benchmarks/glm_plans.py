"""The speed of GLM plans, as ratios: python tests/benchmarks/glm_plans.py

The yardstick is one GLM fit, from a formula, to a study of the size that the plan needs. A line is
marked FAIL, and the exit status is 1, if it is above its limit.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from glm_fits import seconds

import sm_retropower as rp

FORMULA, REPS = "cured ~ arm * dose", 5_000
RISKS = {
    "common": [0.2, 0.3, 0.4, 0.25, 0.5, 0.7],
    "steep": [0.1, 0.5, 0.3, 0.5, 0.4, 0.9],
    "rare": [0.02, 0.03, 0.04, 0.03, 0.08, 0.2],
}


def lines(risks, typ):
    means = pd.DataFrame(
        {"arm": np.repeat(["a", "b"], 3), "dose": ["p", "q", "r"] * 2, "cured": risks}
    )
    design = rp.Design(FORMULA, means, family="binomial", typ=typ)
    nobs = int(design.sample_size()["nobs"].median())
    study = means.loc[means.index.repeat(nobs // 6)].reset_index(drop=True)
    study["cured"] = np.random.default_rng(0).binomial(1, study["cured"])
    best = seconds(
        {
            "plan": lambda: rp.Design(FORMULA, means, family="binomial", typ=typ).sample_size(),
            "fit": lambda: smf.glm(FORMULA, study, family=sm.families.Binomial()).fit(),
        },
        20,
    )
    best |= seconds({"simulate": lambda: design.simulate(nobs, reps=REPS, rng=0)}, 2)
    yield f"building and solving / a fit of {nobs:,}", best["plan"] / best["fit"], 2
    yield "a replicate of simulate / that fit", best["simulate"] / REPS / best["fit"], 0.01


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    failed = False
    for name, risks in RISKS.items():
        for typ in (3, 2):
            for title, ratio, limit in lines(risks, typ):
                verdict = "FAIL" if ratio > limit else "ok"
                print(f"{name:<7}Type {typ}: {title:<42}{ratio:8.4f}  limit {limit:g}  {verdict}")
                failed |= ratio > limit
    sys.exit(failed)
