"""Studies with random effects, analysed by REML."""

from collections.abc import Iterator

import numpy as np

from ...._core.arrays import Array
from ...._core.mixed.reml import Cholesky, Likelihood, curvature, estimate
from ...parts import UNTESTABLE, Draw, Statistics
from .formulas import MixedModel


def study_size(errors: MixedModel, nobs: int) -> int:
    return int(max(errors.group_size * nobs, errors.strata.values))


class GroupedStudies:
    """Responses have the axes replicate × each count × slot. A slot is one cell of one group."""

    def __init__(self, errors: MixedModel, nobs: int, sigma: float, rng: np.random.Generator):
        self._errors, self._sigma, self._rng = errors, sigma, rng
        self._groups = errors.allocation.counts_at(nobs)
        members = [
            cells
            for n, cells in zip(self._groups, errors.strata.cells_of, strict=True)
            for _ in range(n)
        ]
        self.cell = np.concatenate(members)
        self.group = np.repeat(np.arange(nobs), [len(cells) for cells in members])
        self._counts = errors.counts.astype(int)
        self._strata = errors.strata.at(self._groups[None].astype(float), errors.counts[None])
        self._cholesky = Cholesky([len(source.covariance) for source in errors.layout.sources])

    def _noise(self, reps: int, draw: Draw) -> Array:
        """The random effects are normal; `draw` gives the residuals."""
        noise = self._sigma * draw((reps, *self._counts, len(self.cell)))
        for source in self._errors.layout.sources[:-1]:
            owner = source.level[self.cell] + (not source.is_shared) * self.group * len(
                source.level
            )
            distinct, effect = np.unique(owner, return_inverse=True)
            shape = (
                reps,
                *np.where(source.varies, self._counts, 1),
                len(distinct),
                source.z.shape[1],
            )
            variances, axes = np.linalg.eigh(source.covariance)
            loadings = source.z[self.cell] @ axes * np.sqrt(np.maximum(variances, 0))
            noise += (self._rng.standard_normal(shape)[..., effect, :] * loadings).sum(axis=-1)
        return noise

    def responses(self, reps: int, draw: Draw) -> Iterator[Array]:
        noise = self._noise(reps, draw)
        for means in self._errors.spec.source.cells.means.T:
            yield means[self.cell] + noise

    def statistics(self, y: Array) -> list[Statistics]:
        errors, cholesky = self._errors, self._cholesky
        likelihood = Likelihood(
            self._strata, list(errors.strata.reduce(y / self._sigma, self._groups)), reml=True
        )
        start = cholesky.start(cholesky.covariances(errors.theta(np.array([self._sigma]))[0]))
        phi = estimate(likelihood, cholesky, np.tile(start, (len(y), 1)))[0]
        at_estimate = curvature(likelihood, cholesky, phi)
        beta, known = likelihood.coefficients(cholesky.theta(phi)), at_estimate.observed()
        found = []
        for test, hypothesis in enumerate(errors.estimands.each):
            if not hypothesis.df:
                found.append(UNTESTABLE)
                continue
            tested = errors.wald(at_estimate.fit, known, test)
            departure = self._sigma * beta @ errors.functions[test].T - hypothesis.offset
            f = tested.statistic(departure / self._sigma) / hypothesis.df
            std_err = self._sigma * np.sqrt(tested.covariance[:, 0, 0])
            found.append(
                Statistics(f, errors.estimands.df[test], tested.df_denom, departure[:, 0], std_err)
            )
        return found
