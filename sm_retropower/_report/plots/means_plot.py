"""The profile plot of a design's means."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._sources.means.typed_means import group_codes
from .canvas import MARKERS, add_legend, get_axes, literal, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_means(
    labels: pd.DataFrame, means: Array, scenarios: list[str], within: list[str], ax: "Axes | None"
) -> "Axes":
    """Along the x axis goes the within-subject factor, or the one with the most levels."""
    if not labels.shape[1]:
        raise ValueError("this design has no factor to draw its means against")
    (ax,) = get_axes(ax)
    along = max(within or labels.columns, key=lambda name: labels[name].nunique())
    column, others = labels[along], labels.drop(columns=along)
    if column.dtype.kind in "if":
        x = column.to_numpy(float)
    else:
        x, levels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
        ax.set_xticks(range(len(levels)), [literal(level) for level in levels])
    groups = group_codes(others)
    handles, names = [], []
    for s, scenario in enumerate(scenarios):
        for group in range(groups.max() + 1):
            rows = np.flatnonzero(groups == group)
            rows = rows[np.argsort(x[rows])]
            look = style(group, s) if others.shape[1] else style(s, s)
            look = {"marker": MARKERS[0], "fillstyle": "none" if s else "full"} | look
            handles += ax.plot(x[rows], means[rows, s], **look)
            parts = [f"{literal(name)} = {literal(others[name].iloc[rows[0]])}" for name in others]
            names.append(", ".join([literal(scenario), *parts] if len(scenarios) > 1 else parts))
    ax.set_xlabel(literal(along))
    named = len(scenarios) == 1 and scenarios[0] != "mean"
    ax.set_ylabel(f"Hypothesized mean of {literal(scenarios[0])}" if named else "Hypothesized mean")
    add_legend(ax, handles, names)
    return ax
