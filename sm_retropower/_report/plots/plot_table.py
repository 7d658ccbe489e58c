"""What a table of results has to draw: its values, the names of its rows, and its inputs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._sources.frames import as_pandas
from ..._sources.means.typed_means import group_codes
from ..._wording import listed
from .canvas import literal

POWER = "Power"
ERRORS = "Bias or width, in units of power"
NAMES = ["response", "scenario", "term", "test"]
# The inputs that a grid can vary, in order of preference for the x axis.
INPUTS = {
    "nobs": "Total sample size",
    "delta": "Effect size δ",
    "d": "Standardized range of the means",
    "f": "Cohen's f",
    "sigma": "Error SD σ",
    "target": "Target power",
    "alpha": "Significance level α",
    "k_groups": "Number of groups",
    "df_num": "Hypothesis df",
}
# The axis for each kind of table, and its columns with their legend entries.
_KINDS = [
    (
        ERRORS,
        {
            "bias_plugin": "bias, plug-in",
            "bias_adj": "bias, adjusted",
            "bias_median": "bias, median",
            "width": "interval width",
        },
    ),
    (POWER, {"power_max": "maximum", "power_min": "minimum"}),
    (POWER, {"exact": "exact", "approx": "approximation"}),
    (POWER, {"power": "computed", "power_sim": "simulated, ± 2 SE"}),
    ("Detectable size, in the response's units", {"detectable": ""}),
    ("Detectable Cohen's f", {"detectable_f": ""}),
    ("Detectable effect, as √(λ/N)", {"cohen_f": ""}),
    ("Partial η²", {"eta_sq": ""}),
]


class Drawable(NamedTuple):
    frame: pd.DataFrame  # the rows that have a value, with their names as columns
    label: str  # of the axis that the values go along
    series: dict[str, str]  # the columns of values, with their legend entries
    names: list[str]  # the columns that name a row
    inputs: list[str]  # those that take several values for one name


def drawable(table: Any, x: str | None) -> Drawable:
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"table must be a DataFrame such as anova_power returns, not {type(table).__name__}"
        )
    label, series = _series(table)
    frame = _with_names(table, x).replace(np.inf, np.nan).dropna(subset=list(series), how="all")
    if frame.empty:
        raise ValueError("the table has no row with a value to draw")
    names = [name for name in NAMES if name in frame]
    # Where the size is the result, it is no input.
    results = [*series, "nobs"] if "cost" in series else list(series)
    groups = frame.groupby(group_codes(frame[names]))
    inputs = [name for name in INPUTS if name in frame and name not in results]
    varying = [name for name in inputs if groups[name].nunique().max() > 1]
    return Drawable(frame, label, series, names, varying)


def _series(table: pd.DataFrame) -> tuple[str, dict[str, str]]:
    columns = set(table)
    if {"target", "cost"} <= columns:
        return "Least cost", {"cost": ""}
    if {"nobs_enrolled", "nobs"} <= columns:
        return INPUTS["nobs"], {"nobs": "analysed", "nobs_enrolled": "enrolled"}
    if {"nobs_exact", "nobs"} <= columns or list(table) == ["nc", "nobs", "power"]:
        return INPUTS["nobs"], {"nobs": ""}
    for label, entries in _KINDS:
        if found := [name for name in entries if name in columns]:
            alone = len(found) == 1 and label != ERRORS
            return label, {name: "" if alone else entries[name] for name in found}
    raise ValueError(f"the table has no power to draw; its columns are {listed(table.columns)}")


def _with_names(table: pd.DataFrame, x: str | None) -> pd.DataFrame:
    """The table with its index as columns, where that is what names the rows."""
    # ftest_power's rows are separate tests, unless they are to be drawn against a column.
    by_row = "crit" in table and x is None
    is_grid = set(INPUTS) & set(table) and "term" not in table.index.names
    if "term" in table or (is_grid and not by_row):
        return table.reset_index(drop=True)
    # Another program's table can have the terms in its first column.
    first = table.iloc[:, 0]
    if table.index.dtype.kind == "i" and pd.api.types.is_string_dtype(first.dropna()):
        return table.assign(term=first).reset_index(drop=True)
    return table.rename_axis(["response", "term"][-table.index.nlevels :]).reset_index()


def limits(frame: pd.DataFrame, column: str) -> pd.DataFrame | None:
    """A column's lower and upper confidence limits, if the table has any."""
    names = [f"{column}_low", f"{column}_upp"]
    has_limits = set(names) <= set(frame) and frame[names].notna().any(axis=None)
    return frame[names] if has_limits else None


def row_label(rows: pd.DataFrame, columns: list[str]) -> str:
    """The first row's values in those columns."""
    values = {column: literal(rows[column].iloc[0]) for column in columns}
    return ", ".join(v if c in NAMES else f"{literal(c)} = {v}" for c, v in values.items())
