"""`plot_power`: curves for a grid, dots with intervals for a row of terms."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._sources.frames import as_pandas
from .._sources.means.typed_means import group_codes
from .._wording import listed, shown
from .canvas import COLOURS, GUIDE, MARKERS, add_legend, get_axes, literal, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TARGET = 0.8
_ERRORS = "Bias or width, in units of power"
_NAMES = ["response", "scenario", "term", "test"]
# The inputs that a grid can vary, in order of preference for the x axis.
_INPUTS = {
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
# The y axis of each kind of table, and its columns with their legend entries.
_KINDS = [
    (
        _ERRORS,
        {
            "bias_plugin": "bias, plug-in",
            "bias_adj": "bias, adjusted",
            "bias_median": "bias, median",
            "width": "interval width",
        },
    ),
    ("Power", {"power_max": "maximum", "power_min": "minimum"}),
    ("Power", {"exact": "exact", "approx": "approximation"}),
    ("Power", {"power": "computed", "power_sim": "simulated, ± 2 SE"}),
    ("Detectable Cohen's f", {"detectable_f": ""}),
    ("Detectable Cohen's f", {"cohen_f": ""}),
]


def plot_power(table: pd.DataFrame, *, x: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw one of this package's tables.

    A grid gives a curve for each term and each value of its other inputs, with a band for the
    limits. A table with one row for each term gives dots with intervals. A dashed line marks a
    power of 0.8. `sample_size` and `followup` give the size needed, and `estimator_study` its
    bias and width columns against the true power.

    Parameters
    ----------
    table : DataFrame
        A result, or some of its rows or columns.
    x : str, optional
        The column for the x axis. By default the input that takes the most values.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> design = rp.Design("height ~ treatment", rp.datasets.vegetation())
    >>> rp.plot_power(design.power(range(10, 155, 5), sigma=[150, 200])).get_xlabel()
    'Total sample size'
    """
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"table must be a DataFrame such as anova_power returns, not {type(table).__name__}"
        )
    y_label, series = _series(table)
    frame = _with_names(table, x).replace(np.inf, np.nan).dropna(subset=list(series), how="all")
    if frame.empty:
        raise ValueError("the table has no row with a value to draw")
    if x is not None and (x not in frame or not pd.api.types.is_numeric_dtype(frame[x])):
        raise ValueError(
            f"x must be one of {listed(frame.select_dtypes('number'), 30)}; got {shown(x)}"
        )
    names = [name for name in _NAMES if name in frame]
    inputs = _varying(frame, names, [name for name in _INPUTS if name not in series])
    (ax,) = get_axes(ax)
    if x is None and not inputs and y_label != _ERRORS:
        _draw_dots(ax, frame, series, names, y_label)
        return ax
    if y_label == _ERRORS:
        x = x or "power"
        _draw_curves(ax, frame, x, series, [], joined=len(inputs) <= 1)
        ax.axhline(0, **GUIDE)
    else:
        # The input with the most values goes along x, or a derived column stands in for it.
        main = x if x in inputs else max(inputs, key=lambda c: frame[c].nunique(), default="")
        x = x or main
        by = [c for c in names if frame[c].nunique() > 1] + [c for c in inputs if c != main]
        # Rows can differ in an input that the table does not show, as ss_power's SS_Ha.
        repeats = frame.groupby(group_codes(frame[[*by, x]])).cumcount()
        if inputs and "crit" not in frame and repeats.any():
            frame, by = frame.assign(set=repeats + 1), [*by, "set"]
        _draw_curves(ax, frame, x, series, by)
    ax.set(xlabel={**_INPUTS, "power": "True power"}.get(x, literal(x)), ylabel=y_label)
    if y_label == "Power":
        ax.set_ylim(0, 1.02)
        ax.axhline(_TARGET, **GUIDE)
    return ax


def _series(table: pd.DataFrame) -> tuple[str, dict[str, str]]:
    if {"nobs_exact", "nobs"} <= set(table) or list(table) == ["nc", "nobs", "power"]:
        return _INPUTS["nobs"], {"nobs": ""}
    for y_label, columns in _KINDS:
        if found := [name for name in columns if name in table]:
            alone = len(found) == 1 and y_label != _ERRORS
            return y_label, {name: "" if alone else columns[name] for name in found}
    raise ValueError(f"the table has no power to draw; its columns are {listed(table.columns)}")


def _with_names(table: pd.DataFrame, x: str | None) -> pd.DataFrame:
    """The table with its index as columns, where that is what names the rows."""
    # ftest_power's rows are separate tests, unless they are to be drawn against a column.
    by_row = "crit" in table and x is None
    is_grid = set(_INPUTS) & set(table) and "term" not in table.index.names
    if "term" in table or (is_grid and not by_row):
        return table.reset_index(drop=True)
    return table.rename_axis(["response", "term"][-table.index.nlevels :]).reset_index()


def _varying(frame: pd.DataFrame, names: list[str], inputs: list[str]) -> list[str]:
    """The inputs that take several values for one term."""
    groups = frame.groupby(group_codes(frame[names]))
    return [name for name in inputs if name in frame and groups[name].nunique().max() > 1]


def _label(row: "pd.Series[Any]", columns: list[str]) -> list[str]:
    return [literal(row[c]) if c in _NAMES else f"{c} = {literal(row[c])}" for c in columns]


def _draw_curves(
    ax: "Axes",
    frame: pd.DataFrame,
    x: str,
    series: dict[str, str],
    by: list[str],
    joined: bool = True,
) -> None:
    """With several groupings, dashes tell the last apart, and colour the others."""
    split = max(len(by) - 1, 1)
    colours, dashes = group_codes(frame[by[:split]]), group_codes(frame[by[split:]])
    if max(colours.max(), dashes.max()) >= 28:
        raise ValueError(f"{listed(by)} would give too many curves to read; select fewer rows")
    handles: list[Any] = []
    labels = []
    for _, curve in frame.assign(_colour=colours, _dash=dashes).groupby(["_colour", "_dash"]):
        curve = curve.sort_values(x)
        colour, dash = int(curve["_colour"].iloc[0]), int(curve["_dash"].iloc[0])
        for i, (column, name) in enumerate(series.items()):
            look = style(colour, dash * len(series) + i)
            if not dashes.any() and not (by and len(series) > 1):
                look = style(colour + i, colour + i)  # so that equal curves both show
            if (dashes.max() + 1) * len(series) > 4:  # too many for dashes alone
                look = style(len(handles))
            if len(curve) <= 8 or not joined:
                look = {"marker": MARKERS[i], "markersize": 4} | look
            if not joined:
                look["linestyle"] = ""
            handles += ax.plot(curve[x], curve[column], **look)
            labels.append(", ".join(filter(None, [*_label(curve.iloc[0], by), name])))
            if column == "power" and "power_low" in curve and curve["power_low"].notna().any():
                limits = curve[x], curve["power_low"], curve["power_upp"]
                ax.fill_between(
                    *limits,
                    facecolor=(look["color"], 0.1),
                    edgecolor=(look["color"], 0.4),
                    linewidth=0.5,
                )
    add_legend(ax, handles, labels)


def _draw_dots(
    ax: "Axes", frame: pd.DataFrame, series: dict[str, str], names: list[str], label: str
) -> None:
    y = np.arange(len(frame))
    if "power_adj" in frame and frame["power_adj"].notna().any():
        series = {"power": "observed", "power_adj": "adjusted"}
    handles: list[Any] = []
    for i, column in enumerate(series):
        look: dict[str, Any] = {
            "color": COLOURS[i],
            "fillstyle": "none" if i else "full",
            "clip_on": False,
        }
        handles += ax.plot(frame[column], y, MARKERS[i], zorder=3, **look)
    labels = list(series.values())
    if "power" in series and "power_low" in frame and frame["power_low"].notna().any():
        handles.append(ax.hlines(y, frame["power_low"], frame["power_upp"], color=COLOURS[0]))
        labels = [labels[0] or "power", *labels[1:], "confidence interval"]
    if "power_sim" in series and "std_err" in frame:
        margin = 2 * frame["std_err"]
        ax.hlines(y, frame["power_sim"] - margin, frame["power_sim"] + margin, color=COLOURS[1])
    shown_names = [name for name in names if name == "term" or frame[name].nunique() > 1]
    ax.set_yticks(y, [", ".join(_label(row, shown_names)) for _, row in frame.iterrows()])
    ax.set(ylim=(len(frame) - 0.5, -0.5), xlabel=label, ylabel="Test")
    ax.set_xlim(0, 1 if label == "Power" else 1.1 * frame[list(series)].to_numpy().max())
    if label == "Power":
        ax.axvline(_TARGET, **GUIDE)
    add_legend(ax, handles, labels, above=True)
