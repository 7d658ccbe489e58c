"""Power, sample size and detectable effect of planned tests. No step depends on N in cost."""

from dataclasses import dataclass

import numpy as np

from .._core import repeated
from .._core.arrays import Array
from .._core.distributions import probit
from .._core.noncentrality import nc_for_power
from .._core.power import f_power, t_power
from .._core.roots import increasing_root
from .._core.sample_size import size_for_power, size_guess


@dataclass(frozen=True)
class PlannedTests:
    """A row for each scenario and test. Methods take `row`, an array of positions."""

    scenarios: list[str]
    terms: list[str]
    sum_sq: Array  # SS_Ha for one unit of N
    nc: Array  # λ for one unit of N at σ = 1
    between_df: Array  # NaN for a term that cannot be tested
    within_df: Array
    sign: Array  # of a contrast; 0 for a term, which is tested in its own direction
    spent_df: float
    block_size: int | None
    within_test: str
    moments: Array  # as greenhouse_geisser_power takes them

    @property
    def _testable_df(self) -> Array:
        return np.asarray(self.between_df * self.within_df)

    @property
    def df_num(self) -> Array:
        return np.asarray(np.nan_to_num(self._testable_df))

    def _nu(self, nobs: Array) -> Array:
        """The error df between units."""
        blocks = nobs / self.block_size - 1 if self.block_size else 0
        return np.asarray(nobs - self.spent_df - blocks)

    def df_denom(self, row: Array, nobs: Array) -> Array:
        a, b = np.nan_to_num(self.between_df[row], nan=1), self.within_df[row]
        return repeated.error_df(self.within_test, a, b, self._nu(nobs))

    @property
    def smallest(self) -> Array:
        """The real N from which each test can be run."""
        needed = (
            repeated.least_nu(self.within_test, self.between_df, self.within_df) + self.spent_df
        )
        return np.asarray((needed - 1) / (1 - 1 / self.block_size) if self.block_size else needed)

    def check_size(self, nobs: Array, unit: float) -> None:
        least = self.smallest.max()
        if (short := nobs < least - 1e-9).any():
            raise ValueError(
                f"nobs={nobs[short][0]:g} leaves no error df for "
                "the tests. nobs is the total over all cells, and this design needs at least "
                f"{np.ceil(least / unit - 1e-9) * unit:g}"
            )

    def nc_at(self, row: Array, nobs: Array, sigma: Array) -> Array:
        with np.errstate(over="ignore"):
            nc = self.nc[row] / sigma / sigma * nobs
        return np.where(np.isnan(self.between_df[row]), np.nan, nc)

    def _direction(self, row: Array, alternative: str) -> Array:
        """1 where the effect lies on the side that is tested, −1 where not, NaN beyond 1 df."""
        sign = self.sign[row] * (1 if alternative == "larger" else -1)
        return np.where(self.df_num[row] == 1, np.where(sign == 0, 1, sign), np.nan)

    def _approximate(self, row: Array) -> Array:
        a, b = self.between_df[row], self.within_df[row]
        if self.within_test == "hotelling-lawley":
            return np.asarray((a > 1) & (b > 1))
        return np.asarray((b > 1) & (self.within_test == "greenhouse-geisser"))

    def power(
        self, row: Array, nc: Array, nobs: Array, alpha: Array, alternative: str = "two-sided"
    ) -> Array:
        df_denom = self.df_denom(row, nobs)
        if alternative != "two-sided":
            return t_power(self._direction(row, alternative) * np.sqrt(nc), df_denom, alpha)
        power = f_power(nc, self._testable_df[row], df_denom, alpha)
        if (rough := self._approximate(row)).any():
            row, nc, nu, alpha = row[rough], nc[rough], self._nu(nobs[rough]), alpha[rough]
            a, b = self.between_df[row], self.within_df[row]
            power[rough] = (
                repeated.hotelling_lawley_power(nc, a, b, nu, alpha)
                if self.within_test == "hotelling-lawley"
                else repeated.greenhouse_geisser_power(nc, a, b, nu, self.moments[row], alpha)
            )
        return power

    def sample_size(
        self, row: Array, sigma: Array, target: Array, alpha: Array, alternative: str, unit: int
    ) -> tuple[Array, Array]:
        """The real N that gives power `target`, and the smallest multiple of `unit` that does."""
        per_unit = self.nc_at(row, np.ones(1), sigma)
        towards = per_unit
        if alternative != "two-sided":
            towards = np.maximum(per_unit * self._direction(row, alternative), 0)

        def power(nobs: Array, at: Array) -> Array:
            return self.power(row[at], per_unit[at] * nobs, nobs, alpha[at], alternative)

        u = self._testable_df[row]
        guess = size_guess(towards, u, target, alpha, alternative != "two-sided")
        return size_for_power(power, target, self.smallest[row], guess, unit)

    def nc_needed(self, row: Array, nobs: Array, target: Array, alpha: Array) -> Array:
        u = self._testable_df[row]
        nc = nc_for_power(target, u, self.df_denom(row, nobs), alpha)
        rough = np.flatnonzero(self._approximate(row))

        def excess(root: Array, at: Array) -> Array:
            i = rough[at]
            power = self.power(row[i], root**2 - 1, nobs[i], alpha[i])
            return np.asarray(probit(power) - probit(target[i]))

        if rough.size:
            ones = np.ones(rough.size)
            nc[rough] = increasing_root(excess, np.sqrt(nc[rough] + 1), ones, ones) ** 2 - 1
        return nc
