"""Array types and the broadcasting that the core's functions share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def flatten(*values: ArrayLike) -> tuple[tuple[int, ...], list[Array]]:
    """Broadcast to a common shape; return that shape and flat float copies."""
    shape = np.broadcast(*values).shape
    block = np.empty((len(values), *shape))
    for position, value in enumerate(values):
        block[position] = value
    return shape, list(block.reshape(len(values), -1))


def distinct_pairs(a: Array, b: Array) -> tuple[Array, Array]:
    """A position of each distinct (a, b), and the number of each element's pair among them."""
    codes = np.unique(a, return_inverse=True)[1]
    if (b != b[0]).any():
        codes = np.unique(
            codes * b.size + np.unique(b, return_inverse=True)[1], return_inverse=True
        )[1]
    position = np.empty(codes.max() + 1, dtype=int)
    position[codes] = np.arange(codes.size)
    return position, codes


def correlation_of(covariance: Array) -> Array:
    sd = np.sqrt(covariance.diagonal())
    return covariance / sd / sd[:, None]
