"""Random effects laid over a design's cells."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._hypotheses.weights import as_typed
from ..._wording import listed
from ..means.typed_means import Cells, group_codes
from .statement import INTERCEPT, Component, RandomEffects, components


class Source(NamedTuple):
    """One source of variation: a key of `variances`, or the residual."""

    name: str
    is_shared: bool  # by all groups; otherwise each group has its own effects
    varies: Array  # for each count, whether the effects differ along it
    level: Array  # for each cell, which of the effects it has
    z: Array  # for each cell, what those effects are multiplied by
    covariance: Array


class RandomLayout(NamedTuple):
    kind: Array  # for each cell, the kind of group that holds it: its `between` values
    sources: list[Source]  # the residual is last, and its variance is given as 1


def random_columns(
    random: RandomEffects, columns: Collection[str], scenarios: list[str]
) -> list[str]:
    """The columns of the means that the random effects name."""
    own = [random.groups, *random.counts]
    if clash := [name for name in own if name in columns]:
        raise ValueError(
            f"{clash[0]!r} is a column of means, but groups and counts are not listed there: nobs "
            "and counts say how many there are. Keep one row for each cell of a group, and drop "
            "that column"
        )
    available = [name for name in columns if name not in scenarios]
    if unknown := [name for name in random.between if name not in available]:
        raise ValueError(
            f"between names {listed(unknown)}, which is not among the columns {listed(available)}"
        )
    named = list(random.between)
    for component in components(random):
        slopes = [name for name in component.effects if name != INTERCEPT]
        named += [*slopes, *(name for name in component.grouping if name not in own)]
        if unknown := [name for name in named if name not in available]:
            raise ValueError(
                f"variances[{component.key!r}] names {unknown[0]!r}, which is unknown. A grouping "
                f"is made of {listed(own + available)}, and a slope is a numeric column"
            )
    return list(dict.fromkeys(named))


def lay_out(random: RandomEffects, cells: Cells) -> RandomLayout:
    kind = group_codes(cells.labels[random.between])
    first = np.unique(kind, return_index=True)[1][kind]
    if (differs := ~np.isclose(cells.weights, cells.weights[first], 1e-12, 0)).any():
        row = int(np.argmax(differs))
        raise ValueError(
            f"weights vary within a {random.groups}: the cell {cells.name(row)} has "
            f"{cells.weights[row]:g}, and {cells.name(first[row])} has "
            f"{cells.weights[first[row]]:g}. Weights count groups, so name the columns that "
            "set them in between="
        )
    sources = [_source(component, random, cells) for component in components(random)]
    rows, everywhere = np.arange(len(kind)), np.ones(len(random.counts), dtype=bool)
    residual = Source(
        "the residual", False, everywhere, rows, np.ones((len(rows), 1)), np.ones((1, 1))
    )
    return RandomLayout(kind, [*sources, residual])


def _source(component: Component, random: RandomEffects, cells: Cells) -> Source:
    is_shared = random.groups not in component.grouping
    constant = [name for name in component.effects if name in random.between]
    if constant and not is_shared:
        raise ValueError(
            f"variances[{component.key!r}] gives each {random.groups} its own slope on "
            f"{constant[0]!r}, so that column cannot be constant within one, as between says it is"
        )
    z = np.column_stack([_multiplier(name, component, cells) for name in component.effects])
    if np.linalg.matrix_rank(z) < z.shape[1]:
        raise ValueError(
            f"the effects of variances[{component.key!r}] cannot be told apart: one is constant, "
            "or follows from the others"
        )
    # Orthogonal multipliers state the same model, and lose no digits to a year or a tiny unit.
    basis, triangle = np.linalg.qr(z)
    root = np.sqrt(len(z))
    columns = [name for name in component.grouping if name in cells.labels]
    return Source(
        repr(component.key),
        is_shared,
        varies=np.array([name in component.grouping for name in random.counts], dtype=bool),
        level=group_codes(cells.labels[columns]),
        z=basis * root,
        covariance=triangle @ component.covariance @ triangle.T / root**2,
    )


def _multiplier(name: str, component: Component, cells: Cells) -> Array:
    if name == INTERCEPT:
        return np.ones(len(cells.weights))
    values = [as_typed(value) for value in cells.labels[name]]
    if not all(isinstance(value, float) for value in values):
        grouping = ":".join([*component.grouping, name])
        raise ValueError(
            f"variances[{component.key!r}] has a slope on {name!r}, which is not numeric; for a "
            f"factor whose effect varies, use the key {grouping!r}"
        )
    return np.array(values)
