"""O'Brien's method for a GLM: fit the hypothesized means, and the drop in deviance is λ.

The rows are weighted by their shares, so each quantity here is that of one observation.
Coefficients are those of a basis that is orthonormal over the rows.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...._core.arrays import Array, correlation_of
from ...._core.glm.likelihood import Glm
from ...._core.glm.scoring import Constraint, GlmFit, fit_glm
from ...estimands import Estimands
from ...inputs.specification import Specification
from ...parts import Points, Sampling
from ..larger_models import larger_model
from ..sampler import Sampler
from .accuracy import caveat
from .tests_of_fit import GlmHypothesis, Tested, covariance_of, run_test

_TOLERANCE = 1e-15
# Below the first λ for one observation there is no effect. Below the second, the two tests agree
# more closely than a difference of deviances can be computed.
_NULL_NC, _SMALL_NC = 1e-13, 1e-9


class Generalized:
    rises = True
    largest = 1e15
    ceiling = ""
    depends_on_pattern = True

    def __init__(self, spec: Specification, estimands: Estimands):
        options, cells, model = spec.options, spec.source.cells, spec.source.model
        assert options.family is not None
        self.spec, self.estimands, self.planned = spec, estimands, options.family
        self.uses_lr = options.test == "lr" and spec.pairs is None
        self.sampler = Sampler(spec.source, options.sampled)
        self.allocation, self.rank = self.sampler.allocation, model.span.rank
        self.root_basis = float(np.sqrt(self.allocation.basis))
        shares = cells.weights / self.allocation.basis
        self.glm = Glm(
            self.planned.build(),
            model.span.basis / np.sqrt(shares)[:, None],
            shares,
            None if options.exposure is None else np.log(options.exposure),
        )
        self.means = cells.means.T if options.exposure is None else cells.means.T * options.exposure
        self.hypotheses = [
            GlmHypothesis(
                model.functions(hypothesis),
                np.broadcast_to(hypothesis.offset, hypothesis.df) / self.root_basis,
                larger_model(spec, name),
            )
            for name, hypothesis in zip(estimands.names, estimands.each, strict=True)
        ]
        # A family whose variance is not near 1 scales every deviance, and with it the tolerances.
        self._scale = options.dispersion or 1.0
        self.fit = self._fit(self.means, (model.span.basis.T @ model.y).T / self.root_basis)
        self._tested = [
            self._test(self.fit, self.means, test) for test in range(len(self.hypotheses))
        ]
        self.wald = np.column_stack([tested.wald for tested in self._tested])
        self.deviance = np.column_stack([tested.deviance for tested in self._tested])
        self.sum_sq = np.nan_to_num(self.deviance if self.uses_lr else self.wald)
        self._departure = np.column_stack([_single(t.departure) for t in self._tested])
        self._variance = np.column_stack([_single(t.covariance) for t in self._tested])
        self.smallest = np.full(len(estimands.names), self.rank + 1.0)
        self.doubts: list[str] = []

    def _fit(self, means: Array, start: Array, held: Constraint | None = None) -> GlmFit:
        fit = fit_glm(self.glm, means, held, start=start, tolerance=_TOLERANCE * self._scale)
        if not fit.converged.all():
            raise ValueError(f"the means have no fit with the {self.glm.family}; try another link")
        return fit

    def _test(self, fit: GlmFit, means: Array, test: int) -> Tested:
        if not self.estimands.each[test].df:
            nothing = np.full(len(means), np.nan)
            return Tested(nothing[:, None], nothing[:, None, None], nothing, nothing)
        found = run_test(fit, means, self.hypotheses[test], True, _TOLERANCE * self._scale)
        is_null = found.wald < _NULL_NC * self._scale
        wald = np.where(is_null, 0, found.wald)
        if np.isnan(found.deviance).any() and self.uses_lr:
            raise ValueError(
                f"no means that the {self.glm.family} allows meet the null hypothesis of "
                f"{self.estimands.names[test]!r}; change it or the link, or pass test='wald'"
            )
        return found._replace(
            departure=np.where(is_null[:, None], 0, found.departure),
            wald=wald,
            deviance=np.where(wald < _SMALL_NC * self._scale, wald, found.deviance),
        )

    @cached_property
    def fewest_events(self) -> Array:
        """By scenario: the events, or non-events, that one observation gives the poorest cell."""
        if not (self.planned.is_binomial or self.planned.is_count):
            return np.full(len(self.means), np.inf)
        rows_of, weights = self.sampler.rows_of, self.glm.weights
        events = np.array([self.means[:, rows] @ weights[rows] for rows in rows_of])
        if self.planned.is_binomial:
            events = np.minimum(events, self.allocation.shares[:, None] - events)
        fewest: Array = events.min(axis=0)
        return fewest

    def sampling(self, at: Points) -> Sampling:
        own = at.scenario, at.test
        nc = (self.deviance if self.uses_lr else self.wald)[own]
        found = self._sampling(at, nc, self._departure[own], self._variance[own])
        return replace(found, caveat=partial(caveat, self, found))

    def _sampling(self, at: Points, nc: Array, departure: Array, variance: Array) -> Sampling:
        """σ² is the dispersion. If the analysis estimates it, the test is an F."""
        is_estimated = self.spec.options.dispersion is not None
        df_denom = at.nobs - self.rank if is_estimated else np.full(len(at.nobs), np.inf)
        return Sampling(
            at,
            nc=nc * at.nobs / at.sigma**2,
            df_num=self.estimands.df[at.test],
            df_denom=df_denom,
            mean_sq=at.sigma**2,
            estimate=departure * self.root_basis,
            std_err=at.sigma * self.root_basis * np.sqrt(variance / at.nobs),
            df_of_std_err=partial(self._df_of_std_err, at, df_denom),
        )

    def effect_size(self, at: Points) -> float:
        """The departure of a single point's test; with several df, its length."""
        departure = self._tested[at.test[0]].departure[at.scenario[0]] * self.root_basis
        return float(departure[0] if len(departure) == 1 else np.linalg.norm(departure))

    def sampling_at_size(self, at: Points, size: float) -> Sampling:
        """Hold a single point's effect at that size, refit the rest, and test those means."""
        test, scenario = int(at.test[0]), at.scenario[:1]
        functions, values, _ = self.hypotheses[test]
        departure = self._tested[test].departure[scenario[0]]
        direction = departure / np.linalg.norm(departure) if len(departure) > 1 else 1.0
        held = Constraint(functions, values + direction * size / self.root_basis)
        fit = self._fit(self.means[scenario], self.fit.coefficients[scenario], held)
        found = self._test(self._fit(fit.means, fit.coefficients), fit.means, test)
        nc = found.deviance if self.uses_lr else found.wald
        return self._sampling(at, nc, _single(found.departure), _single(found.covariance))

    def _df_of_std_err(self, at: Points, df_denom: Array) -> Array:
        """A standard error varies with the fitted means, and with any sampled rows, too."""
        spread = self._spread_of_variance[at.scenario, at.test]
        from_means, from_rows = spread[:, 0] * at.sigma**2, spread[:, 1]
        with np.errstate(divide="ignore"):
            df: Array = 1 / (1 / df_denom + (from_means + from_rows) / (2 * at.nobs))
        return df

    @cached_property
    def _spread_of_variance(self) -> Array:
        """By the delta method: N times the two parts of an estimated variance's squared CV."""
        family, x, shares = self.glm.family, self.glm.x, self.glm.weights
        spread = np.full((*self.wald.shape, 2), np.nan)

        def weight(eta: Array) -> Array:
            information: Array = family.derivative(eta) ** 2 / family.variance(family.inverse(eta))
            return information

        predictors = self.glm.predictor(self.fit.coefficients)
        for scenario, covariance in enumerate(covariance_of(self.fit)):
            eta = predictors[scenario]
            step = 1e-6 * np.maximum(np.abs(eta), 1e-3)
            slope = (weight(eta + step) - weight(eta - step)) / (2 * step)
            for test in np.flatnonzero(self.estimands.df == 1):
                function = self.hypotheses[test].functions[0]
                pull = (x @ covariance @ function) ** 2 / (function @ covariance @ function)
                gradient, part = (shares * pull * slope) @ x, pull * weight(eta)
                within_cells = sum(
                    shares[rows] @ (part[rows] - np.average(part[rows], weights=shares[rows])) ** 2
                    for rows in self.sampler.rows_of
                )
                spread[scenario, test] = gradient @ covariance @ gradient, within_cells
        return spread

    def correlation(self, at: Points) -> Array:
        functions = np.vstack([hypothesis.functions for hypothesis in self.hypotheses])
        return correlation_of(functions @ covariance_of(self.fit)[at.scenario[0]] @ functions.T)

    def shares_variance(self) -> bool:
        return True


def _single(values: Array) -> Array:
    """Each replicate's one value; NaN for a test with several df."""
    flat = values.reshape(len(values), -1)
    return flat[:, 0] if flat.shape[1] == 1 else np.full(len(values), np.nan)
