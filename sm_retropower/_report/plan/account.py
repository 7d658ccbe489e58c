"""A study's errors in words, written from its facts."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._planning.facts import RESIDUAL, Covariates, ErrorFacts, Groups, Occasions, Variance
from ..._planning.planner import Planner
from ..._wording import figure, figures, percent, plural, series
from .cell_words import by_cell, cell_levels

_EXACT = "from the noncentral distribution of the test statistic"
_WITHIN_ANALYSES = {
    "univariate": "univariate repeated-measures analysis of variance",
    "greenhouse-geisser": "repeated-measures analysis of variance with the Greenhouse-Geisser "
    "correction",
    "hotelling-lawley": "multivariate repeated-measures analysis with the Hotelling-Lawley trace",
}


class Account(NamedTuple):
    units: str  # what nobs counts, in the plural
    observations: float  # how many there are for each of those, on average
    analysis: str  # to follow "The planned method is"
    assumptions: dict[str, str]  # whole sentences under their headings, with every value
    method: str  # to follow "Power was computed"


def account_of(planner: Planner, sigma: str) -> Account:
    """`sigma` is its value as text, or its name."""
    facts, source = planner.facts(), planner.spec.source
    if facts.groups:
        return _mixed(facts, facts.groups, source.cells.labels, sigma)
    if facts.occasions:
        return _repeated(facts, facts.occasions, sigma)
    if facts.cell_sd is not None:
        sd = by_cell(source.cells.labels, figures(facts.cell_sd))
        errors = (
            "The errors are assumed to be independent and normal, with standard "
            f"deviations of {sd}."
        )
        analysis = "Welch's method for unequal variances"
        method = "from a noncentral approximation on Welch's degrees of freedom"
        return Account("observations", 1, analysis, {"Errors": errors}, method)
    return _least_squares(facts, sigma, bool(source.model.layout.columns.slope.any()))


def _least_squares(facts: ErrorFacts, sigma: str, has_regressor: bool) -> Account:
    analysis = "linear regression" if has_regressor else "analysis of variance"
    within_blocks = " within blocks" if facts.block_size else ""
    assumptions = {
        "Errors": "The errors are assumed to be independent and normal, with a standard "
        f"deviation{within_blocks} of {sigma}."
    }
    if facts.block_size:
        assumptions["Blocks"] = (
            f"The study is run in complete blocks of {facts.block_size}, which the "
            "analysis allows for."
        )
    if facts.covariates:
        analysis = "analysis of covariance"
        assumptions["Covariates"] = _covariates(facts.covariates)
    return Account("observations", 1, analysis, assumptions, _EXACT)


def _covariates(covariates: Covariates) -> str:
    number = "1 covariate" if covariates.number == 1 else f"{covariates.number} covariates"
    explained = covariates.explained[RESIDUAL]
    share = f"{percent(explained)} of that variance" if explained else "no more of the variance"
    balance = "to be balanced over the cells"
    if covariates.are_random:
        balance = "to be random and normal, so that chance imbalance is allowed for"
    return f"The analysis adjusts for {number}, assumed to explain {share} and {balance}."


def _repeated(facts: ErrorFacts, occasions: Occasions, sigma: str) -> Account:
    spread = f"a standard deviation of {sigma}"
    if occasions.sd is not None:
        spread = f"standard deviations of {by_cell(occasions.labels, figures(occasions.sd))}"
    count, factors = occasions.labels.shape
    assumptions = {
        "Repeats": f"Each subject is measured {count} times, once at each "
        f"{'level' if factors == 1 else 'combination'} of {series(occasions.labels)}.",
        "Errors": f"A measurement is assumed to be normal, with {spread}.",
        "Correlation": _correlations(occasions),
    }
    if facts.block_size:
        assumptions["Blocks"] = (
            f"The subjects are in complete blocks of {facts.block_size}, which the analysis allows "
            "for; standard deviations and correlations are those within blocks."
        )
    method = _EXACT
    if facts.analysis != "univariate":
        method += ", or an approximation to it where there is none in closed form"
    elif not occasions.is_spherical:
        assumptions["Sphericity"] = (
            "These values break sphericity, so the level and power of within-subject tests with "
            "several degrees of freedom are inexact."
        )
    return Account("subjects", count, _WITHIN_ANALYSES[facts.analysis], assumptions, method)


def _correlations(occasions: Occasions) -> str:
    """In the shortest form that gives the whole matrix."""
    corr, names = occasions.corr, [":".join(levels) for levels in cell_levels(occasions.labels)]
    size = len(corr)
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


def _mixed(facts: ErrorFacts, groups: Groups, labels: pd.DataFrame, sigma: str) -> Account:
    layout = sharing(facts, groups, labels)
    variances = series(_variance(variance, facts.unit) for variance in groups.variances)
    return Account(
        units=plural(facts.unit),
        observations=facts.observations,
        analysis="a linear mixed model, fitted by REML with Satterthwaite's degrees of freedom",
        assumptions={
            "Groups": layout,
            "Random effects": f"The random effects are assumed to be normal, with {variances}.",
            "Errors": "The residuals are independent and normal, with a standard deviation of "
            f"{sigma}.",
        },
        method="from the noncentral distribution of the generalized least-squares test at these "
        "variances",
    )


def sharing(facts: ErrorFacts, groups: Groups, labels: pd.DataFrame) -> str:
    def every(names: list[str]) -> str:
        if len(names) > 1:
            return f"every combination of {series(names)}"
        is_pair = labels[names[0]].nunique() == 2
        return f"both {plural(names[0])}" if is_pair else f"every {names[0]}"

    within = [str(name) for name in labels if name not in groups.between]
    sentences = []
    if groups.between:
        sentences.append(f"Each {facts.unit} has one value of {series(groups.between)}.")
    if within:
        sentences.append(f"Every {facts.unit} has {every(within)}.")
    for count in groups.counts:
        units = f"{count.mean:,g} {plural(count.name)}"
        if count.is_shared:
            sentences.append(f"Every {facts.unit} meets the same {units}.")
        elif count.has_effects and within:
            sentences.append(
                f"In each {facts.unit}, the same {units} are measured in {every(within)}."
            )
        else:
            sentences.append(f"In a cell, it has {units} of its own.")
    return " ".join(sentences) or f"Each {facts.unit} is observed once."


def _variance(variance: Variance, group: str) -> str:
    grouping = ":".join(variance.grouping)
    if group not in variance.grouping:
        grouping += f" (crossed with {group})"
    if variance.slopes:
        effects = ["intercept"] if variance.has_intercept else []
        effects += [f"slope on {name}" for name in variance.slopes]
        grouping = f"the {series(effects)} of each {grouping}"
    if variance.covariance.size == 1:
        return f"a variance of {figure(variance.covariance.item())} for {grouping}"
    rows = ", ".join(f"[{', '.join(map(figure, row))}]" for row in variance.covariance)
    return f"a covariance matrix of [{rows}] for {grouping}"
