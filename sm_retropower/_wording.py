"""Pieces of text that messages share."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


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
