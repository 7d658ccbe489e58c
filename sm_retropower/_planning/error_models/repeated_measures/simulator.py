"""Complete repeated measures, each test against its own error term."""

from collections.abc import Iterator

import numpy as np

from ...._core.arrays import Array
from ...._core.distributions import within_tests
from ...parts import UNTESTABLE, Draw, Statistics
from ..allocation_fit import GroupFit
from .formulas import RepeatedMeasures, loadings, satterthwaite_share


def study_size(errors: RepeatedMeasures, nobs: int) -> int:
    return nobs * errors.occasions


class Subjects:
    """Responses have the axes replicate × unit × member of the unit × occasion."""

    def __init__(self, errors: RepeatedMeasures, nobs: int, sigma: float, rng: np.random.Generator):
        self._errors, self._nobs = errors, nobs
        self._fit = GroupFit(errors.allocation, errors.group_basis)
        eigenvalues, vectors = np.linalg.eigh(errors.covariance)
        self._mixing = sigma * (vectors * np.sqrt(eigenvalues)) @ vectors.T

    def responses(self, reps: int, draw: Draw) -> Iterator[Array]:
        unit, occasions = self._errors.allocation.unit, self._errors.occasions
        noise = draw((reps, self._nobs // unit, unit, occasions)) @ self._mixing
        for means in self._errors.spec.source.cells.means.T:
            yield means.reshape(-1, occasions)[self._fit.group] + noise

    def statistics(self, y: Array) -> list[Statistics]:
        by_occasion = np.moveaxis(y, 3, 1)
        means, products = self._fit.means(by_occasion), {}
        for blocks in set(self._errors.blocked.tolist()):
            residuals = self._fit.residuals(by_occasion, means, blocks)
            # On the scale of the basis sample, as the departures are.
            products[blocks] = (
                residuals @ residuals.swapaxes(1, 2) * self._errors.allocation.basis / self._nobs
            )
        in_cells = means.swapaxes(1, 2).reshape(len(y), -1)
        return [
            self._test(test, in_cells, products[blocks])
            for test, blocks in enumerate(self._errors.blocked.tolist())
        ]

    def _test(self, test: int, means: Array, error: Array) -> Statistics:
        errors = self._errors
        hypothesis, (between, within) = errors.estimands.each[test], errors.splits[test]
        if not hypothesis.df:
            return UNTESTABLE
        nu = errors.nu(test, self._nobs)
        departure = means @ errors.estimands.functions(test).T - hypothesis.offset
        if hypothesis.df == 1:
            weighted = loadings(hypothesis, errors.occasions) @ error
            std_err = np.sqrt(np.trace(weighted, axis1=1, axis2=2) / nu)
            df = nu * satterthwaite_share(weighted) if within.shape[1] > 1 else nu
            estimate = departure[:, 0]
            return Statistics((estimate / std_err) ** 2, np.ones(1), df, estimate, std_err)
        in_cells = (departure @ hypothesis.basis.T).reshape(len(means), -1, errors.occasions)
        f, df_num, df_denom = within_tests.statistic(
            errors.within_test, between.T @ in_cells @ within, within.T @ error @ within, float(nu)
        )
        return UNTESTABLE._replace(f=f, df_num=df_num, df_denom=df_denom)
