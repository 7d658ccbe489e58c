"""Values that belong to cells, as part of a sentence."""

from collections.abc import Sequence

import pandas as pd

from ..._wording import level_text, series


def cell_levels(labels: pd.DataFrame) -> list[list[str]]:
    """Each row's levels, as text."""
    columns = [[level_text(level) for level in column] for _, column in labels.items()]
    return [[column[row] for column in columns] for row in range(len(labels))]


def by_cell(labels: pd.DataFrame, values: Sequence[str]) -> str:
    """Such as "5 (control) and 7 (drug), by arm"."""
    if not labels.shape[1]:
        return series(values)
    rows, (*outer, inner) = cell_levels(labels), map(str, labels)
    profiles: dict[tuple[str, ...], dict[str, str]] = {}
    for (*group, level), value in zip(rows, values, strict=True):
        profiles.setdefault(tuple(group), {})[level] = value
    levels = list(next(iter(profiles.values())))
    is_grid = len(rows) == len(profiles) * len(levels) and all(
        set(profile) == set(levels) for profile in profiles.values()
    )
    if not outer or not is_grid or len(levels) < 3:
        named = (f"{value} ({', '.join(row)})" for value, row in zip(values, rows, strict=True))
        return f"{series(named)}, by {series(labels)}"
    # A larger grid is shorter as one list for each group.
    lists = [
        f"{series(profile[level] for level in levels)} for "
        + series(f"{name} {level}" for name, level in zip(outer, group, strict=True))
        for group, profile in profiles.items()
    ]
    return f"{'; '.join(lists)}; each at {inner} {series(levels)} in turn"
