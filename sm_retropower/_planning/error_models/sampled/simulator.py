"""Studies whose rows are drawn from the population, analysed by least squares."""

from collections.abc import Iterator

import numpy as np

from ...._core.arrays import Array
from ...parts import UNTESTABLE, Draw, Statistics
from .formulas import SampledPredictors, precision_and_df, ridge_inverse


def study_size(errors: SampledPredictors, nobs: int) -> int:
    return max(nobs, errors.rank) * errors.rank


class Samples:
    """Responses have the axes replicate × observation, and belong to the `rows` drawn last."""

    def __init__(
        self, errors: SampledPredictors, nobs: int, sigma: float, rng: np.random.Generator
    ):
        self._errors, self._nobs, self._sigma, self._rng = errors, nobs, sigma, rng
        self.rows = np.empty((0, nobs), dtype=int)

    def responses(self, reps: int, draw: Draw) -> Iterator[Array]:
        self.rows = self._errors.sampler.draw(reps, self._nobs, self._rng)
        noise = self._sigma * draw((reps, self._nobs))
        for means in self._errors.spec.source.cells.means.T:
            yield means[self.rows] + noise

    def _fit(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """(X'X)⁻¹, the coefficients and the residuals. A second pass undoes the ridge's bias."""
        inverse = ridge_inverse(x.swapaxes(1, 2) @ x, self._nobs)
        beta, residuals = np.zeros((len(x), x.shape[2], 1)), y[..., None]
        for _ in range(2):
            beta += inverse @ (x.swapaxes(1, 2) @ residuals)
            residuals = y[..., None] - x @ beta
        return inverse, beta[..., 0], residuals[..., 0]

    def statistics(self, y: Array) -> list[Statistics]:
        errors, x = self._errors, self._errors.x[self.rows]
        full = self._fit(x, y)
        df_denom = self._nobs - precision_and_df(np.eye(errors.rank), full[0], self._nobs)[1]
        mse = (full[2] ** 2).sum(axis=1) / df_denom
        found = []
        for hypothesis, functions, larger in zip(
            errors.estimands.each, errors.functions, errors.larger, strict=True
        ):
            if not hypothesis.df:
                found.append(UNTESTABLE)
                continue
            inverse, beta, _ = full if larger.shape[1] == errors.rank else self._fit(x @ larger, y)
            precision, df = precision_and_df(functions @ larger, inverse, self._nobs)
            precision = np.where(df[:, None, None] > 0, precision, np.nan)
            departure = beta @ (functions @ larger).T - hypothesis.offset / errors.root_basis
            sum_sq = np.einsum("ri,rij,rj->r", departure, precision, departure)
            df_num = np.maximum(df, 1)
            # Estimates are on the scale of the basis sample, as the departures are.
            estimate = errors.root_basis * departure[:, 0]
            std_err = errors.root_basis * np.sqrt(mse / precision[:, 0, 0])
            found.append(Statistics(sum_sq / df_num / mse, df_num, df_denom, estimate, std_err))
        return found
