"""A `MixedLM` model's groups, each shrunk to as many rows as it has random effects."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.mixed.gls import Stratum
from ..._core.mixed.reml import Likelihood, component_parts
from ..._hypotheses.compress import triangle_of


class GroupBlocks(NamedTuple):
    likelihood: Likelihood
    # What the random part's columns were multiplied by, to put them on one scale: a matrix for
    # `exog_re`, and a number for each variance component.
    re_transform: Array
    vc_scales: Array


def component_columns(model: Any, component: int, group: int) -> Array:
    """Without the levels that occur only in other groups."""
    found = model.exog_vc.mats[component][group]
    dense = np.asarray(found.toarray() if hasattr(found, "toarray") else found, dtype=float)
    return dense[:, dense.any(axis=0)]


def group_blocks(model: Any, x: Array, y: Array, reml: bool, correlated: bool) -> GroupBlocks:
    """A QR factorization of [Z X y] in each group leaves Z in its first rows alone.

    The other rows have only the residual variance, so those of all groups are pooled.
    """
    re = np.asarray(model.exog_re, dtype=float) if model.k_re else np.empty((len(y), 0))
    re_transform = _standardizing(re, correlated)
    re, by_shape, squares = re @ re_transform, defaultdict(list), np.zeros(model.k_vc)
    data = np.column_stack([x, y])
    for group, label in enumerate(model.group_labels):
        rows = model.row_indices[label]
        own = [component_columns(model, k, group) for k in range(model.k_vc)]
        squares += [(z**2).sum() for z in own]
        by_shape[len(rows), tuple(z.shape[1] for z in own)].append(
            np.hstack([re[rows], *own, data[rows]])
        )
    vc_scales = np.sqrt(len(y) / np.where(squares > 0, squares, len(y)))
    by_size: dict[int, list[tuple[Array, Array]]] = defaultdict(list)
    rest = [np.zeros((1, data.shape[1]))]
    for (_, widths), groups in by_shape.items():
        triangle = triangle_of(np.array(groups))
        z_re, *z_vc, fixed = np.split(triangle, np.cumsum([model.k_re, *widths]), axis=2)
        size = min(triangle.shape[1], model.k_re + sum(widths))
        parts = component_parts(z_re[:, :size])
        parts += [
            scale**2 * z[:, :size] @ z[:, :size].swapaxes(1, 2)
            for scale, z in zip(vc_scales, z_vc, strict=True)
        ]
        parts.append(np.broadcast_to(np.eye(size), (len(groups), size, size)))
        by_size[size].append((np.stack(parts, axis=1), fixed[:, :size]))
        rest.append(fixed[:, size:].reshape(-1, data.shape[1]))
    blocks = [
        (np.concatenate([parts for parts, _ in alike]), np.concatenate([rows for _, rows in alike]))
        for size, alike in by_size.items()
        if size
    ]
    pooled = triangle_of(np.concatenate(rest))
    residual_only = np.eye(blocks[0][0].shape[1])[-1].reshape(1, -1, 1, 1)
    blocks.append((residual_only.repeat(len(pooled), axis=0), pooled[:, None]))
    strata = [
        Stratum(parts[None], np.ones((1, len(parts))), rows[None, ..., :-1])
        for parts, rows in blocks
    ]
    responses = [rows[None, ..., -1] for _, rows in blocks]
    # The rows that the factorizations made 0 still count in the likelihood.
    zeros = len(y) - sum(response.size for response in responses)
    strata.append(Stratum(residual_only[None], np.full((1, 1), float(zeros))))
    return GroupBlocks(
        Likelihood(strata, [*responses, np.zeros((1, 1, 1, 1))], reml), re_transform, vc_scales
    )


def _standardizing(re: Array, correlated: bool) -> Array:
    """Makes the columns' mean squares 1 and, if their covariance is free, makes them orthogonal."""
    if not re.size:
        return np.empty((0, 0))
    lengths = np.linalg.norm(re, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(re / lengths) < re.shape[1]:
        raise ValueError(
            "the fit's random effects cannot be told apart: a column of re_formula is 0, or "
            "follows from the others. Drop it, and refit"
        )
    triangle = triangle_of(re) if correlated else np.diag(lengths)
    transform: Array = np.linalg.inv(triangle) * np.sqrt(len(re))
    return transform
