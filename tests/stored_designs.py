"""One design of each kind that release 0.1.0 could store, and what each method gives for it.

The files in reference/format_1 were written by running `python -m tests.stored_designs` with
commit 442b396 installed, on the oldest declared dependencies, so that every later pandas and numpy
can read them. They stand for what users have on disk: never write them again.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import sm_retropower as rp

FOLDER = Path(__file__).parent / "reference" / "format_1"


def saturating(dose):
    return dose / (2 + dose)


def designs():
    from tests.stored_designs import saturating  # noqa: F401 (by its importable name)

    vegetation = rp.datasets.vegetation().eval("height = height / 200").assign(n=[2, 1, 1, 1, 1])
    one_way = "height ~ treatment", vegetation
    yields = pd.DataFrame({"v1": [4, 4.6], "v2": [4.2, 5], "v3": [4.4, 5.7]}, index=["dry", "wet"])
    yields = yields.rename_axis(index="water", columns="variety")
    decaying = 0.7 ** np.abs(np.subtract.outer(range(3), range(3)))
    doses = {"dose": [1, 2, 4, 8], "y": [1, 1.5, 2, 2.4], "n": [1, 2, 2, 1]}
    looms = rp.datasets.warpbreaks().iloc[3:].assign(x=np.cos(np.arange(51)))
    pilot = smf.ols("breaks ~ wool * C(tension, Sum) + x", looms).fit()
    visits = {"arm": list("aabb"), "time": ["pre", "post"] * 2, "y": [0, 0.2, 0, 1.1]}
    order = ["Spruce", "Fir"]  # noqa: F841 (a formula reads it)
    by_rate = {
        "linear": {"rate": "linear"},
        "down": {"rate": {0: 1, 5: -1}},
        "joint": {"rate": [[1, -1, 0, 0, 0, 0], [0, 1, -1, 0, 0, 0]]},
        "coefficient": "species[T.Spruce] = 1.5",
    }
    return {
        "weights": rp.Design(*one_way, weights="n", typ=2),
        "blocks": rp.Design(*one_way, blocks=True),
        "covariates": rp.Design(*one_way, covariates=2, covariate_r2=0.3),
        "contrasts": rp.Design(
            "case1 ~ species * C(rate)", rp.datasets.fertilizer(), contrasts=by_rate, typ=1
        ),
        "scenarios": rp.Design("case1 + case2 ~ species * C(rate)", rp.datasets.fertilizer()),
        "one_sample": rp.Design("m ~ 1", {"m": [1.5]}, contrasts={"mean": "Intercept = 1"}),
        "from_table": rp.Design.from_table(yields, weights=[[1, 2, 1], [1, 1, 3]]),
        "from_fit": rp.Design.from_fit(pilot, contrasts={"c": {"wool": [1, -1]}}),
        "own_function": rp.Design("y ~ saturating(dose)", doses, weights="n"),
        "own_variable": rp.Design(
            "case2 ~ C(species, levels=order) + center(rate) + np.square(rate)",
            rp.datasets.fertilizer(),
        ),
        "pre_post": rp.Design(
            "y ~ arm * time",
            visits,
            within="time",
            corr=0.6,
            contrasts={"gain": {"time": {"pre": 1, "post": -1}, "arm": {"b": 1}}},
        ),
        "univariate": rp.Design.from_table(yields, within="variety", corr=0.5),
        **{
            test: rp.Design.from_table(yields, within="variety", corr=decaying, within_test=test)
            for test in ("greenhouse-geisser", "hotelling-lawley")
        },
    }


def results(name, design):
    sigma = None if name == "from_fit" else 1.5
    nobs = 72 if name == "from_table" else 60
    tables = {
        "effects": design.effects(),
        "power": design.power([nobs, 2 * nobs], sigma, alpha=[0.05, 0.01]),
        "one-sided": design.power(61, sigma, alternative="larger", whole_cells=False),
        "sample_size": design.sample_size(sigma, power=[0.8, 0.9]),
        "detectable": design.detectable(nobs, sigma),
        "cell_sizes": design.cell_sizes(nobs),
        "fit": design.fit("case1" if name == "scenarios" else None).params.to_frame("b"),
        "simulate": design.simulate(nobs, sigma, reps=200, rng=1),
    }
    return {method: table.to_dict("list") for method, table in tables.items()}


if __name__ == "__main__":
    assert rp.__version__ == "0.1.0"
    made = designs()
    for name, design in made.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(design, protocol=4))
    recorded = {name: results(name, design) for name, design in made.items()}
    (FOLDER / "results.json").write_text(json.dumps(recorded), encoding="utf-8")
