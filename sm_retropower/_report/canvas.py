"""What the plots share: axes, colours and literal text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette for colour-blind readers, without its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": (0, (4, 3)), "zorder": 1}


def get_axes(given: Any, count: int = 1) -> list["Axes"]:
    """The user's axes, or `count` new ones side by side."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            'plots need matplotlib: run pip install matplotlib, or pip install ".[plot]" in a '
            "clone of sm_retropower"
        ) from error
    if given is None:
        from matplotlib import pyplot

        size = (7.5 if count == 1 else 5.5 * count, 4.5)
        return list(
            pyplot.subplots(1, count, figsize=size, layout="constrained", squeeze=False)[1][0]
        )
    axes = list(given) if hasattr(given, "__iter__") else [given]
    if len(axes) != count or not all(isinstance(ax, Axes) for ax in axes):
        wanted = "ax must be a" if count == 1 else f"axes must be {count}"
        raise TypeError(f"{wanted} matplotlib Axes, not {type(given).__name__}")
    return axes


def literal(value: Any) -> str:
    """A label that matplotlib will not read as mathematics."""
    return (f"{value:g}" if isinstance(value, float) else str(value)).replace("$", r"\$")


def style(colour: int, dash: int = 0) -> dict[str, Any]:
    """Once the colours run out, they come round again with markers."""
    turn, colour = divmod(colour, len(COLOURS))
    look: dict[str, Any] = {"color": COLOURS[colour], "linestyle": DASHES[dash % len(DASHES)]}
    return look | ({"marker": MARKERS[turn % len(MARKERS)], "markersize": 4} if turn else {})


def add_legend(
    ax: "Axes", handles: Sequence[Any], labels: Sequence[str], above: bool = False
) -> None:
    if not any(labels):
        return
    beside: dict[str, Any] = (
        {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if len(labels) > 5 else {}
    )
    if above:
        beside = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": len(labels)}
    legend = ax.legend(
        handles, ["."] * len(labels), frameon=False, fontsize="small", handlelength=3, **beside
    )
    # Set afterwards, because matplotlib drops an entry whose label starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
