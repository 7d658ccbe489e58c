"""The power function, and the errors of sign and magnitude that go with it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, special

from ..arrays import Array, flatten
from .tails import f_critical, f_sf, t_critical, t_sf


def f_power(
    nc: ArrayLike,
    df_num: ArrayLike,
    df_denom: ArrayLike,
    alpha: ArrayLike,
    critical: ArrayLike | None = None,
) -> Array:
    """P(F(u, v, λ) > Fc), exactly α at λ = 0. Pass `critical` if Fc is already known."""
    if critical is None:
        critical = f_critical(alpha, df_num, df_denom)
    shape, (nc, u, v, alpha, critical) = flatten(nc, df_num, df_denom, alpha, critical)
    power = np.where(np.isnan(nc + critical), np.nan, alpha)
    rows = nc > 0
    power[rows] = np.maximum(f_sf(critical[rows], u[rows], v[rows], nc[rows]), alpha[rows])
    return power.reshape(shape)


def t_power(shift: ArrayLike, df: ArrayLike, alpha: ArrayLike) -> Array:
    """Power of the one-sided t test. A positive `shift` lies on the side that is tested."""
    power = t_sf(t_critical(alpha, df), df, shift)
    return np.where((np.asarray(shift) == 0) & ~np.isnan(power), alpha, power)


def type_s_error(shift: Array, df: Array, alpha: float) -> Array:
    """The share of significant two-sided t tests whose estimate has the wrong sign."""
    wrong = t_power(-np.abs(shift), df, alpha / 2)
    return wrong / f_power(shift**2, 1, df, alpha)


def type_m_error(shift: Array, df: Array, alpha: float) -> Array:
    """E(|estimate|, given that it is significant) over the true effect.

    In standard errors the estimate x is N(δ, 1). It is significant when the estimated standard
    error is small enough, which has probability P(χ²(v) < v·x²/Fc).
    """

    def integrand(z: Array, delta: Array, v: Array, critical: Array) -> Array:
        x = delta + z
        density = np.exp(-(z**2) / 2) + np.exp(-((x + delta) ** 2) / 2)
        weighted: Array = x * density * special.chdtr(v, v * x**2 / critical)
        return weighted

    delta, v = np.abs(shift), np.minimum(df, 1e18)
    critical = f_critical(alpha, 1, v)
    # Split where the test turns significant, since at large df the integrand jumps there.
    start, end = np.maximum(-delta, -40.0), np.full(delta.shape, 40.0)
    turn = np.clip(np.sqrt(critical) - delta, start, end)
    edges = np.sort([start, turn, np.zeros_like(end), end], axis=0)
    pieces = integrate.tanhsinh(
        integrand, edges[:-1], edges[1:], args=(delta, v, critical), minlevel=5, atol=1e-300
    )
    mean = pieces.integral.sum(axis=0) / np.sqrt(2 * np.pi)
    exaggeration: Array = mean / f_power(delta**2, 1, v, alpha, critical) / delta
    return exaggeration
