"""Pieces of text that messages and reports share."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_IRREGULAR = {
    "calf": "calves",
    "child": "children",
    "fish": "fish",
    "leaf": "leaves",
    "man": "men",
    "mouse": "mice",
    "person": "people",
    "sheep": "sheep",
    "stimulus": "stimuli",
    "tooth": "teeth",
    "woman": "women",
}


def shown(value: Any) -> str:
    """A value as the user would type it, cut short if it is long."""
    value = value.item() if isinstance(value, np.generic) else value
    text = f"{value:.12g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def listed(values: Iterable[Any], most: int = 12) -> str:
    """Values in quotes, separated by commas."""
    return joined([shown(value) for value in values], most)


def joined(texts: list[str], most: int = 12) -> str:
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest if texts else "none"


def cell_name(levels: Mapping[Any, Any]) -> str:
    return "(" + ", ".join(f"{name}={shown(level)}" for name, level in levels.items()) + ")"


def unused_name(name: str, taken: Iterable[Any]) -> str:
    """`name`, with underscores added until it differs from the user's own names."""
    taken = set(taken)
    while name in taken:
        name += "_"
    return name


def series(texts: Iterable[Any]) -> str:
    """As in a sentence: "a, b and c"."""
    *others, last = map(str, texts)
    return f"{', '.join(others)} and {last}" if others else last


def plural(noun: str) -> str:
    """For the name of a group or a count. What is no plain word gets "levels of"."""
    if not (noun.isascii() and noun.isalpha() and len(noun) > 2):
        return f"levels of {noun}"
    if noun in _IRREGULAR:
        return _IRREGULAR[noun]
    if noun.endswith(("ss", "us", "x", "sh", "ch")):
        return noun + "es"
    if noun[-1] == "y" and noun[-2] not in "aeiou":
        return noun[:-1] + "ies"
    return noun.removesuffix("s") + "s"


def figures(values: ArrayLike) -> list[str]:
    """Numbers as they were typed. Computed ones are rounded, to five digits of their range."""
    numbers = np.ravel(np.asarray(values, dtype=float))
    typed = np.array([float(f"{number:.8g}") for number in numbers])
    if not np.allclose(typed, numbers, rtol=1e-14, atol=0):
        largest = np.abs(numbers).max()
        span = np.ptp(numbers) if np.ptp(numbers) > 1e-12 * largest else largest
        decimals = 4 - math.floor(math.log10(min(span, largest)))
        typed = np.array([round(number, decimals) for number in numbers.tolist()])
    return [f"{number + 0.0:.15g}" for number in typed]


def figure(value: float) -> str:
    return figures(value)[0]


def percent(share: float) -> str:
    return f"{figure(100 * share)}%"


def level_text(level: Any) -> str:
    return figure(level) if isinstance(level, float) else str(level)
