"""Decisions that look at one hypothesis at a time."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.distributions import f_critical, t_critical
from ..._core.power import t_power
from ..._core.sample_size import size_guess
from ..parts import Sampling, Statistics


class FTest:
    """The F test, which for one df is the two-sided t test."""

    sign = 1
    rises = True

    def nc(self, sampling: Sampling) -> Array:
        return sampling.nc

    def rough_size(self, sampling: Sampling, target: Array, alpha: Array) -> Array:
        return size_guess(sampling.nc / sampling.at.nobs, sampling.df_num, target, alpha)

    def power(self, sampling: Sampling, alpha: Array) -> Array:
        return sampling.f_power(sampling, alpha)

    def significant(self, found: Statistics, truth: Sampling, alpha: float) -> Array:
        rejected = found.f > f_critical(alpha, found.df_num, found.df_denom)
        return np.where(np.isnan(truth.nc), np.nan, rejected)


@dataclass(frozen=True)
class OneSided:
    """The t test for an estimate above 0 or, with a `sign` of −1, below it."""

    sign: int
    rises = True

    def score(self, estimate: Array, std_err: Array) -> Array:
        return np.asarray(self.sign * estimate / std_err)

    def nc(self, sampling: Sampling) -> Array:
        return sampling.nc

    def rough_size(self, sampling: Sampling, target: Array, alpha: Array) -> Array:
        shift = np.maximum(self.score(sampling.estimate, sampling.std_err), 0)
        return size_guess(shift**2 / sampling.at.nobs, 1, target, alpha, one_sided=True)

    def power(self, sampling: Sampling, alpha: Array) -> Array:
        return t_power(self.score(sampling.estimate, sampling.std_err), sampling.df_denom, alpha)

    def significant(self, found: Statistics, truth: Sampling, alpha: float) -> Array:
        rejected = self.score(found.estimate, found.std_err) > t_critical(alpha, found.df_denom)
        return np.where(np.isnan(truth.estimate), np.nan, rejected)
