"""The warning where a mixed model's computed power can be off by more than .03.

Its constants are fitted to simulations: see tests/benchmarks/mixed_error.py.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from ...._core.arrays import Array
from ...._core.mixed.gls import expected_uncertainty
from ...._core.mixed.reml import variances_of
from ...._sources.variances.statement import varying_counts
from ...._wording import listed, plural
from ...parts import Points
from .estimated_variances import Components, fewest_df, power_of_real_test

if TYPE_CHECKING:
    from .formulas import MixedModel

# No closer look is needed from these error df, or with so many in every mean square of a test.
_SAFE_DF, _SAFE_DF_PER_Z2 = 150, 7
_TOLERATED = 0.026
# In complete blocks the classical F test is exact, and is the usual analysis. The mixed model only
# gains on it, where the blocks' variance is estimated at 0, so a small gain is not worth a warning.
_TOLERATED_IN_BLOCKS = 0.05
_POINTS_FOR_A_TEST = 6


def few_groups_caveat(
    errors: "MixedModel", at: Points, df: Array, level: Array, power: Array
) -> str:
    """`power` is what is reported at each point."""
    is_doubtful = (df < _SAFE_DF) & (power > level + 0.01) & (power < 0.9995)
    sizes = {}
    for test in np.unique(at.test[is_doubtful]).tolist():
        rows = np.flatnonzero(is_doubtful & (at.test == test))
        rows = rows[np.argsort(at.nobs[rows], kind="stable")]
        for row in np.unique(np.geomspace(1, len(rows), _POINTS_FOR_A_TEST).round().astype(int)):
            i = rows[row - 1]
            point = at.take(np.array([i]))
            if _is_inexact(errors, point, df[i], level[i], power[i]):
                sizes[errors.estimands.names[test]] = at.nobs[i]
                break
    if not sizes:
        return ""
    size = min(sizes.values())
    cause = "where the mixed model estimates the variances, some at 0, and its error df with them"
    if not errors.is_fixed:
        cause += ", in a study that is unbalanced by chance"
    return (
        f"with {size:g} {plural(errors.random.groups)}, the computed power of {listed(sizes)} can "
        f"be off by more than .03. It is the classical ANOVA's, {cause}; confirm it with simulate"
    )


def _is_inexact(errors: "MixedModel", at: Points, df: float, level: float, power: float) -> bool:
    components, parts = _components(errors, at)
    if errors.is_fixed and fewest_df(components) > _SAFE_DF_PER_Z2 * ndtri(level / 2) ** 2:
        return False
    df_num, kept = errors.estimands.df[at.test[0]], 1 / (1 + sum(_imbalance(errors, at, df, parts)))
    error = abs(power_of_real_test(components, df_num, df, level, power, kept) - power)
    is_in_blocks = errors.is_fixed and components.weights.tolist() == [1, 0]
    return bool(error > (_TOLERATED_IN_BLOCKS if is_in_blocks else _TOLERATED))


def _components(errors: "MixedModel", at: Points) -> tuple[Components, Array]:
    """For the test at one point; and each source's part of its variance, in their own order.

    A source that has no part in it is there too, since it is pooled when it is estimated at 0.
    """
    fit, sources = errors.fit_at(at), errors.layout.sources
    theta, gradient = errors.theta(at.sigma)[0], errors.variance_gradient(fit, at.test[0])[0]
    is_own = errors.source_of == np.arange(len(sources))[:, None]
    is_variance = variances_of([np.eye(len(source.covariance)) for source in sources])
    slopes = np.where(is_own, gradient, 0)
    enters = np.abs(slopes).max(axis=1) > 1e-10 * np.abs(gradient).max()
    rows = np.where(enters[:, None], slopes, np.where(is_own, is_variance, 0))
    covariance = rows @ expected_uncertainty(fit).covariance[0] @ rows.T
    counts, effects = errors.counts_at(at)[0], []
    for source in sources:
        groups = 1 if source.is_shared else at.nobs[0] + 0.5
        effects.append(groups * counts[source.varies].prod() * (source.level.max() + 1))
    order = np.argsort(effects, kind="stable")[::-1]
    order = order[covariance.diagonal()[order] > 0]
    values, weights = rows @ theta, enters.astype(float)
    components = Components(values[order], covariance[np.ix_(order, order)], weights[order])
    return components, values * weights


def _imbalance(errors: "MixedModel", at: Points, df: float, parts: Array) -> list[float]:
    """About the share by which chance imbalance raises the variance of the estimate."""
    layout, random, sizes = errors.layout, errors.random, errors.strata.sizes
    groups = at.nobs[0] * errors.allocation.shares.min()
    by_sizes = 0.0
    for name in varying_counts(random):
        axis = list(random.counts).index(name)
        averaged = parts[[source.varies[axis] for source in layout.sources]].sum()
        information = 1 / (1 - averaged + averaged / sizes.relative[:, axis])
        mean = sizes.chance @ information
        by_sizes = (sizes.chance @ information**2 / mean**2 - 1) / groups
    subjects = groups * errors.counts_at(at)[0][layout.subject.varies].prod()
    by_losses = (1 / layout.retention.min() - 1) / subjects
    by_covariates = 0.3 * errors.spec.options.covariates / df
    by_sampling = 0.0
    if layout.stages:
        shares, weights = errors.efficiency(at)
        by_sampling = (weights @ shares**2 / (weights @ shares) ** 2).item() - 1
    return [by_sizes, by_losses, by_covariates, by_sampling]
