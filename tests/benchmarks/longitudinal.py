"""The errors and the speed of longitudinal plans: python tests/benchmarks/longitudinal.py

An error is the computed power less the simulated one, with each term scaled to a computed power of
.5, .8 or .9. Pass words to run only the studies with those names.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from speed import ratio, split_plot

import sm_retropower as rp


class Trial:
    """Arms by visits, with its terms and the difference of two arms at the last visit."""

    def __init__(self, rng, arms, visits, staying, formula="y ~ C(arm) * C(t)", **options):
        index = pd.MultiIndex.from_product([range(arms), range(visits)], names=["arm", "t"])
        self.frame = frame = index.to_frame(index=False)
        self.formula, self.options = formula, {"within": "t", "corr": ("ar1", 0.6)} | options
        if staying is not None:
            frame["kept"] = np.resize(staying, arms)[frame["arm"]] ** (frame["t"] / (visits - 1))
            self.options["retention"] = "kept"
        by_arm, by_visit, both = rng.normal(size=arms), *rng.normal(size=(2, visits))
        by_arm -= by_arm.mean()
        self.effects = {"C(arm)": by_arm[frame["arm"]], "C(t)": by_visit[frame["t"]]}
        if "*" in formula:
            self.effects["C(arm):C(t)"] = np.outer(by_arm, both - both.mean()).ravel()
            self.options["contrasts"] = {"last": {"arm": {1: 1, 0: -1}, "t": {visits - 1: 1}}}

    def design(self, scales=None):
        scales = dict.fromkeys(self.effects, 1) if scales is None else scales
        y = sum(effect * scales[term] for term, effect in self.effects.items())
        return rp.Design(self.formula, self.frame.assign(y=y), **self.options)

    def with_power(self, nobs, target, alpha, of_last):
        """The arms' main effect gives that power to its own test, or to the last visit's."""
        table = self.design().detectable(nobs, 1, power=target, alpha=alpha).set_index("term")
        scales = dict(table["scale"])
        if of_last and "last" in scales:
            last = self.frame["t"] == self.frame["t"].max()
            main, both = (np.diff(self.effects[t][last])[0] for t in ("C(arm)", "C(arm):C(t)"))
            needed = scales["last"] * (main + both)
            scales["C(arm)"] = (needed - scales["C(arm):C(t)"] * both) / main
        return self.design(scales)


def errors_of(design, nobs, alpha, rng, reps=5_000):
    """For each test: its name, its df, the error, and whether a warning names it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        df_num = design.power(nobs, 1, alpha=alpha)["df_num"]
    said = " ".join(str(found.message) for found in caught if ".03" in str(found.message))
    table = design.simulate(nobs, 1, alpha=alpha, reps=reps, rng=rng)
    errors = table["power"] - table["power_sim"]
    return [
        (t, u, e, repr(t) in said) for t, u, e in zip(table["term"], df_num, errors, strict=True)
    ]


def mmrm():
    """Two arms and a baseline, with 70% left at the last visit. The size is that of an arm."""
    rng = np.random.default_rng(0)
    for visits, size, target in itertools.product((3, 4, 8), (5, 10, 20, 50, 100), (0.5, 0.8)):
        if 0.7 * 2 * size < visits + 3:
            continue
        trial = Trial(rng, 2, visits, 0.7, covariates=1, covariate_r2=0.25)
        design = trial.with_power(2 * size, target, 0.05, of_last=True)
        for term, _, error, _ in errors_of(design, 2 * size, 0.05, rng):
            if term in ("last", "C(arm):C(t)"):
                yield f"{term}, {visits} visits", size, error


def random_trials(count, rng, within_tests):
    """Designs, each with its size and level."""
    while count:
        arms, visits = rng.choice([2, 2, 3, 4]), rng.choice([2, 3, 3, 4, 4, 5, 6, 8])
        test, covariates = rng.choice(within_tests), rng.choice([0, 1, 1, 3])
        corrs = [0.3, 0.7, ("ar1", 0.5), ("ar1", 0.85)]
        options = {"within_test": test, "corr": corrs[rng.integers(len(corrs))]}
        formula, staying = "y ~ C(arm) * C(t)", None
        if test == "mmrm":
            staying = rng.choice([1, 0.85, 0.7, 0.5], rng.choice([1, arms]))
            formula = rng.choice([formula, "y ~ C(arm) + C(t)"], p=[0.8, 0.2])
        elif not covariates:
            continue
        if covariates:
            options |= {"covariates": covariates, "covariate_r2": 0.15}
            options["random_covariates"] = rng.random() < 0.3
        nobs = arms * int(5 * 12 ** rng.random())
        target, alpha = rng.choice([0.5, 0.8, 0.9]), rng.choice([0.05, 0.05, 0.01, 0.001])
        trial = Trial(rng, arms, visits, staying, formula, **options)
        try:
            design = trial.with_power(nobs, target, alpha, of_last=rng.random() < 0.7)
        except ValueError as error:
            if "leaves no error df" not in str(error):
                raise
            continue
        count -= 1
        yield design, nobs, alpha


def mmrm_warning():
    rng = np.random.default_rng(77)
    for design, nobs, alpha in random_trials(150, rng, ["mmrm"]):
        for _, df_num, error, warned in errors_of(design, nobs, alpha, rng):
            yield "1 df" if df_num == 1 else "several df", "warned" if warned else "quiet", error


def covariates_warning():
    """Complete data, in the tests whose power is exact without covariates."""
    rng = np.random.default_rng(2)
    for design, nobs, alpha in random_trials(100, rng, ["hotelling-lawley"]):
        for term, _, error, warned in errors_of(design, nobs, alpha, rng, 20_000):
            if term != "C(arm):C(t)" or len(design.cell_sizes(nobs)) == 2:
                yield "covariates", "warned" if warned else "quiet", error


def speed():
    """Ratios of times, each with its limit."""
    rng = np.random.default_rng(0)
    trials = {
        "two arms": Trial(rng, 2, 8, 0.7),
        "a baseline": Trial(rng, 2, 8, 0.7, covariates=1, covariate_r2=0.25),
        "three arms that differ in losses": Trial(rng, 3, 8, [0.9, 0.7, 0.5]),
        "no interaction": Trial(rng, 2, 8, 0.7, "y ~ C(arm) + C(t)"),
    }
    plots = split_plot()[0]
    for name, trial in trials.items():
        design = trial.design()
        built = ratio(
            lambda t=trial: t.design().sample_size(5), lambda: split_plot()[0].sample_size(1)
        )
        yield f"8 visits, {name}: built and solved / split plot", built, 3
        solved = ratio(lambda d=design: d.sample_size(5), lambda: plots.sample_size(1))
        yield "  solved alone", solved, 3
        large = ratio(lambda d=design: d.power(1_200_000, 900), lambda d=design: d.power(24, 4), 30)
        yield "  power, a million subjects / 24", large, 2
    short = Trial(rng, 2, 4, 0.7).design()
    large = ratio(lambda: short.power(10**6, 900), lambda: short.power(10, 3), 30)
    yield "4 visits: power, a million subjects / ten", large, 2


if __name__ == "__main__":
    warnings.simplefilter("ignore", rp.PowerWarning)
    names = sys.argv[1:]
    for study in (mmrm, mmrm_warning, covariates_warning):
        if study.__name__ in names or not names:
            table = pd.DataFrame(study(), columns=["test", "case", "error"])
            by_case = table.groupby(["test", "case"])["error"]
            print(by_case.agg(["count", "min", "median", "max"]).round(3), flush=True)
    if "speed" in names or not names:
        found = pd.DataFrame(speed(), columns=["what", "ratio", "limit"])
        print(found.round(2).to_string(index=False))
        sys.exit(int((found["ratio"] > found["limit"]).any()))
