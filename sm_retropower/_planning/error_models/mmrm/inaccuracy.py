"""Where the noncentral F misses the power of an MMRM by more than .03.

It takes the GLS weights, the losses and the covariates as fixed. What that leaves out is estimated
here to first order, for a warning only. tests/benchmarks/longitudinal.py checks it by simulation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._core.arrays import Array
from ...._core.mixed.gls import Gls, Stratum, Uncertainty, trace_products
from ...parts import Sampling
from ..repeated_measures.small_studies import power_change, rows_in_words


class Neglected(NamedTuple):
    """By point."""

    extra_variance: Array  # the share that estimated weights add to the estimates' variance
    excess: Array  # the share by which the mean of the statistic exceeds that of its F
    nc_share: Array  # what chance imbalance in the covariates leaves of λ
    failure: Array  # the chance that too few subjects stay for the model to be fitted


class Biases:
    """The two terms of order 1/N for which Kenward and Roger's test corrects."""

    def __init__(self, fit: Gls, kinds: Sequence[Stratum]):
        self._fit, self._kinds = fit, kinds

    def of(self, functions: Array, known: Uncertainty) -> Array:
        """For each size, in two rows: their Λ as a share of the covariance, and their A₂/u."""
        fit, covariance = self._fit, self._fit.covariance[0]
        root = np.linalg.cholesky(functions @ covariance @ functions.T)
        standard = np.linalg.solve(root, functions)
        estimators, slopes = covariance @ standard.T, fit.slopes[0] @ standard.T
        # How much the estimates move with each pair of the θₖ.
        moves = -trace_products(slopes.swapaxes(1, 2), np.linalg.solve(covariance, slopes))
        for kind, ratio, weighted in zip(self._kinds, fit.ratios, fit.weighted, strict=True):
            assert weighted is not None
            weights = weighted[0, 0] @ estimators
            moves += trace_products(weights.T @ kind.parts[0, 0], ratio[0, 0] @ weights)
        own_slopes = standard @ slopes
        terms = np.array([moves, trace_products(own_slopes, own_slopes)])
        sizes: Array = np.tensordot(terms, known.covariance, ([1, 2], [1, 2])) / len(functions)
        return sizes


def chance_of_no_fit(nobs: Array, shares: Array, staying: Array, needed: int) -> Array:
    """That fewer than `needed` subjects stay to the end, if all have the mean chance to."""
    spare = np.minimum(nobs, 1e9) - needed
    chance: Array = special.betainc(spare + 1, needed, max(1 - shares @ staying, 0))
    return chance


def likely_error(sampling: Sampling, neglected: Neglected, level: Array, power: Array) -> Array:
    extra, excess, nc_share, failure = neglected
    # The estimated variance is too low by as much as the true one is higher.
    f_factor = (1 + excess) * (1 + 2 * extra)
    change = power_change(sampling, level, power, nc_share / (1 + extra), f_factor)
    error: Array = np.abs(change) + failure * power
    return error


def caveat(
    sampling: Sampling, names: list[str], neglected: Neglected, level: Array, power: Array
) -> str:
    if not (is_off := likely_error(sampling, neglected, level, power) > 0.025).any():
        return ""
    return (
        f"the computed power of the MMRM for {rows_in_words(sampling, names, is_off)} can be off "
        "by more than .03; confirm it with simulate"
    )
