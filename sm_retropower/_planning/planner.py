"""A design's parts, and the arguments of its methods, checked against them."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as checks
from .._core.arrays import Array
from .._hypotheses.weights import as_typed
from .._warnings import warn
from .._wording import listed
from .allocation import check_size
from .decisions.choice import t_test
from .decisions.family import Family
from .decisions.single_tests import FTest, TTest
from .error_models.selection import choose_error_model
from .estimands import Estimands
from .facts import ErrorFacts
from .inputs.specification import Pairs, Specification
from .parts import ErrorModel, Simulator
from .power_curve import PowerCurve

_MOST_SIMULATED_VALUES = 20_000_000


class Planner:
    """A specification with the two parts that follow from it. The decision comes with each call."""

    def __init__(self, spec: Specification):
        self.spec = spec
        self.estimands = Estimands(spec.source, spec.hypotheses)
        self._declared = choose_error_model(spec.options.given)
        self.errors: ErrorModel = self._declared.formulas(spec, self.estimands)

    def warn_about_the_design(self) -> None:
        for message in self.errors.doubts:
            warn(message)

    def facts(self) -> ErrorFacts:
        return self._declared.facts(self.errors)

    def study_size(self, nobs: int) -> int:
        """How many numbers one simulated study holds."""
        return self._declared.study_size(self.errors, nobs)

    def simulator(self, nobs: int, sigma: float, rng: np.random.Generator) -> Simulator:
        if self.study_size(nobs) > _MOST_SIMULATED_VALUES:
            raise ValueError(
                f"nobs={nobs:,} is too large to simulate: one study may hold "
                f"{_MOST_SIMULATED_VALUES:,} values. power() gives the answer at any size"
            )
        return self._declared.simulator(self.errors, nobs, sigma, rng)

    def curve(self, alternative: Any = "two-sided", margin: Any = None) -> PowerCurve:
        test, pairs = t_test(alternative, margin), self.spec.pairs
        plain = test.sides == 2 and margin is None
        if margin is not None:
            self.spec.require_means("a margin")
            if not self.estimands.has_units.any():
                raise ValueError(
                    "a margin is about a difference in the response's units, and no test of this "
                    "design estimates one; use design.pairwise(factor), or a contrast with one df"
                )
            self._warn_if_two_sided_about_nothing(test)
        if test.is_directed:
            for message in self.spec.sign_doubts:
                warn(message)
        each = PowerCurve(self.estimands, self.errors, FTest() if plain else test)
        if pairs is None or len(each.names) == 1:
            return each
        return PowerCurve(self.estimands, self.errors, self._family(test, pairs, each))

    def _warn_if_two_sided_about_nothing(self, test: TTest) -> None:
        is_null = (self.estimands.estimate[:, self.estimands.has_units] == 0).all()
        if test.sides == 2 and test.low and is_null:
            warn(
                f"the hypothesized difference is 0, and a two-sided test with margin={test.low:g} "
                f"only shows that it is not {test.low:g}. For non-inferiority pass "
                "alternative='larger' or 'smaller', and for equivalence 'equivalent'"
            )

    def _family(self, test: TTest, pairs: Pairs, each: PowerCurve) -> Family:
        if test.is_equivalence and pairs.adjust not in ("none", "bonferroni"):
            raise ValueError(
                f"equivalence of several pairs cannot be adjusted by {pairs.adjust!r}; pass "
                "adjust='bonferroni' or 'none' to pairwise"
            )
        return Family(
            test,
            pairs.adjust,
            means=pairs.means,
            pairs=len(each.names),
            rank=int(np.linalg.matrix_rank(self.estimands.first_functions())),
            peers=each.every_test_at,
            correlation=self.errors.correlation,
            shares_variance=self.errors.shares_variance(),
        )

    def warn_if_only_simulated(self) -> None:
        pairs = self.spec.pairs
        if pairs is None or len(self.estimands.names) == 1 or self.errors.shares_variance():
            return
        cause = "these pairs do not share one estimate of variance, so the power of"
        if pairs.adjust == "holm":
            warn(
                f"{cause} Holm's method is NaN; simulate gives it, and adjust='bonferroni' gives "
                "a lower bound"
            )
        else:
            warn(f"{cause} 'any pair' and 'all pairs' is NaN; simulate gives it")

    def sigma(self, sigma: Any) -> Any:
        """The user's σ, or else the design's own."""
        pilot, options = self.spec.pilot, self.spec.options
        if self.spec.effect:
            checks.refuse("to a standardized effect, whose σ is 1; leave it out", sigma=sigma)
            return 1.0
        if options.sd is not None:
            checks.refuse(
                "to a design with sd=, which has each cell's SD; leave it out", sigma=sigma
            )
            return options.pooled_sd
        if sigma is not None:
            self._warn_if_by_cell("sigma", sigma, "For an SD in each cell, pass sd= to Design")
            return sigma
        if pilot is None:
            raise TypeError("sigma, the error SD, is needed; this design has none of its own")
        added = options.covariates - pilot.covariates
        if added < 0 or (options.covariate_r2 and not added):
            raise ValueError(
                "the pilot's sigma is what its covariates left, so it does not fit a design with "
                "fewer covariates, or with a covariate_r2 for the same ones; pass sigma"
            )
        return pilot.sigma

    def sigmas(self, sigma: Any) -> Array:
        return checks.axis("sigma", self.sigma(sigma), checks.POSITIVE)

    def sizes(self, nobs: Any, whole_cells: Any = True) -> Array:
        self._warn_if_by_cell(
            "nobs", nobs, "nobs is the total; for cell sizes, pass weights= to Design"
        )
        sizes, least = checks.axis("nobs", nobs, checks.POSITIVE), self.errors.smallest.max()
        if checks.flag("whole_cells", whole_cells):
            return self.errors.allocation.round_down(sizes, least)
        check_size(sizes, least, 1)
        return sizes

    def size(self, nobs: Any) -> int:
        return int(self.sizes(checks.number("nobs", nobs, checks.POSITIVE))[0])

    def _warn_if_by_cell(self, name: str, values: Any, advice: str) -> None:
        """A Series that is labelled by the design's levels was not meant as a list of cases."""
        if not isinstance(values, pd.Series) or len(values) < 2:
            return
        labels = self.spec.source.cells.labels
        levels = [set(map(as_typed, column)) for _, column in labels.items()]
        index = values.index
        given = [set(map(as_typed, index.get_level_values(i))) for i in range(index.nlevels)]
        by_level = not isinstance(index, pd.RangeIndex) and all(found in levels for found in given)
        is_column = values.name is not None and index.equals(labels.index) and name == "sigma"
        if by_level or (is_column and str(values.name).casefold() in ("sd", "std", "stdev")):
            warn(
                f"{name} has a value for each of {listed(index)}, but these are read as a grid: "
                f"each in turn holds for the whole study. {advice}; for a grid, pass a list"
            )
