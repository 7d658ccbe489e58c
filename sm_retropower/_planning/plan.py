"""A design, reduced to its tests: the planning counterpart of the effects table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as checks
from .._core.arrays import Array
from .._core.repeated import WITHIN_TESTS
from .._hypotheses.span import Hypothesis
from .._sources.means.exemplary import Exemplary, planned_hypotheses, read_exemplary
from .._sources.means.formula import Formula
from .._sources.means.level_order import order_doubts
from .._sources.means.typed_means import read_cells
from .._warnings import warn
from .._wording import listed
from .allocation import whole_counts
from .planned_tests import PlannedTests
from .within import Split, arrange, correlation_matrix, group_space, split_hypothesis, within_names


@dataclass(frozen=True)
class Options:
    weights: Any
    contrasts: Any
    typ: Any
    blocks: Any
    covariates: Any
    covariate_r2: Any
    within: Any
    corr: Any
    within_test: Any


class Plan:
    """A design without repeated measures is the case of one occasion for each unit."""

    def __init__(self, formula: Formula, means: pd.DataFrame, options: Options):
        self._read_options(options)
        cells = read_cells(means, formula.variables, formula.scenarios, options.weights)
        self.within: list[str] = []
        self.occasions, self.corr = 1, np.ones((1, 1))
        if options.within is not None:
            self.within = within_names(options.within, formula.variables)
            cells, self.occasions = arrange(cells, self.within)
            self.corr = correlation_matrix(
                options.corr, cells.labels[self.within][: self.occasions]
            )
        self.source: Exemplary = read_exemplary(formula, cells, whole_counts(cells.weights))
        self._check_structure()
        self.basis_nobs = float(cells.weights[:: self.occasions].sum())
        self.group_basis = group_space(self.source.model.span.basis, self.occasions)
        hypotheses = planned_hypotheses(self.source, checks.ss_type(options.typ), options.contrasts)
        self.splits: dict[str, Split] = {
            name: split_hypothesis(name, hypothesis, self.occasions)
            for name, hypothesis in hypotheses.items()
        }
        # A contrast's sign matters to one-sided tests alone, so those doubts wait for one.
        doubts, self.sign_doubts = order_doubts(self.source, options.contrasts)
        for message in doubts:
            warn(message)
        self.tests = self._planned_tests(hypotheses)

    def _read_options(self, options: Options) -> None:
        share = checks.Rule("at least 0 and below 1", lambda x: (x >= 0) & (x < 1))
        self.blocks = checks.flag("blocks", options.blocks)
        self.covariates = int(checks.number("covariates", options.covariates, checks.whole_from(0)))
        self.covariate_r2 = checks.number("covariate_r2", options.covariate_r2, share)
        self.within_test = checks.choice("within_test", options.within_test, WITHIN_TESTS)
        if self.covariate_r2 and not self.covariates:
            raise ValueError(
                "covariate_r2 needs covariates=, the number of covariates that explain it"
            )
        if options.within is None:
            test = None if self.within_test == "univariate" else self.within_test
            checks.refuse(
                "without within=, the repeated factors", corr=options.corr, within_test=test
            )
        else:
            reason = (
                "together with within=; put the block or covariate in the formula and the means"
            )
            checks.refuse(reason, blocks=self.blocks or None, covariates=self.covariates or None)

    def _check_structure(self) -> None:
        model = self.source.model
        for name in set(self.within) - {factor.name for factor in model.layout.factors}:
            raise ValueError(
                f"the within-subject {name!r} must be a factor; write C({name}) in the formula"
            )
        if self.blocks and (len(model.x) < 2 or not model.recoding.has_constant):
            raise ValueError("blocks=True needs two or more cells, and an intercept in the formula")

    @property
    def counts(self) -> Array:
        """Each group's count in the unit, the smallest whole allocation."""
        if self.source.counts is None:
            raise ValueError(
                "the weights are in no ratio of whole numbers, so cells cannot be whole; give "
                "whole-number weights or, without blocks, pass whole_cells=False"
            )
        return self.source.counts[:: self.occasions]

    @property
    def unit(self) -> int:
        return int(self.counts.sum())

    def whole_units(self, nobs: Array) -> Array:
        rounded = np.floor(nobs / self.unit + 1e-9) * self.unit
        self.tests.check_size(nobs, self.unit)
        if (short := rounded < self.tests.smallest.max() - 1e-9).any():
            raise ValueError(
                f"whole cells need a multiple of {self.unit}, and nobs={nobs[short][0]:g} rounds "
                f"down to {rounded[short][0]:g}, which leaves no error df. Raise nobs, use simpler "
                "weights, or pass whole_cells=False to power"
            )
        if (changed := np.abs(rounded - nobs) > 1e-9 * self.unit).any():
            warn(
                f"whole cells need a multiple of {self.unit}, so nobs is rounded down: "
                f"{listed(nobs[changed], 5)} to "
                f"{listed(rounded[changed], 5)}"
            )
        return np.asarray(rounded)

    def _planned_tests(self, hypotheses: dict[str, Hypothesis]) -> PlannedTests:
        model, scenarios = self.source.model, self.source.formula.scenarios
        terms = {term.name for term in model.layout.terms}
        rows = []
        for name, hypothesis in hypotheses.items():
            split, departure = self.splits[name], model.departure(hypothesis)
            in_cells = (hypothesis.basis @ departure).T.reshape(len(scenarios), -1, self.occasions)
            theta = split.between.T @ in_cells @ split.within
            sign = np.sign(departure[0]) if name not in terms else np.zeros(len(scenarios))
            rows.append(np.array([*self._describe(theta, split.within), sign]))
        # From test × quantity × scenario to quantity × (scenario, test).
        sum_sq, nc, a, b, *moments, sign = np.transpose(rows, (1, 2, 0)).reshape(9, -1)
        epsilon = b / moments[0]
        if self.within_test == "univariate" and (failed := epsilon[: len(rows)] < 1 - 1e-9).any():
            warn(
                f"corr breaks sphericity for {listed(np.array(list(hypotheses))[failed])} (ε = "
                f"{epsilon.min():.3f}), so the univariate test's level and power are inexact. "
                "Plan for within_test='greenhouse-geisser' or 'hotelling-lawley'"
            )
        return PlannedTests(
            scenarios=[scenario for scenario in scenarios for _ in hypotheses],
            terms=list(hypotheses) * len(scenarios),
            sum_sq=sum_sq / self.basis_nobs,
            nc=nc / self.basis_nobs / (1 - self.covariate_r2),
            between_df=np.where(a > 0, a, np.nan),
            within_df=b,
            sign=sign,
            spent_df=self.group_basis.shape[1] + self.covariates,
            block_size=self.unit if self.blocks else None,
            within_test=self.within_test,
            moments=np.transpose(moments),
        )

    def _describe(self, theta: Array, within: Array) -> list[Array]:
        """For each scenario: SS_Ha, λ at σ = 1, the two df, and four moments of Σ and H."""
        products = theta.swapaxes(1, 2) @ theta
        sigma = within.T @ self.corr @ within
        sum_sq, variance = np.trace(products, axis1=1, axis2=2), np.trace(sigma) / len(sigma)
        nc = sum_sq / variance
        if self.within_test == "hotelling-lawley":
            nc = (products * np.linalg.inv(sigma)).sum(axis=(1, 2))
        first = sigma / variance
        second = first @ first
        along = [
            np.divide(
                (products * power).sum(axis=(1, 2)), sum_sq, out=np.ones_like(nc), where=sum_sq > 0
            )
            for power in (first, second)
        ]
        traces = np.trace(second), np.trace(second @ first)
        return list(np.broadcast_arrays(sum_sq, nc, *theta.shape[1:], *traces, *along))
