"""Means typed as a textbook table: the index and the columns are the factors."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._warnings import warn
from ..._wording import listed, shown, unused_name
from .formula import quoted
from .typed_means import clean_labels, is_numeric, tidy

_MARGINS = {"all", "average", "avg", "mean", "means", "n", "overall", "sd", "se", "sum", "total"}


def read_textbook(table: Any, weights: Any) -> tuple[str, pd.DataFrame, str | None]:
    """A full factorial formula, the means with a row for each cell, and the weights' column."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise TypeError(f"table must be a DataFrame or a Series, not {type(table).__name__}")
    labels = _labels(table)
    values = table.to_numpy(dtype=object).reshape(len(table), -1 if table.size else 0)
    filled = np.array([tidy(x) is not None for x in values.ravel()], bool).reshape(values.shape)
    # A blank row or column of a spreadsheet has neither values nor a label.
    unlabelled = labels.isna().any(axis=1).to_numpy()
    kept = (filled.any(axis=1, keepdims=True) & filled.any(axis=0)).ravel() | ~unlabelled
    if filled.size and not any(_is_number(value) for value in values[:, 0]) and filled[:, 0].any():
        raise ValueError(
            "the table's first column holds labels, not means; make it the index, as "
            "index_col=0 does when a spreadsheet is read"
        )
    means = pd.DataFrame({name: _factor(labels[name][kept]) for name in labels})
    factors = list(means.columns)
    for name in factors:
        levels = list(means[name].cat.categories)
        _warn_if_no_level(name, levels)
        if not any(
            isinstance(axis, pd.CategoricalIndex) and axis.name == name for axis in table.axes
        ):
            # The same checks on spelling as for a frame with a row for each cell.
            clean_labels(levels, None, name, lambda _: "the table")
    scenario = unused_name("mean", factors)
    means[scenario] = values.ravel()[kept]
    column = None
    if weights is not None:
        column = unused_name("weight", factors)
        means[column] = _aligned(weights, table).ravel()[kept]
    means.index = np.repeat(np.arange(len(table)), values.shape[1])[kept]  # for messages
    return f"{scenario} ~ {' * '.join(map(quoted, factors))}", means, column


def _labels(table: "pd.DataFrame | pd.Series[Any]") -> pd.DataFrame:
    """Each cell's labels, row by row. A lone heading, such as "mean", is no factor."""
    shape, found = (len(table), table.size // max(len(table), 1)), []
    for default, index, cells in zip(
        ("row", "column"), table.axes, np.indices(shape), strict=False
    ):
        for level, name in enumerate(index.names):
            if len(index.unique(level)) > 1:
                name = tidy(name) if name is not None else None
                fallback = f"{default}{level + 1}" if index.nlevels > 1 else default
                values = [_label(label) for label in index.get_level_values(level)]
                found.append(
                    (
                        fallback if name is None else str(name),
                        np.array(values, object)[cells.ravel()],
                    )
                )
    if not found:
        raise ValueError("the table needs at least two rows or two columns")
    if len(dict(found)) < len(found):
        raise ValueError("the table's index and columns must have different names")
    return pd.DataFrame(dict(found), dtype=object)


def _label(value: Any) -> Any:
    """pandas calls a blank heading "Unnamed: 3"."""
    return None if re.match(r"Unnamed: \d", str(value)) else tidy(value)


def _is_number(value: Any) -> bool:
    return tidy(value) is not None and (not isinstance(value, str) or is_numeric(tidy(value)))


def _warn_if_no_level(name: str, levels: list[Any]) -> None:
    """A margin at the end of the table, or a repeated heading, which pandas calls "mid.1"."""
    texts = [level for level in levels if isinstance(level, str) and not is_numeric(level)]
    doubtful = [text for text in texts if text.endswith(".1") and text[:-2] in texts]
    doubtful += [level for level in levels[-1:] if str(level).casefold() in _MARGINS]
    if doubtful:
        warn(
            f"{listed(doubtful)} is taken as a level of {name!r}. If it is a margin or a repeated "
            "heading, drop it: the table must hold cell means only"
        )


def _factor(labels: "pd.Series[Any]") -> "pd.Categorical":
    """Levels in the order typed."""
    levels = [level for level in dict.fromkeys(labels) if level is not None]
    return pd.Categorical(labels, pd.Index(levels, tupleize_cols=False))


def _aligned(weights: Any, table: Any) -> Any:
    if isinstance(weights, type(table)) and not all(map(pd.Index.equals, weights.axes, table.axes)):
        if [set(axis) for axis in weights.axes] != [set(axis) for axis in table.axes]:
            raise ValueError("weights must have the same row and column labels as the table")
        weights = weights.reindex_like(table)
    array = np.asarray(weights, dtype=object)
    if array.shape != table.shape:
        raise ValueError(
            f"weights must be a table of cell sizes with the shape {table.shape}; "
            f"got {shown(weights)}"
        )
    return array
