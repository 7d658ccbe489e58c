"""Whole numbers of units in the ratio of some weights."""

import math
from fractions import Fraction

import numpy as np

from .._core.arrays import Array
from .._warnings import warn

_LARGEST_COUNT = 1_000_000


def whole_counts(weights: Array) -> Array | None:
    """The smallest whole numbers in the ratio of `weights`; None if there are no modest ones."""
    distinct, position = np.unique(weights / weights.max(), return_inverse=True)
    fractions = [Fraction(ratio).limit_denominator(_LARGEST_COUNT) for ratio in distinct.tolist()]
    largest = math.lcm(*(fraction.denominator for fraction in fractions))
    if largest > _LARGEST_COUNT or not np.allclose(np.array(fractions, float), distinct, 1e-14, 0):
        return None
    return np.array([int(fraction * largest) for fraction in fractions])[position]


def warn_if_coarse(counts: Array, whole: Array, exact: Array, advice: str) -> None:
    """Shares such as .33 and .67 need 100 units, where 1 and 2 need three."""
    if counts.min() >= 10 and (wasteful := whole > 1.2 * exact).any():
        warn(
            f"this allocation is whole only in multiples of {counts.sum()}, which raises a size "
            f"of {exact[wasteful][0]:.1f} to {whole[wasteful][0]:g}; {advice}"
        )
