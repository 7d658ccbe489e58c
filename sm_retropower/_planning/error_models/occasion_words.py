"""A repeated-measures design in words."""

import itertools

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._wording import figure, figures, series
from ..allocation import Allocation
from ..cell_words import by_cell, cell_levels
from ..inputs.specification import Specification
from ..parts import Account

_ANALYSES = {
    "univariate": "univariate repeated-measures analysis of variance",
    "greenhouse-geisser": "repeated-measures analysis of variance with the Greenhouse-Geisser "
    "correction",
    "hotelling-lawley": "multivariate repeated-measures analysis with the Hotelling-Lawley trace",
}


def repeated_account(
    spec: Specification, allocation: Allocation, sigma: str, is_spherical: bool
) -> Account:
    options, corr = spec.options, np.asarray(spec.options.corr)
    occasions = spec.source.cells.labels[list(options.within)][: len(corr)]
    spread = f"a standard deviation of {sigma}"
    if options.sd is not None:
        spread = f"standard deviations of {by_cell(occasions, figures(options.sd[: len(corr)]))}"
    assumptions = {
        "Repeats": f"Each subject is measured {len(corr)} times, once at each "
        f"{'level' if len(options.within) == 1 else 'combination'} of {series(options.within)}.",
        "Errors": f"A measurement is assumed to be normal, with {spread}.",
        "Correlation": _correlations(corr, occasions),
    }
    if options.blocks:
        assumptions["Blocks"] = (
            f"The subjects are in complete blocks of {allocation.unit}, which the analysis allows "
            "for; standard deviations and correlations are those within blocks."
        )
    method = "from the noncentral distribution of the test statistic"
    if options.within_test != "univariate":
        method += ", or an approximation to it where there is none in closed form"
    elif not is_spherical:
        assumptions["Sphericity"] = (
            "These values break sphericity, so the level and power of within-subject tests with "
            "several degrees of freedom are inexact."
        )
    return Account("subjects", len(corr), _ANALYSES[options.within_test], assumptions, method)


def _correlations(corr: Array, occasions: pd.DataFrame) -> str:
    """In the shortest form that gives the whole matrix."""
    size, names = len(corr), [":".join(levels) for levels in cell_levels(occasions)]
    above = corr[np.triu_indices(size, 1)]
    if np.allclose(above, above[0], rtol=0, atol=1e-12):
        return f"The correlation between two of a subject's measurements is {figure(above[0])}."
    lag = np.abs(np.subtract.outer(range(size), range(size)))
    if np.allclose(corr, corr[0, lag], rtol=0, atol=1e-12):
        return (
            f"In the order {series(names)}, a subject's measurements have correlations of "
            f"{series(figures(corr[0, 1:]))} at lags 1 to {size - 1}."
        )
    pairs = zip(figures(above), itertools.combinations(names, 2), strict=True)
    named = (f"{value} ({first} with {second})" for value, (first, second) in pairs)
    return f"A subject's measurements have correlations of {series(named)}."
