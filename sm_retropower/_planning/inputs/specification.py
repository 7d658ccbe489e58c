"""A design as it was stated, once it has been checked. This is also what a pickle stores."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _checks as checks
from ..._core.arrays import Array
from ..._core.distributions.within_tests import WITHIN_TESTS
from ..._hypotheses.span import Hypothesis
from ..._sources.contrast_specs import in_words
from ..._sources.means.exemplary import Exemplary, planned_hypotheses, read_exemplary
from ..._sources.means.formula import Formula
from ..._sources.means.level_order import order_doubts
from ..._sources.means.occasions import arrange, correlation_matrix, within_names
from ..._sources.means.typed_means import read_cells
from ..._sources.variances.over_cells import random_columns
from ..._sources.variances.statement import RandomEffects
from ..._warnings import warn
from ..._wording import shown
from ..allocation import whole_counts

NO_MEANS = "to a design from a standardized effect, whose means are not known; state them in Design"


@dataclass(frozen=True)
class Options:
    typ: int = 3
    blocks: bool = False
    covariates: int = 0
    covariate_r2: float = 0.0
    within: tuple[str, ...] = ()
    corr: Array | None = None
    within_test: str = "univariate"
    random: RandomEffects | None = None
    sd: Array | None = None  # for each cell
    random_covariates: bool = False

    @property
    def pooled_sd(self) -> float:
        """The root of the cells' mean variance, which stands for σ where each has its own."""
        return float(np.sqrt(np.mean(np.square(np.asarray(self.sd)))))

    @property
    def relative_sd(self) -> Array:
        return np.asarray(np.asarray(self.sd) / self.pooled_sd)


class PilotError(NamedTuple):
    """What a pilot study knew about σ."""

    sigma: float
    df: float | None  # None where power has no limits from σ alone
    covariates: int


class StandardizedEffect(NamedTuple):
    """What `Design.from_effect` was given. The design's means are then made up."""

    measure: str  # "f" or "eta_sq"
    sizes: list[dict[str, float]]  # for each scenario, by term


class Pairs(NamedTuple):
    """What `Design.pairwise` was given."""

    factors: tuple[str, ...]
    control: str | None
    adjust: str
    means: int  # how many are compared


@dataclass(frozen=True)
class Specification:
    source: Exemplary
    hypotheses: dict[str, Hypothesis]
    options: Options
    # A contrast's sign matters to one-sided tests alone, so those doubts wait for one.
    sign_doubts: list[str] = field(default_factory=list)
    pilot: PilotError | None = None
    effect: StandardizedEffect | None = None
    pairs: Pairs | None = None
    contrasts: dict[str, str] = field(default_factory=dict)  # each in words, for the report

    def require_means(self, what: str) -> None:
        if self.effect:
            raise ValueError(f"{what} does not apply {NO_MEANS}")


def specify(
    formula: Formula,
    means: pd.DataFrame,
    *,
    weights: Any = None,
    contrasts: Any = None,
    typ: Any = 3,
    blocks: Any = False,
    covariates: Any = 0,
    covariate_r2: Any = 0.0,
    within: Any = None,
    corr: Any = None,
    within_test: Any = "univariate",
    random: Any = None,
    sd: Any = None,
    random_covariates: Any = False,
) -> Specification:
    """Check the arguments of `Design`, and read its means and hypotheses."""
    options = Options(
        typ=checks.ss_type(typ),
        blocks=checks.flag("blocks", blocks),
        covariates=int(checks.number("covariates", covariates, checks.whole_from(0))),
        covariate_r2=checks.number("covariate_r2", covariate_r2, checks.SHARE),
        within=() if within is None else tuple(within_names(within, formula.variables)),
        within_test=checks.choice("within_test", within_test, WITHIN_TESTS),
        random=random,
        random_covariates=checks.flag("random_covariates", random_covariates),
    )
    _check_combination(options, corr, sd)
    variables = formula.variables
    if options.random:
        named = random_columns(options.random, list(means.columns), formula.scenarios)
        variables = list(dict.fromkeys([*variables, *named]))
    cells = read_cells(means, variables, formula.scenarios, weights, sd, merge=not options.random)
    if options.within:
        cells, occasions = arrange(cells, list(options.within))
        labels = cells.labels[list(options.within)][:occasions]
        options = replace(options, corr=correlation_matrix(corr, labels))
    options = replace(options, sd=cells.sd)
    source = read_exemplary(formula, cells, whole_counts(cells.weights))
    _check_structure(source, options)
    hypotheses = planned_hypotheses(source, options.typ, contrasts)
    doubts, sign_doubts = order_doubts(source, contrasts)
    for message in doubts:
        warn(message)
    return Specification(
        source, hypotheses, options, sign_doubts, contrasts=in_words(source.model, contrasts)
    )


def _check_combination(options: Options, corr: Any, sd: Any) -> None:
    if options.covariate_r2 and not options.covariates:
        raise ValueError("covariate_r2 needs covariates=, the number of covariates that explain it")
    if options.random_covariates and not options.covariates:
        raise ValueError("random_covariates needs covariates=, the number of covariates")
    if options.random is not None:
        _check_random(options, sd)
    if sd is not None and not options.within:
        checks.refuse(
            "together with sd=, since Welch's tests compare the cells' own means; give the SDs "
            "that are left after adjusting, or one sigma",
            blocks=options.blocks or None,
            covariates=options.covariates or None,
        )
    if options.within:
        checks.refuse("together with within=", covariates=options.covariates or None)
    else:
        test = None if options.within_test == "univariate" else options.within_test
        checks.refuse("without within=, the repeated factors", corr=corr, within_test=test)


def _check_random(options: Options, sd: Any) -> None:
    if not isinstance(options.random, RandomEffects):
        raise TypeError(
            "random must be a RandomEffects, such as RandomEffects('block', {'block': 0.5}), "
            f"not {shown(options.random)}"
        )
    checks.refuse(
        "together with random=. Leave it out: a column that is not in between= varies within a "
        "group. A common corr is a variance of corr·σ² for the groups, with sigma = σ·√(1 − corr)",
        within=list(options.within) or None,
    )
    checks.refuse(
        "together with random=. Make the blocks the groups, and state the units within them as "
        "'block:column', or with counts=",
        blocks=options.blocks or None,
    )
    checks.refuse(
        "together with random=. Give the variances and sigma that are left after adjusting",
        covariates=options.covariates or None,
    )
    checks.refuse(
        "together with random=. Give one residual sigma; or, for SDs that differ between "
        "occasions, leave random out and use within= and corr=",
        sd=sd,
    )


def _check_structure(source: Exemplary, options: Options) -> None:
    layout = source.model.layout
    factors = {factor.name for factor in layout.factors}
    if numeric := [name for name in options.within if name not in factors]:
        raise ValueError(
            f"the within-subject {numeric[0]!r} must be a factor; "
            f"write C({numeric[0]}) in the formula"
        )
    groups = len(source.model.x) // (1 if options.corr is None else len(options.corr))
    if options.blocks and (groups < 2 or not layout.has_constant):
        cells = "groups of subjects" if options.within else "cells"
        raise ValueError(f"blocks=True needs two or more {cells}, and an intercept in the formula")
