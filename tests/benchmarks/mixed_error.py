"""The error of a mixed model's computed power: python tests/benchmarks/mixed_error.py

Designs are drawn at random. Each one's effect is scaled to a computed power of .5, .85 or .95, and
then simulated. The table has the largest error by size, and by whether `power` warns. Pass words
to run only the studies with those names, and a number for other than 20 designs of each.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import sm_retropower as rp
from sm_retropower import RandomEffects

REPS, REPS_AS_RUN = 10_000, 4_000
GROUPS, PER_ARM = (3, 4, 5, 6, 8, 12, 30), (5, 10, 20)


class Case(NamedTuple):
    formula: str
    means: pd.DataFrame
    term: str
    nobs: int
    options: dict


def cells(**levels):
    return pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)


def ratio(rng, low=0.01, high=3):
    """A variance over the residual's."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def arms():
    return cells(arm=["a", "b"]).assign(y=[0.0, 1.0])


def visits(count=4):
    return cells(arm=["a", "b"], time=range(count)).eval("y = 1.0 * time * (arm == 'b')")


def slopes(rng):
    sd, corr = np.sqrt([ratio(rng, 0.1), ratio(rng, 0.01, 1)]), rng.uniform(-0.5, 0.5)
    return np.outer(sd, sd) * [[1, corr], [corr, 1]]


def blocks(rng):
    means = cells(arm=list("abcdef")[: rng.choice([2, 3, 4, 6])]).eval("y = 1.0 * (arm == 'a')")
    random = RandomEffects("g", {"g": ratio(rng)})
    return Case("y ~ arm", means, "arm", rng.choice(GROUPS), {"random": random})


def split_plot(rng):
    means, term = cells(a=list("abc")[: rng.choice([2, 3])], b=list("xyz")), rng.choice([*"aab"])
    means["y"] = 1.0 * (means[term] == means[term][0])
    random = RandomEffects("g", {"g": ratio(rng), "g:a": ratio(rng)})
    return Case("y ~ a * b", means, term, rng.choice(GROUPS), {"random": random})


def clusters(rng):
    variances, counts = {"g": ratio(rng, 0.003, 0.3)}, {"pupil": rng.choice([4, 25])}
    if rng.random() < 0.5:
        variances["g:room"], counts = ratio(rng, 0.01, 0.3), {"room": 3, "pupil": 6}
    random = RandomEffects("g", variances, "arm", counts)
    return Case("y ~ arm", arms(), "arm", rng.choice([4, 6, 8, 12, 30]), {"random": random})


def multisite(rng):
    variances = {"g": ratio(rng, 0.01, 1), "g:arm": ratio(rng, 0.003, 0.3)}
    random = RandomEffects("g", variances, counts={"patient": 10})
    return Case("y ~ arm", arms(), "arm", rng.choice(GROUPS), {"random": random})


def stepped_wedge(rng):
    means = cells(step=[1, 2, 3], time=range(4)).eval("treated = 1 * (time >= step)")
    variances = {"g": ratio(rng, 0.01, 0.3)}
    if rng.random() < 0.5:
        variances["g:time"] = ratio(rng, 0.01, 0.3)
    random, nobs = RandomEffects("g", variances, "step", {"k": 10}), rng.choice([3, 6, 12, 30])
    means["y"] = 1.0 * means["treated"]
    return Case("y ~ C(time) + treated", means, "treated", nobs, {"random": random})


def growth_curves(rng):
    random = RandomEffects("g", {"1 + time | g": slopes(rng)}, "arm")
    nobs = rng.choice([4, 6, 8, 12, 30])
    return Case("y ~ arm * time", visits(), "arm:time", nobs, {"random": random})


def items(rng):
    variances = {key: ratio(rng, 0.02) for key in ("g", "item", "g:arm", "item:arm")}
    random = RandomEffects("g", variances, counts={"item": rng.choice([2, 3, 4, 8, 16])})
    return Case("y ~ arm", arms(), "arm", rng.choice([*GROUPS, 76]), {"random": random})


def unequal(rng, name="pupil"):
    """The arguments for a count that varies."""
    if rng.random() < 0.3:
        return {"counts": {name: [[5, 10, 30, 75], [2, 4, 6]][rng.integers(2)]}}
    return {"counts": {name: 20}, "cv": {name: rng.choice([0.3, 0.6, 1.0])}}


def cluster_sizes(rng):
    random = RandomEffects("g", {"g": ratio(rng, 0.005, 0.3)}, "arm", **unequal(rng))
    return Case("y ~ arm", arms(), "arm", 2 * rng.choice(PER_ARM), {"random": random})


def covariates(rng):
    random = RandomEffects("g", {"g": ratio(rng, 0.02, 0.5)}, "arm", {"pupil": 12})
    shares = {"g": rng.choice([0, 0.5, 0.8]), "Residual": rng.choice([0, 0.3])}
    options = {"random": random, "covariates": rng.choice([1, 1, 3]), "covariate_r2": shares}
    return Case("y ~ arm", arms(), "arm", 2 * rng.choice(PER_ARM), options)


def missed_visits(rng):
    means = visits()
    means["kept"] = rng.choice([0.5, 0.7, 0.85]) ** (means["time"] / 3)
    formula, term, variances = "y ~ arm * time", "arm:time", {"1 + time | g": slopes(rng)}
    if rng.random() < 0.5:
        variances = {"g": ratio(rng, 0.1)}
        if rng.random() < 0.5:
            formula, term = "y ~ arm * C(time)", "arm:C(time)"
    options = {"random": RandomEffects("g", variances, "arm"), "retention": "kept"}
    return Case(formula, means, term, 2 * rng.choice(PER_ARM), options)


def sampled(rng):
    shape = [stats.norm(), stats.norm(), stats.expon(-1)][rng.integers(3)]
    x = shape.ppf((np.arange(1000) + 0.5) / 1000)
    means, term = cells(arm=["a", "b"], x=x), rng.choice(["x", "arm:x", "arm"])
    half = np.where(means["arm"] == "a", -0.5, 0.5)
    means["y"] = {"x": means["x"], "arm:x": half * means["x"], "arm": half}[term]
    variances, between = {"g": ratio(rng, 0.1)}, ["arm"]
    if (layout := rng.integers(3)) == 1:
        between = ["arm", "x"]
    elif layout == 2:
        variances = {"1 + x | g": slopes(rng)}
    options = {"random": RandomEffects("g", variances, between, {"day": 4}), "sampled": "x"}
    return Case("y ~ arm * x", means, term, 2 * rng.choice(PER_ARM), options)


def all_together(rng):
    """A cluster trial of unequal sizes with a covariate, whose pupils are followed and leave."""
    means = visits(3).eval("kept = 0.85 ** time")
    variances = {"g": ratio(rng, 0.02, 0.3), "time | g": ratio(rng, 0.01, 0.1), "g:pupil": 1}
    random = RandomEffects("g", variances, "arm", **unequal(rng))
    options = {"random": random, "retention": "kept", "covariates": 1}
    options["covariate_r2"] = {"g": 0.5, "g:pupil": 0.3}
    return Case("y ~ arm * time", means, "arm:time", 2 * rng.choice(PER_ARM), options)


BALANCED = (blocks, split_plot, clusters, multisite, stepped_wedge, growth_curves, items)
AS_RUN = (cluster_sizes, covariates, missed_visits, sampled, all_together)


def measure(case, target, alpha, reps, rng):
    """Computed less simulated power, and whether `power` warns about that term."""

    def design(scale):
        means = case.means.assign(y=case.means["y"] * scale)
        return rp.Design(case.formula, means, **case.options)

    found = design(1).detectable(case.nobs, 1, power=target, alpha=alpha)
    scaled = design(found.set_index("term").loc[case.term, "scale"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scaled.power(case.nobs, 1, alpha=alpha)
    said = [str(w.message) for w in caught if "off by more than" in str(w.message)]
    table = scaled.simulate(case.nobs, 1, alpha=alpha, reps=reps, rng=rng)
    row = table.set_index("term").loc[case.term]
    return row["power"] - row["power_sim"], any(f"'{case.term}'" in text for text in said)


def run(study, designs):
    if study is all_together:  # each of these takes as long as ten of the others
        designs = max(designs // 5, 1)
    for seed in range(designs):
        rng = np.random.default_rng([seed, *study.__name__.encode()])
        case = study(rng)
        target, alpha = rng.choice([0.5, 0.85, 0.85, 0.95]), rng.choice([0.05, 0.05, 0.05, 0.01])
        reps = REPS if study in BALANCED else REPS_AS_RUN
        error, warned = measure(case, target, alpha, reps, rng)
        size = next(label for most, label in SIZES if case.nobs <= most)
        yield study.__name__, size, "warned" if warned else "quiet", abs(error)


SIZES = [(5, " 3-5"), (12, " 6-12"), (20, "20"), (np.inf, "30+")]

if __name__ == "__main__":
    warnings.simplefilter("ignore", rp.PowerWarning)
    names = [word for word in sys.argv[1:] if not word.isdigit()]
    designs = next((int(word) for word in sys.argv[1:] if word.isdigit()), 20)
    chosen = [study for study in (*BALANCED, *AS_RUN) if study.__name__ in names or not names]
    rows = [row for study in chosen for row in run(study, designs)]
    table = pd.DataFrame(rows, columns=["study", "groups", "warning", "error"])
    for column in ("groups", "warning"):
        print(table.pivot_table("error", "study", column, "max", sort=False).round(3))
    table["above .03"] = table["error"] > 0.03
    print(table.groupby("warning").agg({"error": ["count", "median", "max"], "above .03": "sum"}))
