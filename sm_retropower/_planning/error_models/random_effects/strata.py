"""A layout of any size as a few small independent blocks.

Each count is a balanced dimension, and so are the groups of one kind. Along a dimension, take the
mean, and orthonormal contrasts. These are independent, and all the contrasts are alike. So for each
set of counts there is a stratum that takes contrasts along those and means along the others. It has
one block for the means over the groups of each kind, and one for each kind's contrasts between
groups. A source enters a stratum if it varies along all of its contrasts, times the number of
values that each of its effects was averaged with. The fixed effects are in the block of all means.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ...._core.arrays import Array
from ...._core.mixed.gls import Stratum
from ...._core.mixed.reml import component_parts, entries
from ...._sources.variances.over_cells import RandomLayout


class Strata:
    def __init__(self, layout: RandomLayout, x: Array):
        """`x` is the model matrix over the cells, with independent columns."""
        self.layout, self.x = layout, x
        self.cells_of = [np.flatnonzero(layout.kind == k) for k in range(layout.kind.max() + 1)]
        # For each variance or covariance in θ: its source, and its matrix over the cells.
        self.source_of = [s for s in layout.sources for _ in entries(len(s.covariance))]
        self._parts = np.array(
            [
                part
                for s in layout.sources
                for part in component_parts(s.z, np.equal.outer(s.level, s.level))
            ]
        )
        self._is_shared = np.array([source.is_shared for source in self.source_of])
        self._varies = np.array([source.varies for source in self.source_of])
        counts = self._varies.shape[1]
        self._contrasted = [
            np.array(which, dtype=bool) for which in itertools.product([0, 1], repeat=counts)
        ]

    @property
    def values(self) -> int:
        """How many numbers the strata of one problem hold, at most."""
        return int(2 * self._parts.size * len(self._contrasted))

    def root_sizes(self, groups: Array, counts: Array) -> Array:
        """The root of the number of observations in each cell."""
        return np.asarray(np.sqrt(groups[:, self.layout.kind] * counts.prod(axis=1)[:, None]))

    def at(self, groups: Array, counts: Array) -> list[Stratum]:
        """For each problem, `groups` has the number of each kind, and `counts` each count."""
        root = np.sqrt(groups[:, self.layout.kind])
        same_kind = np.equal.outer(self.layout.kind, self.layout.kind)
        across = np.where(
            self._is_shared[:, None, None], (root[:, :, None] * root[:, None])[:, None], same_kind
        )
        averaged = np.where(self._varies, 1, counts[:, None]).prod(axis=2)
        strata = []
        for contrasted in self._contrasted:
            weight = (averaged * self._varies[:, contrasted].all(axis=1))[:, :, None, None]
            copies = (counts[:, contrasted] - 1).prod(axis=1)[:, None]
            x = (
                None
                if contrasted.any()
                else (self.root_sizes(groups, counts)[:, :, None] * self.x)[:, None]
            )
            strata.append(Stratum((weight * across * self._parts)[:, None], copies, x))
            own = weight * ~self._is_shared[:, None, None]
            for kind, cells in enumerate(self.cells_of):
                parts = own * self._parts[:, cells[:, None], cells]
                strata.append(Stratum(parts[:, None], copies * (groups[:, [kind]] - 1)))
        return strata

    def reduce(self, y: Array, groups: Array) -> Iterator[Array]:
        """The data of each stratum, as `Likelihood` takes them.

        The axes of `y` are the replicate, each count, and the slot: kind by kind, then group by
        group, then cell by cell.
        """
        reps, edges = (
            len(y),
            np.cumsum([n * len(c) for n, c in zip(groups, self.cells_of, strict=True)]),
        )
        for contrasted in self._contrasted:
            part = y
            for axis, is_contrast in enumerate(contrasted, 1):
                mean = part.mean(axis=axis, keepdims=True)
                part = part - mean if is_contrast else mean * np.sqrt(y.shape[axis])
            part = part.reshape(reps, -1, y.shape[-1])
            means, between_groups = np.empty((*part.shape[:2], len(self.x))), []
            for n, cells, slots in zip(
                groups, self.cells_of, np.split(part, edges[:-1], axis=2), strict=True
            ):
                by_group = slots.reshape(reps, -1, n, len(cells))
                mean = by_group.mean(axis=2, keepdims=True)
                means[:, :, cells] = mean[:, :, 0] * np.sqrt(n)
                between_groups.append(_products((by_group - mean).reshape(reps, -1, len(cells))))
            yield _products(means) if contrasted.any() else means
            yield from between_groups


def _products(rows: Array) -> Array:
    return np.asarray((rows.swapaxes(1, 2) @ rows)[:, None])
