"""Responses drawn from a GLM's family, and the likelihood-ratio or Wald tests of their fits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array
from ...._core.glm.likelihood import Glm
from ...._core.glm.scoring import GlmFit, fit_glm
from ...parts import UNTESTABLE, Draw, Statistics
from .formulas import Generalized
from .tests_of_fit import covariance_of, deviance_drops, wald_test

_TOLERANCE = 1e-7


class Studies(NamedTuple):
    """A row is an observation or, where that is enough, the mean of a cell."""

    scenario: int
    rows: Array  # those of the means that each stands for, by replicate if they are sampled
    glm: Glm
    y: Array  # replicate × row


def _is_pooled(errors: Generalized) -> bool:
    """Whether each cell's mean response holds all that the tests use."""
    options = errors.spec.options
    return not options.sampled and (options.dispersion is None or errors.planned.is_binomial)


def study_size(errors: Generalized, nobs: int) -> int:
    rows = len(errors.glm.weights) if _is_pooled(errors) else nobs
    return max(rows, errors.rank) * errors.rank


class Outcomes:
    def __init__(self, errors: Generalized, nobs: int, sigma: float, rng: np.random.Generator):
        self._errors, self._nobs, self._dispersion, self._rng = errors, nobs, sigma**2, rng
        self._is_estimated = errors.spec.options.dispersion is not None

    def responses(self, reps: int, draw: Draw) -> Iterator[Studies]:
        errors = self._errors
        if errors.spec.options.sampled:
            rows, sizes = errors.sampler.draw(reps, self._nobs, self._rng), np.ones(self._nobs)
        else:
            counts = errors.allocation.counts_at(self._nobs)
            repeats = 1 if _is_pooled(errors) else counts
            rows = np.repeat(np.arange(len(counts)), repeats)
            sizes = np.repeat(counts / repeats, repeats)
        family, x, _, offset = errors.glm
        glm = Glm(family, x[rows], sizes, None if offset is None else offset[rows])
        for scenario, means in enumerate(errors.means):
            at_rows = np.broadcast_to(means[rows], (reps, len(sizes)))
            if errors.planned.is_binomial:
                yield Studies(scenario, rows, *self._proportions(glm, at_rows))
            else:
                yield Studies(scenario, rows, glm, self._drawn(at_rows, sizes))

    def _proportions(self, glm: Glm, means: Array) -> tuple[Glm, Array]:
        """Yes or no cannot be overdispersed, so a dispersion φ makes each outcome count φ times."""
        trials = glm.weights
        if self._is_estimated:
            trials = np.floor(trials / self._dispersion + self._rng.random(means.shape))
            glm = glm._replace(weights=trials * self._dispersion + 1e-12)
        return glm, self._rng.binomial(trials.astype(np.int64), means) / np.maximum(trials, 1)

    def _drawn(self, means: Array, sizes: Array) -> Array:
        """With the family's variance times the dispersion."""
        rng, family = self._rng, self._errors.planned
        variance = self._dispersion * self._errors.glm.family.variance(means)
        power = family.variance_power
        drawn: Array
        if family.is_count and self._dispersion >= 1 and (variance > means * (1 + 1e-9)).any():
            excess = np.maximum(variance / means - 1, 1e-12)  # of a negative binomial
            drawn = rng.poisson(rng.gamma(sizes * means / excess, excess)) / sizes
        elif family.is_count or power == 1:  # Poisson, in steps of the dispersion
            step = variance / means
            drawn = rng.poisson(sizes * means / step) * step / sizes
        elif power == 2:
            drawn = np.maximum(rng.gamma(means**2 / variance, variance / means), 1e-300)
        elif power == 3:
            drawn = rng.wald(means, means**3 / variance)
        elif power == 0:
            drawn = rng.normal(means, np.sqrt(variance))
        elif 1 < power < 2:  # a Poisson number of gamma amounts
            events = rng.poisson(means**2 / variance / (2 - power))
            drawn = rng.gamma(events * (2 - power) / (power - 1), (power - 1) * variance / means)
        else:
            raise ValueError(f"simulate cannot draw from a Tweedie family with var_power={power}")
        return drawn

    def _estimated_dispersion(self, fit: GlmFit, y: Array, df: float) -> Array:
        if self._errors.planned.is_binomial:  # from clusters, which are not drawn
            return self._dispersion * self._rng.chisquare(df, len(y)) / df
        means = fit.means
        pearson: Array = ((y - means) ** 2 / fit.glm.family.variance(means)).sum(axis=1)
        return pearson / df

    def statistics(self, studies: Studies) -> list[Statistics]:
        """A study whose fit does not converge finds nothing."""
        errors, y = self._errors, studies.y
        tolerance = max(_TOLERANCE * self._dispersion, errors.rounding * self._nobs)
        start = errors.fit.coefficients[studies.scenario]
        fit = fit_glm(studies.glm, y, start=start, tolerance=tolerance)
        df_denom, dispersion = np.full(1, np.inf), np.ones(1)
        if self._is_estimated:
            df_denom = np.full(1, self._nobs - errors.rank)
            dispersion = self._estimated_dispersion(fit, y, df_denom[0])
        dispersion = np.where(fit.converged, dispersion, np.nan)
        covariance, found = covariance_of(fit), [UNTESTABLE] * len(errors.estimands.names)
        pairs = errors.comparisons
        drops = (
            deviance_drops(fit, y, list(pairs.values()), tolerance)
            if errors.uses_lr and pairs
            else None
        )
        for position, (test, comparison) in enumerate(pairs.items()):
            wald = wald_test(fit.coefficients, covariance, comparison)
            chi2, df_num = (
                wald.chi2 if drops is None else drops[:, position],
                len(comparison.tested),
            )
            estimate = errors.root_basis * errors.signs[studies.scenario, test] * wald.estimate
            std_err = errors.root_basis * np.sqrt(dispersion * wald.variance)
            found[test] = Statistics(
                chi2 / df_num / dispersion, np.full(1, df_num), df_denom, estimate, std_err
            )
        return found
