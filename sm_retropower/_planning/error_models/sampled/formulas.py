"""Sampled predictors: λ is N times the population's, and power is averaged over the samples.

Coefficients are those of a basis that is orthonormal over the population, so that X'X has the mean
N·I. A test is of F·β, and in a sample λσ² = θ'(F(X'X)⁻¹F')⁻¹θ, for its true value θ.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array, correlation_of
from ...._core.distributions.power import f_power
from ...estimands import Estimands
from ...inputs.specification import Specification
from ...parts import Points, Sampling
from ..larger_models import larger_model
from ..sampler import Sampler
from .cross_products import MOST_COLUMNS, CrossProducts

# λ's quantiles are found at these sizes, four to a doubling, and are linear in N between them.
_RUNGS = np.array([1, 2, 3, *(m * 2**k for k in range(25) for m in (4, 5, 6, 7))])
_QUANTILES = 128
_RIDGE = 1e-9


def ridge_inverse(products: Array, nobs: int) -> Array:
    """A direction that a sample lacks, such as a rare level's, gets a vast variance."""
    inverse: Array = np.linalg.inv(products + _RIDGE * nobs * np.eye(products.shape[-1]))
    return inverse


def precision_and_df(functions: Array, inverse: Array, nobs: int) -> tuple[Array, Array]:
    """Of the functions' estimates in each sample, and how many of them it can estimate."""
    spread = functions @ inverse
    covariance = spread @ functions.T
    precision = 1 / covariance if len(functions) == 1 else np.linalg.inv(covariance)
    # Each direction whose variance is the ridge's alone adds 1 to this trace.
    lacking = _RIDGE * nobs * (spread * (precision @ spread)).sum(axis=(1, 2))
    return precision, len(functions) - np.round(lacking)


class Spread(NamedTuple):
    """How a test varies over the samples. The last axis runs over the sizes that were asked for."""

    shares: Array  # quantiles of λ over the population's; negative where the effect is reversed
    spurious: Array  # for no effect, those of the λσ² that terms which it is not adjusted for give
    untestable: Array  # the share of samples that cannot estimate any of it
    df_num: Array  # the mean df in the others


class SampledPredictors:
    largest = 1e15
    ceiling = ""
    depends_on_pattern = True

    def __init__(self, spec: Specification, estimands: Estimands):
        self.spec, self.estimands = spec, estimands
        model = spec.source.model
        if model.span.rank > MOST_COLUMNS:
            raise ValueError(
                f"the formula has {model.span.rank:,} parameters, and sampled= takes "
                f"{MOST_COLUMNS}; drop terms, or merge levels"
            )
        self.sampler = Sampler(spec.source, spec.options.sampled)
        self.allocation = self.sampler.allocation
        self.root_basis = float(np.sqrt(self.allocation.basis))
        self.rank = model.span.rank
        self.x = model.span.basis / np.sqrt(spec.source.cells.weights)[:, None] * self.root_basis
        self._beta = model.span.basis.T @ model.y / self.root_basis
        self.larger = [larger_model(spec, name) for name in estimands.names]
        self.functions = [model.functions(hypothesis) for hypothesis in estimands.each]
        self.rises = all(larger.shape[1] == self.rank for larger in self.larger)
        self.smallest = np.full(len(estimands.names), self.rank + 1.0)
        self.sum_sq = estimands.sum_sq / self.allocation.basis
        self.doubts: list[str] = []
        self._inverse = lru_cache(maxsize=4)(self._full_inverse)
        self._at_rung = lru_cache(maxsize=None)(self._spread_at_rung)

    def sampling(self, at: Points) -> Sampling:
        df_num, chance = self.estimands.df[at.test], _OverSamples(partial(self.spread, at))
        with np.errstate(over="ignore"):
            nc = self.sum_sq[at.scenario, at.test] / at.sigma / at.sigma * at.nobs
        return Sampling(
            at,
            nc=np.where(np.isnan(df_num), np.nan, nc),
            df_num=df_num,
            df_denom=at.nobs - self.rank,
            mean_sq=at.sigma**2,
            estimate=self.estimands.estimate[at.scenario, at.test],
            std_err=at.sigma * self.root_basis / np.sqrt(at.nobs),
            f_power=chance.f_power,
            efficiency=chance,
        )

    def correlation(self, at: Points) -> Array:
        functions = np.vstack(self.functions)
        return correlation_of(functions @ functions.T)

    def shares_variance(self) -> bool:
        """Each estimate's standard error depends on the sample in its own way."""
        return False

    @cached_property
    def _cross_products(self) -> CrossProducts:
        return CrossProducts(self.sampler, self.x)

    def _full_inverse(self, nobs: int) -> Array:
        return ridge_inverse(self._cross_products.at(nobs), nobs)

    def spread(self, at: Points) -> Spread:
        if not len(at.nobs):
            return Spread(*np.empty((2, _QUANTILES, 0)), *np.empty((2, 0)))
        nobs = np.clip(at.nobs, _RUNGS[0], _RUNGS[-1])
        upper = np.maximum(np.searchsorted(_RUNGS, nobs), 1)
        below, above = _RUNGS[upper - 1], _RUNGS[upper]
        # In order of size, so that tests at one size share its inverses.
        needed = np.column_stack([np.append(below, above), *np.tile([at.test, at.scenario], 2)])
        distinct, position = np.unique(needed, axis=0, return_inverse=True)
        found = [self._at_rung(*key) for key in distinct.tolist()]
        part = (nobs - below) / (above - below)
        fields = []
        for field in zip(*found, strict=True):
            low, high = np.split(np.stack(field, axis=-1)[..., position.ravel()], 2, axis=-1)
            fields.append(low + part * (high - low))
        spread = Spread(*fields)
        return spread._replace(shares=spread.shares / nobs)

    def _spread_at_rung(self, nobs: int, test: int, scenario: int) -> Spread:
        """Its `shares` are times N."""
        if not len(self.functions[test]):
            return Spread(*np.full((2, _QUANTILES), np.nan), *np.full(2, np.nan))
        larger, beta = self.larger[test], self._beta[:, scenario]
        functions = self.functions[test] @ larger
        if larger.shape[1] == self.rank:
            inverse, confounding = self._inverse(nobs), np.zeros((1, len(functions)))
        else:
            # In a sample, the terms that a Type I or II test leaves out add to its effect.
            products = larger.T @ self._cross_products.at(nobs)
            inverse = ridge_inverse(products @ larger, nobs)
            left_out = products @ (beta - larger @ (larger.T @ beta))
            confounding = (functions @ inverse @ left_out[..., None])[..., 0]
        precision, df = precision_and_df(functions, inverse, nobs)

        def quantiles(values: Array, sign: Array | float = 1.0) -> Array:
            nc = (values[:, None] @ precision @ values[..., None])[:, 0, 0]
            roots = np.sort(np.where(df > 0, np.copysign(np.sqrt(np.abs(nc)), sign), 0))
            root: Array = roots.reshape(_QUANTILES, -1).mean(axis=1)
            signed: Array = np.copysign(root**2, root)
            return signed

        effect = self.estimands.departures[test][:, scenario] / self.root_basis
        if effect.any():
            in_sample = effect + confounding
            sign = in_sample[:, 0] * effect[0] if len(effect) == 1 else 1.0
            shares, spurious = quantiles(in_sample, sign) / (effect @ effect), np.zeros(_QUANTILES)
        else:  # any direction will do, for a margin or a detectable effect
            shares, spurious = quantiles(np.eye(1, len(effect))), quantiles(confounding)
        testable = df[df > 0]
        mean_df = testable.mean() if testable.size else np.ones(())
        return Spread(shares, spurious, np.mean(df == 0), mean_df)


class _OverSamples:
    """The mean of a power over the samples. They are not drawn until one is asked for."""

    def __init__(self, spread: Callable[[], Spread]):
        self._find = spread

    @cached_property
    def spread(self) -> Spread:
        return self._find()

    def _mean(self, powers: Array, level: Callable[[], Array]) -> Array:
        """An untestable sample is among the quantiles with λ = 0, but finds nothing at all."""
        mean: Array = powers.mean(axis=0)
        if self.spread.untestable.any():
            mean -= self.spread.untestable * level()
        return np.clip(mean, 0, 1)

    def average(self, power: Callable[[Array | float], Array]) -> Array:
        return self._mean(power(self.spread.shares), lambda: power(0.0))

    def f_power(self, sampling: Sampling, alpha: Array) -> Array:
        spread = self.spread
        nc = np.where(
            sampling.nc == 0,
            spread.spurious / sampling.mean_sq,
            sampling.nc * np.abs(spread.shares),
        )
        return self._mean(f_power(nc, spread.df_num, sampling.df_denom, alpha), lambda: alpha)
