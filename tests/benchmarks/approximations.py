"""The error of the approximate repeated-measures powers: python tests/benchmarks/approximations.py

Each design's interaction is scaled to a computed power of .5 or .85, and then simulated.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

import sm_retropower as rp

REPS = 40_000
RNG = np.random.default_rng(0)


def correlation(kind, size):
    if kind == "random":
        return np.corrcoef(RNG.normal(size=(size, size + 3)))
    if kind == "equal":
        return 0.5
    return kind ** np.abs(np.subtract.outer(range(size), range(size)))


def muller_barton(means, corr, nobs, sigma):
    """For comparison: both df and λ multiplied by Box's ε, and Fc taken at the mean estimated ε."""
    groups, size = means.shape
    centre = np.eye(size) - 1 / size
    full = corr if np.ndim(corr) else np.where(np.eye(size), 1, corr)
    roots = np.linalg.eigvalsh(centre @ full @ centre)[1:]
    b, nu, u = size - 1, nobs - groups, (groups - 1) * (size - 1)
    epsilon = roots.sum() ** 2 / (b * roots @ roots)
    expected = (nu * b * epsilon + 2) / (b * (nu + 1 + b * epsilon))
    nc = (
        nobs
        / groups
        * (((means - means.mean(axis=0)) @ centre) ** 2).sum()
        / roots.mean()
        / sigma**2
    )
    critical = stats.f.isf(0.05, expected * u, expected * b * nu)
    return stats.ncf.sf(critical, epsilon * u, epsilon * b * nu, epsilon * nc)


def errors():
    for groups, size, kind, shape, target in itertools.product(
        (2, 4), (3, 4, 6), ("equal", 0.5, 0.8, "random"), ("trend", "zigzag", "random"), (0.5, 0.85)
    ):
        profile = {"trend": np.arange(size), "zigzag": (-1) ** np.arange(size)}.get(shape)
        means = RNG.normal(size=(groups, size))
        means = means if profile is None else means[:, :1] * profile
        corr = correlation(kind, size)
        for test, nobs in itertools.product(
            ("greenhouse-geisser", "hotelling-lawley"), (12, 20, 40)
        ):
            design = rp.Design.from_table(
                pd.DataFrame(means), within="column", corr=corr, within_test=test
            )
            sigma = 1 / design.detectable(nobs, 1, power=target)["scale"].iloc[-1]
            row = design.simulate(nobs, sigma, reps=REPS, rng=RNG).iloc[-1]
            yield test, nobs, abs(row["power"] - row["power_sim"])
            if test == "greenhouse-geisser":
                yield (
                    "one ε throughout",
                    nobs,
                    abs(muller_barton(means, corr, nobs, sigma) - row["power_sim"]),
                )


if __name__ == "__main__":
    table = pd.DataFrame(errors(), columns=["test", "nobs", "error"])
    print(table.groupby(["test", "nobs"])["error"].agg(["count", "median", "max"]).round(3))
