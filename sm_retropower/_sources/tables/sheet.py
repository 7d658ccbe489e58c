"""A table's rows of numbers and the meanings of its columns, wherever they are in the frame."""

import copy
import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _checks as checks
from ..._core.arrays import Array
from ..._wording import shown
from ..record import Effects
from ..typed_text import numeral, rounding, tidy, why_no_number
from .headings import key, meaning

_BLANKS = {".", "-", "–", "—", "na", "nan", "n/a", "#n/a", "none", "null", "<na>"}
# A bound such as <.001, and a footnote's letter or stars after a number.
_ORNAMENTS = re.compile(r"^<\s*|\s*([ᵃ-ᶻ*†‡]+|\^?[a-d](,[a-d])*|\([a-d]\))$", re.IGNORECASE)
_THOUSANDS = re.compile(r"\d{1,3}((,\d{3})+\.\d+|(,\d{3}){2,}|( \d{3})+(\.\d+)?)")
# SAS's transport format has no exact 0, and pandas reads its smallest number instead.
_XPORT_ZERO = 16.0**-65
_MOST_TITLE_ROWS = 12
ANY_NUMBER = checks.Rule("a number", lambda x: ~np.isnan(x))
_STATISTICS = ("df", "sum_sq", "mean_sq", "F", "df_resid", "ssr")


class Reading(NamedTuple):
    effects: Effects
    rows: Array  # the positions in the user's table of the rows that the effects come from


class Column(NamedTuple):
    values: Array
    rounding: Array  # how far each value may be from the one that was rounded to it

    def low(self) -> Array:
        return np.asarray(np.maximum(self.values - self.rounding, 0))

    def high(self) -> Array:
        return np.asarray(self.values + self.rounding)

    def take(self, rows: Any) -> "Column":
        return Column(self.values[rows], self.rounding[rows])


def cell_number(cell: Any) -> tuple[float, float] | None:
    """The value and its rounding; NaN if the cell is blank, and None if it is no number."""
    cell = tidy(cell)
    if cell is None or (isinstance(cell, str) and cell.casefold() in _BLANKS):
        return np.nan, np.nan
    if isinstance(cell, str):
        text = _ORNAMENTS.sub("", cell)
        text = re.sub("[, ]", "", text) if _THOUSANDS.fullmatch(text) else text
        value = np.inf if text.casefold() == "inf" else numeral(text)
        if value is None:
            return None
        if cell.startswith("<"):
            return value / 2, value / 2
        if "." in text and "e" not in text.lower():  # text keeps its trailing zeros
            return value, 0.5 * 10.0 ** -len(text.partition(".")[2])
    elif isinstance(cell, bool) or not (
        isinstance(cell, Real) or hasattr(cell, "as_integer_ratio")
    ):
        return None
    else:
        value = 0.0 if cell == _XPORT_ZERO else float(cell)
    return value, rounding(value)


def read_column(cells: Any, name: Any, labels: Any) -> Column:
    found = []
    for cell, label in zip(cells, labels, strict=True):
        number = cell_number(cell)
        if number is None:
            raise TypeError(
                f"the table's column {shown(name)} has {shown(cell)} in the row {shown(label)}, "
                f"which is not a number{why_no_number(tidy(cell))}"
            )
        found.append(number)
    values, roundings = np.array(found, float).reshape(-1, 2).T
    return Column(values, roundings)


def checked(column: Column, name: Any, rule: checks.Rule, scale: float = 0.0) -> Column:
    """A null effect can compute as just below 0, beside the largest value or `scale`."""
    values = column.values
    noise = 1e-10 * np.max(np.abs(values), where=np.isfinite(values), initial=scale)
    values = np.where((values < 0) & (values >= -noise), 0.0, values)
    checks.numbers(f"the table's column {shown(name)}", values, rule, missing=True)
    return Column(values, column.rounding)


def _is_number(cell: Any) -> bool:
    number = cell_number(cell)
    return number is not None and not np.isnan(number[0])


class Sheet:
    """Titles, notes, blank rows and repeated headings are left out; `positions` has the rest."""

    def __init__(self, table: pd.DataFrame):
        self.attrs = table.attrs
        index = table.index.to_frame().to_numpy(dtype=object)
        cells = np.hstack([index, table.to_numpy(dtype=object)])
        self.headings, start = _header([*table.index.names, *table.columns], cells)
        self._meanings = [meaning(text) for text in self.headings]
        self.positions = self._rows_of_numbers(cells, start)
        self._cells = cells[self.positions]
        label_column = self._label_column(index.shape[1])
        self.labels = [tidy(label) for label in self._cells[:, label_column]]
        self.responses = None
        if index.shape[1] == 2 and label_column == 1 and not start:
            self.responses = list(self._cells[:, 0])

    def _places(self, wanted: str) -> list[int]:
        return [j for j, found in enumerate(self._meanings) if found == wanted]

    def _rows_of_numbers(self, cells: Array, start: int) -> Array:
        places = [j for name in _STATISTICS for j in self._places(name)]
        rows, below_r_square = [], False
        for i in range(start, len(cells)):
            if any(_is_number(cell) for cell in cells[i, places]):
                rows += [] if below_r_square else [i]
                below_r_square = False
            elif _is_header(cells[i]):
                self._check_same_layout(cells[i], places)
            elif any(key(cell) == "rsquare" for cell in cells[i]):  # between SAS's two tables
                below_r_square = True
        return np.array(rows, dtype=int)

    def _check_same_layout(self, header: Array, places: list[int]) -> None:
        if any(
            tidy(header[j]) is not None and meaning(header[j]) != self._meanings[j] for j in places
        ):
            raise ValueError(
                "the frame holds several tables whose columns are in different places; "
                "put their rows under one header"
            )

    def _label_column(self, index_levels: int) -> int:
        """A column headed Source, or else the index or the first column that holds text."""
        candidates = [*reversed(range(index_levels)), *range(index_levels, len(self.headings))]
        texts = [
            j
            for j in candidates
            if self._meanings[j] in (None, "label")
            and any(cell_number(cell) is None for cell in self._cells[:, j])
        ]
        headed = [j for j in texts if self._meanings[j] == "label"]
        return (headed or texts or [index_levels - 1])[0]

    def take(self, rows: Array) -> "Sheet":
        part = copy.copy(self)
        part._cells, part.positions = self._cells[rows], self.positions[rows]
        part.labels, part.responses = [self.labels[i] for i in rows], None
        return part

    def has(self, *wanted: str) -> bool:
        return all(name in self._meanings for name in wanted)

    def is_filled(self, wanted: str) -> bool:
        return any(tidy(cell) is not None for cell in self._cells[:, self._places(wanted)].flat)

    def heading(self, wanted: str) -> Any:
        return self.headings[self._places(wanted)[0]]

    def column(self, wanted: str, rule: checks.Rule = checks.NOT_NEGATIVE) -> Column:
        """All NaN if there is none. Tables that were stacked may each have a column for it."""
        merged = Column(*np.full((2, len(self.labels)), np.nan))
        for j in self._places(wanted):
            name = self.headings[j]
            found = read_column(self._cells[:, j], name, self.labels)
            found = checked(found, name, rule, scale=10.0 if wanted == "F" else 0.0)
            if (np.abs(found.values - merged.values) > 0).any():
                raise ValueError(
                    f"the table's columns {shown(self.heading(wanted))} and {shown(name)} hold "
                    "the same quantity, and differ; drop one of them"
                )
            merged = Column(*np.where(np.isnan(found.values), merged, found))
        return merged


def _is_header(row: Any) -> bool:
    meanings = {meaning(cell) for cell in row}
    return bool(meanings & {"df", "df_resid"}) and len(meanings & set(_STATISTICS)) > 1


def _header(names: list[Any], cells: Array) -> tuple[list[Any], int]:
    """The headings, and the first row below them. A spreadsheet may have a title above them."""
    if not _is_header(names):
        for i, row in enumerate(cells[:_MOST_TITLE_ROWS]):
            if _is_header(row):
                return [tidy(cell) for cell in row], i + 1
    return names, 0
