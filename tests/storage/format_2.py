"""One design of each kind that release 0.2.0 could store, and what its methods give.

The files in reference/format_2 were written by running `python -m tests.storage.format_2` with
commit 64e774c installed, on the oldest declared dependencies. They stand for what users have on
disk: never write them again.
"""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import sm_retropower as rp
from tests import stored_designs

FOLDER = stored_designs.FOLDER.with_name("format_2")
_WITH_OWN_SIGMA = ("from_fit", "f", "eta_sq", "f_random", "welch", "games_howell", "within_sd")


def designs():
    def grouped(formula, means, *arguments, **options):
        return rp.Design(formula, means, random=rp.RandomEffects(*arguments), **options)

    arms = {"arm": ["old", "new"], "y": [0, 0.6], "n": [1, 2], "sd": [1, 2]}
    three = {"arm": list("abc"), "y": [0, 0.5, 1.2], "sd": [1, 1.5, 2]}
    yields = pd.DataFrame({"v1": [4, 4.6], "v2": [4.2, 5], "v3": [4.4, 5.7]}, index=["dry", "wet"])
    yields = yields.rename_axis(index="water", columns="variety")
    visits = {"arm": list("aaabbb"), "time": [0, 1, 2] * 2, "y": [0, 0, 0, 0, 0.4, 0.8]}
    steps = [(s, p, int(p >= s)) for s in (1, 2, 3) for p in range(4)]
    wedge = pd.DataFrame(steps, columns=["sequence", "period", "on"]).eval("y = 0.3 * on")
    rng = np.random.default_rng(2)
    pupils = pd.DataFrame({"school": np.repeat(range(12), 5), "arm": np.repeat(["a", "b"], 30)})
    pupils["y"] = rng.normal(size=12)[pupils["school"]] + rng.normal(size=60)
    pupils["day"] = np.tile(list("vwxyz"), 12)
    plots = rp.RandomEffects("block", {"block": 1, "block:water": 0.3})
    schools = rp.RandomEffects("school", {"school": 0.1}, "group", {"pupil": 10})
    rooms = {"school": 0.05, "school:room": 0.1}
    items = {"subject": 0.2, "item": 0.2, "item:arm": 0.02}
    one_way = rp.Design("y ~ arm", three)
    return stored_designs.designs() | {
        "f": rp.Design.from_effect({"a": 2, "b": 3}, f=[0.25, {"a:b": 0.4}]),
        "eta_sq": rp.Design.from_effect({"a": 2, "t": 3}, eta_sq=0.06, within="t", corr=0.5),
        "f_random": rp.Design.from_effect(3, f=0.2, random=schools),
        "welch": rp.Design("y ~ arm", arms, sd="sd", weights="n"),
        "random_covariates": rp.Design(
            "y ~ arm", arms, covariates=2, covariate_r2=0.3, random_covariates=True
        ),
        "within_blocks": rp.Design.from_table(yields, within="variety", corr=0.5, blocks=True),
        "within_sd": rp.Design.from_table(
            yields, within="variety", corr=0.5, sd=[[1, 2, 3]] * 2, within_test="hotelling-lawley"
        ),
        "split_plot": rp.Design.from_table(yields, random=plots),
        "clusters": grouped(
            "y ~ arm", arms, "school", rooms, "arm", {"room": 3, "pupil": 8}, weights="n"
        ),
        "slopes": grouped(
            "y ~ arm * time", visits, "rat", {"1 + time | rat": [[1, 0.1], [0.1, 0.2]]}, "arm"
        ),
        "wedge": grouped("y ~ C(period) + on", wedge, "site", {"site": 0.3}, "sequence", {"n": 9}),
        "items": grouped("y ~ arm", arms, "subject", items, None, {"item": 16}),
        "mixed_pilot": rp.Design.from_fit(smf.mixedlm("y ~ arm", pupils, groups="school").fit()),
        "blocked_pilot": rp.Design.from_fit(smf.ols("y ~ day + arm", pupils).fit(), blocks="day"),
        "one_pair": rp.Design("y ~ arm", arms, weights="n").pairwise("arm", control="old"),
        "dunnett": one_way.pairwise("arm", control="a"),
        "sidak": one_way.pairwise("arm", adjust="sidak"),
        "games_howell": rp.Design("y ~ arm", three, sd="sd").pairwise("arm"),
        "tukey_in_plots": rp.Design.from_table(yields, random=plots).pairwise("variety"),
    }


def results(name, design):
    sigma = None if name in _WITH_OWN_SIGMA or name.endswith("pilot") else 1.5
    nobs = 72 if name == "from_table" else 60
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rp.PowerWarning)  # only the numbers are promised
        tables = {
            "effects": design.effects(),
            "power": design.power([nobs, 2 * nobs], sigma, alpha=0.01),
            "one-sided": design.power(61, sigma, alternative="larger", whole_cells=False),
            "cell_sizes": design.cell_sizes(nobs),
        }
        if name not in ("sidak", "tukey_in_plots"):  # whose joint rows are slow to solve for
            tables["sample_size"] = design.sample_size(sigma, power=0.9, dropout=0.15)
    # The joint rows of a family are promised to 1e-3 only.
    return {
        method: table[~table.isin(["any pair", "all pairs"]).any(axis=1)].to_dict("list")
        for method, table in tables.items()
    }


if __name__ == "__main__":
    assert rp.__version__ == "0.2.0"
    made = designs()
    for name, design in made.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(design, protocol=4))
    recorded = {name: results(name, design) for name, design in made.items()}
    (FOLDER / "results.json").write_text(json.dumps(recorded), encoding="utf-8")
