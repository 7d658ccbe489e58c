"""Independent errors of one variance, with or without complete blocks and covariates."""

import numpy as np

from ..._core.arrays import Array
from ..._hypotheses.span import orthonormal
from ..allocation import Allocation
from ..hypotheses import Hypotheses
from ..parts import UNTESTABLE, Draw, Points, Sampling, Statistics
from ..specification import Specification
from .group_means import GroupFit, error_df, size_with_df


class Independent:
    rises = True
    largest = 1e15
    ceiling = ""
    depends_on_pattern = False

    def __init__(self, spec: Specification, hypotheses: Hypotheses):
        self.spec, self.hypotheses = spec, hypotheses
        options, cells = spec.options, spec.source.cells
        self.allocation = Allocation(cells.labels, cells.weights)
        self._spent = spec.source.model.span.rank + options.covariates
        self._block_size = self.allocation.unit if options.blocks else np.inf
        self.smallest = np.full(
            len(hypotheses.names), size_with_df(1, self._spent, self._block_size)
        )
        self.sum_sq = hypotheses.sum_sq / self.allocation.basis
        self.doubts: list[str] = []

    def error_df(self, nobs: Array | float) -> Array:
        return error_df(nobs, self._spent, self._block_size)

    def error_sd(self, sigma: Array | float) -> Array:
        """What the covariates leave of σ."""
        return np.asarray(sigma * np.sqrt(1 - self.spec.options.covariate_r2))

    def sampling(self, at: Points) -> Sampling:
        """λ = SS_Ha·(N/basis)/σ²."""
        sd, df_num = self.error_sd(at.sigma), self.hypotheses.df[at.test]
        with np.errstate(over="ignore"):
            nc, mean_sq = self.sum_sq[at.scenario, at.test] / sd / sd * at.nobs, sd**2
        return Sampling(
            at,
            nc=np.where(np.isnan(df_num), np.nan, nc),
            df_num=df_num,
            df_denom=self.error_df(at.nobs),
            mean_sq=mean_sq,
            estimate=self.hypotheses.estimate[at.scenario, at.test],
            std_err=sd * np.sqrt(self.allocation.basis / at.nobs),
        )

    def values(self, nobs: int) -> int:
        return nobs * (1 + self.spec.options.covariates)

    def simulator(self, nobs: int, sigma: float, rng: np.random.Generator) -> "Trials":
        return Trials(self, nobs, sigma, rng)


class Trials:
    """Responses have the axes replicate × unit × member of the unit."""

    def __init__(self, errors: Independent, nobs: int, sigma: float, rng: np.random.Generator):
        self._errors, self._nobs, self._sigma = errors, nobs, sigma
        self._options, unit = errors.spec.options, errors.allocation.unit
        self._shape = (nobs // unit, unit)
        self.fit = GroupFit(errors.allocation, errors.spec.source.model.span.basis)
        self.covariates = np.empty((nobs, 0))
        if self._options.covariates:
            # As the exact formula assumes, the covariates are balanced over cells and blocks.
            drawn = np.moveaxis(rng.standard_normal((*self._shape, self._options.covariates)), 2, 0)
            self.covariates = orthonormal(self._residuals(drawn, self.fit.means(drawn)).T)

    def _residuals(self, y: Array, means: Array) -> Array:
        return self.fit.residuals(y, means, self._options.blocks)

    def means(self, scenario: int) -> Array:
        return np.asarray(self._errors.spec.source.cells.means[self.fit.group, scenario])

    def noise(self, reps: int, draw: Draw) -> Array:
        return np.asarray(draw((reps, *self._shape)) * self._errors.error_sd(self._sigma))

    def statistics(self, y: Array) -> list[Statistics]:
        means = self.fit.means(y)
        residuals, df = self._residuals(y, means), self._errors.error_df(self._nobs)
        error_ss = (residuals**2).sum(axis=1) - ((residuals @ self.covariates) ** 2).sum(axis=1)
        variance = error_ss / df * self._errors.allocation.basis / self._nobs
        hypotheses, found = self._errors.hypotheses, []
        for test, hypothesis in enumerate(hypotheses.each):
            if not hypothesis.df:
                found.append(UNTESTABLE)
                continue
            departure = means @ hypotheses.functions(test).T - hypothesis.offset
            f = (departure**2).sum(axis=1) / hypothesis.df / variance
            found.append(Statistics(f, hypotheses.df[test], df, departure[:, 0], np.sqrt(variance)))
        return found
