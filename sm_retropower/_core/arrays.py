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
