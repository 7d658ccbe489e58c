"""Shrink n rows of data to a square triangle that has the same sums of squares and products."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from .._core.arrays import Array

_CHUNK_VALUES = 1 << 16


def triangle_of(matrices: Array) -> Array:
    """R of the QR factorization, of one matrix or a stack."""
    return cast(Array, np.linalg.qr(matrices, mode="r"))


def compress(parts: Sequence[Array], constant: int | None, root_weights: Array | None) -> Array:
    """R of the QR factorization of the parts side by side, found a chunk of rows at a time.

    `constant` is the intercept's column. It is factorized first, and a multiple of it is taken off
    every other column and put back in R's first row. So a covariate or response far from zero,
    such as a timestamp, keeps all of its digits in the other rows.
    """
    nobs, size = len(parts[0]), sum(part.shape[1] for part in parts)
    order = np.arange(size)
    if constant:
        order[[0, constant]] = constant, 0
    step = max(_CHUNK_VALUES // size, 4 * size)
    triangle, shift = np.empty((0, size)), None
    for start in range(0, nobs, step):
        rows = slice(start, start + step)
        chunk = np.concatenate([part[rows] for part in parts], axis=1, dtype=float)
        if constant:
            chunk = chunk[:, order]
        if constant is not None:
            ones = chunk[:, :1]
            if shift is None and ones.any():
                shift = ones.T @ chunk[:, 1:] / np.vdot(ones, ones)
            if shift is not None:
                chunk[:, 1:] -= ones * shift
        if root_weights is not None:
            chunk *= root_weights[rows, None]
        triangle = triangle_of(np.concatenate([triangle, chunk]))
    if shift is not None:
        triangle[:1, 1:] += triangle[0, 0] * shift
    return triangle[:, order]
