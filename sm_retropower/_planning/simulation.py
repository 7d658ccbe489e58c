"""Draw responses for a planned study and test them. No noncentral distribution is used here."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import repeated
from .._core.arrays import Array
from .._core.distributions import f_critical, f_pvalue
from .._hypotheses.span import orthonormal
from .._random import batches
from .._wording import shown
from .plan import Plan

_BATCH_VALUES = 500_000
_MOST_VALUES = 20_000_000

Draw = Callable[[tuple[int, ...]], Array]


class Analysis:
    """The tests of one study, run on many data sets at once.

    Responses have the axes replicate × unit × member of the unit × occasion. A unit is the
    smallest whole allocation, with its members in the order of their groups.
    """

    def __init__(self, plan: Plan, units: int, rng: np.random.Generator):
        self.plan, self.units = plan, units
        self.group = np.repeat(np.arange(len(plan.counts)), plan.counts)
        self.root_sizes = np.sqrt(plan.counts * units)[:, None]
        nobs, blocks = units * plan.unit, (units - 1) * plan.blocks
        self.nu = nobs - plan.group_basis.shape[1] - blocks - plan.covariates
        self.offset_scale = np.sqrt(nobs / plan.basis_nobs)
        self.covariates = np.empty((nobs, 0))
        if plan.covariates:
            # As the exact formula assumes, the covariates are balanced over cells and blocks.
            drawn = rng.standard_normal((1, units, plan.unit, plan.covariates))
            self.covariates = orthonormal(self._fit(drawn)[1][0])

    def _fit(self, y: Array) -> tuple[Array, Array]:
        """The groups' means times the roots of their sizes, and the residuals by observation."""
        starts = np.cumsum(self.plan.counts) - self.plan.counts
        means = np.add.reduceat(y.sum(axis=1), starts, axis=1) / self.root_sizes
        basis = self.plan.group_basis
        fitted = basis @ (basis.T @ means) / self.root_sizes
        residuals = y - fitted[:, None, self.group]
        if self.plan.blocks:
            residuals -= residuals.mean(axis=2, keepdims=True)
        return means, residuals.reshape(len(y), -1, y.shape[-1])

    def statistics(self, y: Array) -> dict[str, tuple[Array, Array, Array]]:
        """F and its df for each test that has any."""
        means, residuals = self._fit(y)
        explained = self.covariates.T @ residuals
        error = residuals.swapaxes(1, 2) @ residuals - explained.swapaxes(1, 2) @ explained
        return {
            name: repeated.statistic(
                self.plan.within_test,
                split.between.T @ means @ split.within - split.offset * self.offset_scale,
                split.within.T @ error @ split.within,
                self.nu,
            )
            for name, split in self.plan.splits.items()
            if split.between.size
        }


def rejection_rates(
    plan: Plan,
    nobs: int,
    sigma: float,
    alpha: float,
    reps: int,
    rng: np.random.Generator,
    errors: Any,
) -> Array:
    """The share of `reps` simulated studies that is significant, by scenario and then test."""
    values = nobs * plan.occasions
    if values * (1 + plan.covariates) > _MOST_VALUES:
        raise ValueError(
            f"nobs={nobs:,} is too large to simulate: one study may hold {_MOST_VALUES:,} values. "
            "power() gives the answer at any size"
        )
    draw, analysis = _standardized(errors, rng), Analysis(plan, nobs // plan.unit, rng)
    eigenvalues, vectors = np.linalg.eigh(plan.corr)
    mixing = sigma * np.sqrt(1 - plan.covariate_r2) * (vectors * np.sqrt(eigenvalues)) @ vectors.T
    means = plan.source.cells.means.T.reshape(-1, len(plan.counts), plan.occasions)[
        :, analysis.group
    ]
    significant = np.zeros((len(means), len(plan.splits)))
    for batch in batches(reps, max(_BATCH_VALUES // values, 1)):
        noise = draw((len(batch), analysis.units, plan.unit, plan.occasions))
        noise = noise @ mixing if plan.occasions > 1 else noise * mixing
        for scenario, counts in zip(means, significant, strict=True):
            # Discrete errors can leave no error variance; such a study is significant or NaN.
            with np.errstate(divide="ignore", invalid="ignore"):
                found = analysis.statistics(scenario + noise)
            counts += [
                _count(*found[name], alpha) if name in found else np.nan for name in plan.splits
            ]
    return significant.ravel() / reps


def _count(f: Array, u: Array, v: Array, alpha: float) -> int:
    return int((f_pvalue(f, u, v) < alpha if u.ndim else f > f_critical(alpha, u, v)).sum())


def _standardized(errors: Any, rng: np.random.Generator) -> Draw:
    """Draws with mean 0 and SD 1, from either generation of scipy's distributions."""
    if errors is None:
        return rng.standard_normal
    classic = hasattr(errors, "rvs")
    try:
        mean, sd = (
            float(errors.mean()),
            float(errors.std() if classic else errors.standard_deviation()),
        )
    except (AttributeError, TypeError):
        raise TypeError(
            "errors must be a scipy distribution with its shape given, such as "
            f"scipy.stats.t(5), not {shown(errors)}"
        ) from None
    if not (np.isfinite(mean) and 0 < sd < np.inf):
        raise ValueError(
            f"errors needs a finite variance to be rescaled to sigma; its SD is {sd:g}"
        )

    def draw(shape: tuple[int, ...]) -> Array:
        values = (
            errors.rvs(size=shape, random_state=rng) if classic else errors.sample(shape, rng=rng)
        )
        return np.asarray((values - mean) / sd)

    return draw
