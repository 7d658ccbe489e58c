"""Responses drawn from a GLM's family, and the likelihood-ratio or Wald tests of their fits."""

from collections.abc import Iterator

import numpy as np

from ...._core.arrays import Array
from ...._core.glm.likelihood import Glm
from ...._core.glm.scoring import GlmFit, fit_glm
from ...parts import UNTESTABLE, Draw, Statistics
from .formulas import Generalized
from .tests_of_fit import run_test

_TOLERANCE = 1e-8


def _is_pooled(errors: Generalized) -> bool:
    """Whether each cell's mean response holds all that the tests use."""
    options = errors.spec.options
    return not options.sampled and (options.dispersion is None or errors.planned.is_binomial)


def study_size(errors: Generalized, nobs: int) -> int:
    rows = len(errors.glm.weights) if _is_pooled(errors) else nobs
    return max(rows, errors.rank) * errors.rank


class Outcomes:
    """Responses have the axes replicate × row, and belong to the `glm` that was drawn last.

    A row is an observation or, where that is enough, the mean of a cell.
    """

    def __init__(self, errors: Generalized, nobs: int, sigma: float, rng: np.random.Generator):
        self._errors, self._nobs, self._dispersion, self._rng = errors, nobs, sigma**2, rng
        self._is_estimated = errors.spec.options.dispersion is not None
        self.rows: Array
        self._sizes: Array
        if errors.spec.options.sampled:
            self.rows, self._sizes = np.empty((0, nobs), dtype=int), np.ones(nobs)
        else:
            counts = errors.allocation.counts_at(nobs)
            repeats = 1 if _is_pooled(errors) else counts
            self.rows = np.repeat(np.arange(len(counts)), repeats)
            self._sizes = np.repeat(counts / repeats, repeats)
        self.glm = self._at_rows()

    def _at_rows(self) -> Glm:
        return self._errors.glm._replace(
            x=self._errors.glm.x[self.rows],
            weights=self._sizes,
            offset=None if self._errors.glm.offset is None else self._errors.glm.offset[self.rows],
        )

    def responses(self, reps: int, draw: Draw) -> Iterator[Array]:
        if self._errors.spec.options.sampled:
            self.rows = self._errors.sampler.draw(reps, self._nobs, self._rng)
        self.glm = self._at_rows()
        for means in self._errors.means:
            at_rows = np.broadcast_to(means[self.rows], (reps, len(self._sizes)))
            is_binomial = self._errors.planned.is_binomial
            yield self._proportions(at_rows) if is_binomial else self._drawn(at_rows)

    def _proportions(self, means: Array) -> Array:
        """Yes or no cannot be overdispersed, so a dispersion φ makes each outcome count φ times."""
        trials = self._sizes
        if self._is_estimated:
            trials = np.floor(trials / self._dispersion + self._rng.random(means.shape))
            self.glm = self.glm._replace(weights=trials * self._dispersion + 1e-12)
        successes: Array = self._rng.binomial(trials.astype(np.int64), means)
        return successes / np.maximum(trials, 1)

    def _drawn(self, means: Array) -> Array:
        """With the family's variance times the dispersion."""
        rng, family, sizes = self._rng, self._errors.planned, self._sizes
        variance = self._dispersion * self.glm.family.variance(means)
        power = family.parameters.get("var_power")
        drawn: Array
        if family.is_count and (variance > means * (1 + 1e-9)).all():  # negative binomial
            excess = variance / means - 1
            drawn = rng.poisson(rng.gamma(sizes * means / excess, excess)) / sizes
        elif family.is_count or power == 1:  # Poisson, in steps of the dispersion
            step = variance / means
            drawn = rng.poisson(sizes * means / step) * step / sizes
        elif family.name == "Gamma" or power == 2:
            drawn = np.maximum(rng.gamma(means**2 / variance, variance / means), 1e-300)
        elif family.name == "InverseGaussian" or power == 3:
            drawn = rng.wald(means, means**3 / variance)
        elif family.name == "Gaussian":
            drawn = rng.normal(means, np.sqrt(variance))
        elif power is not None and 1 < power < 2:  # a Poisson number of gamma amounts
            events = rng.poisson(means**2 / variance / (2 - power))
            drawn = rng.gamma(events * (2 - power) / (power - 1), (power - 1) * variance / means)
        else:
            raise ValueError(f"simulate cannot draw from a Tweedie family with var_power={power}")
        return drawn

    def _estimated_dispersion(self, fit: GlmFit, y: Array, df: float) -> Array:
        if self._errors.planned.is_binomial:  # from clusters, which are not drawn
            return self._dispersion * self._rng.chisquare(df, len(y)) / df
        means = fit.means
        pearson: Array = ((y - means) ** 2 / self.glm.family.variance(means)).sum(axis=1)
        return pearson / df

    def statistics(self, y: Array) -> list[Statistics]:
        """A study whose fit does not converge finds nothing."""
        errors, tolerance = self._errors, _TOLERANCE * self._dispersion
        fit = fit_glm(self.glm, y, tolerance=tolerance)
        df_denom, dispersion = np.full(1, np.inf), np.ones(1)
        if self._is_estimated:
            df_denom = np.full(1, self._nobs - errors.rank)
            dispersion = self._estimated_dispersion(fit, y, df_denom[0])
        dispersion = np.where(fit.converged, dispersion, np.nan)
        found = []
        for hypothesis, df_num in zip(errors.hypotheses, errors.estimands.df, strict=True):
            if np.isnan(df_num):
                found.append(UNTESTABLE)
                continue
            tested = run_test(fit, y, hypothesis, errors.uses_lr, tolerance)
            f = (tested.deviance if errors.uses_lr else tested.wald) / df_num / dispersion
            estimate = errors.root_basis * tested.departure[:, 0]
            std_err = errors.root_basis * np.sqrt(dispersion * tested.covariance[:, 0, 0])
            found.append(Statistics(f, df_num, df_denom, estimate, std_err))
        return found
