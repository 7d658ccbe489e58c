"""Independent errors of one variance, with or without complete blocks and covariates."""

import numpy as np

from ..._core.arrays import Array, correlation_of
from ..._core.distributions.quadrature import beta_nodes
from ..._wording import percent
from ..allocation import Allocation
from ..estimands import Estimands
from ..inputs.specification import Specification
from ..parts import UNTESTABLE, Account, Draw, Efficiency, Points, Sampling, Statistics
from .allocation_fit import GroupFit, error_df, size_with_df


class Independent:
    rises = True
    largest = 1e15
    ceiling = ""
    depends_on_pattern = False

    def __init__(self, spec: Specification, estimands: Estimands):
        self.spec, self.estimands = spec, estimands
        options, cells = spec.options, spec.source.cells
        self.allocation = Allocation(cells.labels, cells.weights)
        self._spent = spec.source.model.span.rank + options.covariates
        self._block_size = self.allocation.unit if options.blocks else np.inf
        self.smallest = np.full(
            len(estimands.names), size_with_df(1, self._spent, self._block_size)
        )
        self.sum_sq = estimands.sum_sq / self.allocation.basis
        self.doubts: list[str] = []

    def error_df(self, nobs: Array | float) -> Array:
        return error_df(nobs, self._spent, self._block_size)

    def error_sd(self, sigma: Array | float) -> Array:
        """What the covariates leave of σ."""
        return np.asarray(sigma * np.sqrt(1 - self.spec.options.covariate_r2))

    def sampling(self, at: Points) -> Sampling:
        """λ = SS_Ha·(N/basis)/σ²."""
        sd, df_num = self.error_sd(at.sigma), self.estimands.df[at.test]
        with np.errstate(over="ignore"):
            nc, mean_sq = self.sum_sq[at.scenario, at.test] / sd / sd * at.nobs, sd**2
        return Sampling(
            at,
            nc=np.where(np.isnan(df_num), np.nan, nc),
            df_num=df_num,
            df_denom=self.error_df(at.nobs),
            mean_sq=mean_sq,
            estimate=self.estimands.estimate[at.scenario, at.test],
            std_err=sd * np.sqrt(self.allocation.basis / at.nobs),
            efficiency=self._efficiency(df_num, at.nobs)
            if self.spec.options.random_covariates
            else None,
        )

    def _efficiency(self, df_num: Array, nobs: Array) -> Efficiency:
        """Chance imbalance in p normal covariates leaves the share Beta((v + u)/2, p/2) of λ."""
        df = np.minimum(self.error_df(nobs), 1e12) + df_num
        return Efficiency(*beta_nodes(df / 2, self.spec.options.covariates / 2, 53))

    def correlation(self, at: Points) -> Array:
        functions = self.estimands.first_functions()
        return correlation_of(functions / self.allocation.weights @ functions.T)

    def shares_variance(self) -> bool:
        """With random covariates, each estimate's standard error has its own imbalance."""
        return not self.spec.options.random_covariates

    def account(self, sigma: str) -> Account:
        options, analysis = self.spec.options, "analysis of variance"
        within_blocks = " within blocks" if options.blocks else ""
        assumptions = {
            "Errors": "The errors are assumed to be independent and normal, with a standard "
            f"deviation{within_blocks} of {sigma}."
        }
        if options.blocks:
            assumptions["Blocks"] = (
                f"The study is run in complete blocks of {self.allocation.unit}, which the "
                "analysis allows for."
            )
        if self.spec.source.model.layout.columns.slope.any():
            analysis = "linear regression"
        if options.covariates:
            analysis = "analysis of covariance"
            assumptions["Covariates"] = self._covariates_in_words()
        return Account(
            "observations",
            1,
            analysis,
            assumptions,
            "from the noncentral distribution of the test statistic",
        )

    def _covariates_in_words(self) -> str:
        options = self.spec.options
        number = "1 covariate" if options.covariates == 1 else f"{options.covariates} covariates"
        share = (
            f"{percent(options.covariate_r2)} of that variance"
            if options.covariate_r2
            else "no more of the variance"
        )
        balance = (
            "to be random and normal, so that chance imbalance is allowed for"
            if options.random_covariates
            else "to be balanced over the cells"
        )
        return f"The analysis adjusts for {number}, assumed to explain {share} and {balance}."

    def values(self, nobs: int) -> int:
        options, df = self.spec.options, np.nanmax(self.estimands.df, initial=1)
        return int(max(nobs * (1 + options.covariates), options.random_covariates * df**2))

    def simulator(self, nobs: int, sigma: float, rng: np.random.Generator) -> "Trials":
        return Trials(self, nobs, sigma, rng)


class Trials:
    """Responses have the axes replicate × unit × member of the unit."""

    def __init__(self, errors: Independent, nobs: int, sigma: float, rng: np.random.Generator):
        self._errors, self._nobs, self._sigma = errors, nobs, sigma
        self._options, unit = errors.spec.options, errors.allocation.unit
        self._shape = (nobs // unit, unit)
        self.fit = GroupFit(errors.allocation, errors.spec.source.model.span.basis)
        self._rng, self.covariates = rng, self._draw_covariates(1, rng)

    def _draw_covariates(self, reps: int, rng: np.random.Generator) -> Array:
        """Their axes are replicate × covariate × unit × member."""
        drawn = np.moveaxis(
            rng.standard_normal((reps, *self._shape, self._options.covariates)), 3, 1
        )
        if self._options.random_covariates or not drawn.size:
            return drawn
        # As the plain formula assumes, they are balanced over cells and blocks.
        return self._residuals(drawn, self.fit.means(drawn)).reshape(drawn.shape)

    def _residuals(self, y: Array, means: Array) -> Array:
        return self.fit.residuals(y, means, self._options.blocks)

    def means(self, scenario: int) -> Array:
        return np.asarray(self._errors.spec.source.cells.means[self.fit.group, scenario])

    def noise(self, reps: int, draw: Draw) -> Array:
        """The covariates' own effect is left out, since the analysis removes it exactly."""
        if self._options.random_covariates:
            self.covariates = self._draw_covariates(reps, self._rng)
        return np.asarray(draw((reps, *self._shape)) * self._errors.error_sd(self._sigma))

    def statistics(self, y: Array) -> list[Statistics]:
        means, df = self.fit.means(y), self._errors.error_df(self._nobs)
        residuals, estimands = self._residuals(y, means), self._errors.estimands
        error_ss, imbalance = (residuals**2).sum(axis=1), np.zeros((1, means.shape[1], 0))
        if self._options.covariates:
            means, error_ss, imbalance = self._adjusted(means, residuals, error_ss)
        found, balanced = [], self._errors.allocation.basis / self._nobs
        for test, hypothesis in enumerate(estimands.each):
            if not hypothesis.df:
                found.append(UNTESTABLE)
                continue
            departure = means @ estimands.functions(test).T - hypothesis.offset
            extra = estimands.functions(test) @ imbalance
            precision = np.linalg.inv(
                balanced * np.eye(hypothesis.df) + extra @ extra.swapaxes(1, 2)
            )
            sum_sq = np.einsum("ri,rij,rj->r", departure, precision, departure)
            f = sum_sq / hypothesis.df / (error_ss / df)
            std_err = np.sqrt(error_ss / df / precision[:, 0, 0])
            found.append(Statistics(f, estimands.df[test], df, departure[:, 0], std_err))
        return found

    def _adjusted(
        self, means: Array, residuals: Array, error_ss: Array
    ) -> tuple[Array, Array, Array]:
        """The adjusted means and error SS, and the covariates' cell means in standard units."""
        cell_means = self.fit.means(self.covariates)
        within = self._residuals(self.covariates, cell_means)
        standardizing = np.linalg.inv(np.linalg.cholesky(within @ within.swapaxes(1, 2)))
        imbalance = (standardizing @ cell_means).swapaxes(1, 2)
        slopes = standardizing @ (within @ residuals[..., None])
        return (
            means - (imbalance @ slopes)[..., 0],
            error_ss - (slopes**2).sum(axis=(1, 2)),
            imbalance,
        )
