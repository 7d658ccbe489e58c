"""F and t tails for a very large or infinite error df.

scipy's F functions can lose about v·1e-16 of absolute accuracy, and have no v = ∞. But the
error mean square then hardly varies, so a short quadrature over it is exact to rounding.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from ..arrays import Array

_NODES, _WEIGHTS = special.roots_hermitenorm(5)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def is_large_df(v: Array, numerator_mean: Array | float) -> Array:
    """Whether the error mean square varies far less than a numerator χ² with this mean."""
    return (v > 1e5) & (v / 1e3 > numerator_mean)


def _over_error_variance(tail: Callable[[Array], Array | float], v: Array) -> Array:
    """The mean of tail(χ²(v)/v), whose cube root is as good as normal at such v."""
    if np.isinf(v).all():
        known: Array = np.minimum(tail(np.ones(len(v))), 1)
        return known
    d = 2 / 9 / v
    tails = tail((1 - d + np.outer(_NODES, np.sqrt(d))) ** 3)
    mean: Array = np.minimum((_WEIGHTS[:, None] * tails).sum(axis=0), 1)
    return mean


def large_df_pvalue(f: Array, u: Array, v: Array) -> Array:
    """P(F(u, v) > f) for flat arrays."""
    return _over_error_variance(lambda w: special.chdtrc(u, u * f * w), v)


def large_df_critical(alpha: Array, u: Array, v: Array) -> Array:
    """The upper `alpha` point of F(u, v): its χ² limit and two terms of the series in 1/v."""
    x = special.chdtri(u, alpha)
    first = (x - u + 2) / 2
    second = (x * (4 * x - 11 * (u - 2)) + (u - 2) * (7 * u - 10)) / 24
    critical: Array = x / u * (1 + first / v + second / v**2)
    return critical


def large_df_f_sf(f: Array, u: Array, v: Array, nc: Array) -> Array:
    """P(F(u, v, λ) > f) for flat arrays with λ > 0."""
    return _over_error_variance(lambda w: stats.ncx2.sf(u * f * w, u, nc), v)


def large_df_t_sf(t: Array, v: Array, shift: Array) -> Array:
    """P(t(v, δ) > t) for flat arrays."""
    return _over_error_variance(lambda w: special.ndtr(shift - t * np.sqrt(w)), v)
