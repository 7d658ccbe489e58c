"""The tables of a design, from arguments that have been checked."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as checks
from ..._core.arrays import Array
from ..._core.solvers.noncentrality import sigma_limits
from ..._warnings import warn
from ..._wording import joined, listed
from ..parts import Points, Sampling
from ..power_curve import PowerCurve


def labelled(
    curve: PowerCurve, scenario: Array, test: Array, columns: dict[str, Any]
) -> pd.DataFrame:
    labels = {
        "scenario": pd.Index(curve.estimands.scenarios)[scenario],
        "term": pd.Index(curve.names)[test],
    }
    return pd.DataFrame(labels | columns)


def every_test(curve: PowerCurve, *axes: Array) -> list[Array]:
    """A grid by scenario, then test, then the other axes."""
    return checks.grid(
        np.arange(len(curve.estimands.scenarios)), np.arange(len(curve.names)), *axes
    )


def _warn_if_inexact(curve: PowerCurve, sampling: Sampling, alpha: Array, power: Array) -> None:
    if sampling.caveat and (message := sampling.caveat(curve.decision.own_level(alpha), power)):
        warn(message)


def effects_table(curve: PowerCurve, nobs: float) -> pd.DataFrame:
    scenario, test = checks.grid(*map(np.arange, curve.units.shape))
    columns = {
        "sum_sq": curve.errors.sum_sq[scenario, test] * nobs,
        "df_num": np.nan_to_num(curve.estimands.df[test]),
        "nobs": nobs,
    }
    return labelled(curve, scenario, test, columns)


def power_table(
    curve: PowerCurve, alpha: Array, sigma: Array, nobs: Array, df_sigma: float | None = None
) -> pd.DataFrame:
    """With `df_sigma`, the df on which σ was estimated, add 95% limits for power."""
    scenario, test, alpha, sigma, nobs = every_test(curve, alpha, sigma, nobs)
    at = Points(scenario, test, nobs, sigma)
    sampling = curve.sampling(at)
    nc, power = curve.decision.nc(sampling), curve.decision.power(sampling, alpha)
    _warn_if_inexact(curve, sampling, alpha, power)
    joint = curve.is_joint(test)
    untestable = np.isnan(sampling.df_num) & ~joint
    columns = {
        "alpha": alpha,
        "sigma": sigma,
        "nobs": nobs,
        "df_num": np.where(untestable, 0, sampling.df_num),
        "df_denom": np.where(joint & np.isnan(power), np.nan, sampling.df_denom),
        "sum_sq": np.where(untestable, 0, nc * sampling.mean_sq),
        "nc": nc,
        "power": power,
    }
    if df_sigma is not None:
        precisions = sigma_limits(1 / sigma**2, df_sigma, 0.95)
        ends = [curve.power(at._replace(sigma=end**-0.5), alpha) for end in precisions]
        # Against the direction of a one-sided test, the smaller σ has the lower power.
        columns["power_low"], columns["power_upp"] = np.sort(ends, axis=0)
    return labelled(curve, scenario, test, columns)


def sample_size_table(
    curve: PowerCurve, alpha: Array, sigma: Array, target: Array, unit: int, dropout: float | None
) -> pd.DataFrame:
    scenario, test, alpha, sigma, target = every_test(curve, alpha, sigma, target)
    checks.check_target(target, alpha)
    at = Points(scenario, test, np.full(test.shape, curve.errors.largest), sigma)
    exact, nobs, peak = curve.sample_size(at, target, alpha, unit)
    # Where no N is enough, report the most power that there is: its peak or cap, or else α.
    df_denom, power, best = nobs.copy(), np.where(np.isinf(nobs), alpha, np.nan), nobs.copy()
    capped = ~np.isnan(peak)
    best[capped] = np.minimum(peak[capped], curve.errors.largest)
    found = np.isfinite(best)
    sampling = curve.sampling(at._replace(nobs=best).take(found))
    df_denom[found], power[found] = sampling.df_denom, curve.decision.power(sampling, alpha[found])
    _warn_if_inexact(curve, sampling, alpha[found], power[found])
    if capped.any():
        _warn_if_capped(curve, test[capped], peak[capped], power[capped])
    warn_if_unreachable(curve, at.take(np.isinf(best)))
    columns = {"alpha": alpha, "sigma": sigma, "target": target, "nobs_exact": exact, "nobs": nobs}
    columns |= {"df_denom": df_denom, "power": power}
    if dropout is not None:
        columns["nobs_enrolled"] = enrolment(nobs, dropout, unit)
    return labelled(curve, scenario, test, columns)


def _warn_if_capped(curve: PowerCurve, test: Array, sizes: Array, powers: Array) -> None:
    courses = [
        f"levels off at {power:.3f}"
        if np.isinf(size)
        else f"peaks at {power:.3f} with nobs={size:.0f}, and then falls"
        for size, power in zip(sizes, powers, strict=True)
    ]
    names = dict.fromkeys(curve.names[i] for i in test)
    warn(
        f"no nobs gives {listed(names)} the target power: it "
        f"{joined(list(dict.fromkeys(courses)), 5)}, because {curve.errors.ceiling}"
    )


def warn_if_unreachable(curve: PowerCurve, at: Points) -> None:
    """For points whose size is inf: say so where the effect is on the wrong side."""
    if not len(at.test):
        return
    reasons = curve.decision.why_unreachable(
        curve.sampling(at._replace(nobs=curve.smallest[at.test]))
    )
    wrong = {curve.names[i]: why for i, why in zip(at.test, reasons, strict=True) if why}
    if wrong:
        name, reason = next(iter(wrong.items()))
        others = f" Nor does any for {listed(list(wrong)[1:])}." if len(wrong) > 1 else ""
        warn(
            f"no nobs gives {name!r} the target power: {reason}.{others} Check the direction, and "
            "that any margin is a difference in the response's units, not a ratio"
        )


def enrolment(nobs: Array, dropout: float, unit: int) -> Array:
    """The smallest whole allocation that leaves `nobs` once the share `dropout` is lost."""
    units: Array = np.ceil(nobs / (1 - dropout) / unit * (1 - 1e-12))
    return units * unit


def detectable_table(
    curve: PowerCurve, alpha: Array, sigma: Array, nobs: Array, target: Array, in_units: bool
) -> pd.DataFrame:
    """With `in_units`, add the detectable estimate in the response's units."""
    scenario, test, alpha, sigma, nobs, target = every_test(curve, alpha, sigma, nobs, target)
    checks.check_target(target, alpha)
    at = Points(scenario, test, nobs, sigma)
    sampling, rough = curve.sampling(at), curve.decision.is_rough(test)
    _warn_if_inexact(curve, sampling, alpha, target)
    needed, scale = np.full((2, len(test)), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        if (own := ~rough).any():
            needed[own] = curve.nc_needed(at.take(own), target[own], alpha[own])
            scale[own] = np.sqrt(needed[own] / sampling.nc[own])
        if rough.any():
            scale[rough] = curve.effect_needed(at.take(rough), target[rough], alpha[rough])
            needed[rough] = scale[rough] ** 2 * sampling.nc[rough]
    columns = {"alpha": alpha, "sigma": sigma, "nobs": nobs, "target": target}
    columns |= {"cohen_f": np.sqrt(needed / nobs), "scale": scale}
    if in_units:
        columns["detectable"] = np.sqrt(needed) * sampling.std_err
    return labelled(curve, scenario, test, columns)


def simulation_table(
    curve: PowerCurve, alpha: float, sigma: float, nobs: int, rates: Array, reps: int
) -> pd.DataFrame:
    scenario, test, alphas, sigmas, sizes = every_test(curve, *np.array([[alpha], [sigma], [nobs]]))
    power = curve.power(Points(scenario, test, sizes, sigmas), alphas)
    columns = {"power": power, "power_sim": rates, "std_err": np.sqrt(rates * (1 - rates) / reps)}
    return labelled(curve, scenario, test, columns)
