"""Where a GLM's computed power can be off by more than .03."""

from typing import TYPE_CHECKING

import numpy as np

from ...._core.arrays import Array
from ...._core.distributions.power import f_power
from ...parts import Sampling

if TYPE_CHECKING:
    from .formulas import Generalized

_FEWEST_EVENTS = 10
_CONFIRM = "can be off by more than .03; confirm it with simulate"


def caveat(errors: "Generalized", sampling: Sampling, level: Array, power: Array) -> str:
    at, applies = sampling.at, ~np.isnan(power)
    events = np.where(applies, errors.fewest_events[at.scenario] * at.nobs, np.inf)
    if (events < _FEWEST_EVENTS - 1e-9).any():
        noun = "events or non-events" if errors.planned.is_binomial else "events"
        return (
            f"at nobs={at.nobs[events.argmin()]:g} a cell expects {events.min():.3g} {noun}. With "
            f"fewer than {_FEWEST_EVENTS}, the computed power {_CONFIRM}"
        )
    if errors.uses_lr:
        return ""
    nc = errors.deviance[at.scenario, at.test] * at.nobs / at.sigma**2
    by_lr, by_wald = f_power([nc, sampling.nc], sampling.df_num, sampling.df_denom, level)
    gap = np.where(applies, np.nan_to_num(np.abs(by_lr - by_wald)), 0)
    if (gap > 0.03).any():
        row = gap.argmax()
        return (
            f"the Wald formula gives a power of {by_wald[row]:.3f} at nobs={at.nobs[row]:g}, and "
            f"the likelihood ratio {by_lr[row]:.3f}, which usually predicts even the Wald test "
            f"better. So the first {_CONFIRM}"
        )
    return ""
