"""The layout of a fit that was made from arrays, without a formula."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._hypotheses.layout import Columns, Layout, Slope, Term
from .._wording import listed, shown

UNGROUPED = "(columns in no term)"


def array_layout(names: Sequence[Any], constant: int | None, terms: Any) -> Layout:
    """A term for each column, or for each group in `terms`.

    Columns in no group stay in the model as a first term, so that all tests are adjusted for them.
    """
    free = [j for j in range(len(names)) if j != constant]
    if terms is None:
        if len(set(map(str, names))) < len(names):
            raise ValueError(f"the fit's columns must have distinct names; got {listed(names)}")
        groups = {names[j]: [j] for j in free}
    else:
        groups = _groups(terms, names, constant)
        grouped = {j for columns in groups.values() for j in columns}
        if rest := [j for j in free if j not in grouped]:
            groups = {UNGROUPED: rest, **groups}
    slopes: list[Slope] = [()]
    slope = np.zeros(len(names), dtype=int)
    for name, columns in groups.items():
        slope[columns] = len(slopes) + np.arange(len(columns))
        slopes += [((name, i),) for i in range(len(columns))]
    found = [Term(name, frozenset(), frozenset([name])) for name in groups]
    plain = Columns([], np.zeros((len(names), 0), dtype=int), slope)
    return Layout([], found, slopes, plain, constant, frozenset())


def _groups(terms: Any, names: Sequence[Any], constant: int | None) -> dict[Any, list[int]]:
    if not isinstance(terms, Mapping):
        raise TypeError(
            f"terms must be a dict from a name to a list of columns, not {shown(terms)}"
        )
    groups, seen = {}, set()
    for name, columns in terms.items():
        listing = [columns] if isinstance(columns, str) or not np.iterable(columns) else columns
        groups[name] = [_position(column, names, name) for column in listing]
        if not groups[name]:
            raise ValueError(f"terms[{name!r}] is empty; list at least one column")
        for j in groups[name]:
            if j in seen or j == constant:
                problem = "the constant" if j == constant else "listed twice"
                raise ValueError(
                    f"terms[{name!r}]: the column {shown(names[j])} is {problem}; "
                    "for such a test use contrasts="
                )
            seen.add(j)
    return groups


def _position(column: Any, names: Sequence[Any], term: Any) -> int:
    if column in names:
        return list(names).index(column)
    if isinstance(column, Integral) and 0 <= int(column) < len(names):
        return int(column)
    raise ValueError(
        f"terms[{term!r}]: the fit has no column {shown(column)}; give a position from 0, "
        f"or one of {listed(names)}"
    )
