"""Which rows of an ANOVA table are tests, and which are its error, intercept, model and totals."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .headings import key
from .sheet import Column

_ERROR = re.compile(r"(residuals?|resid|errors?|residualerror|within(groups?|cells?)?)\d?")
_INTERCEPTS = ("intercept", "constant", "constante", "konstanterterm", "intersección", "intercetta")
_CORRECTED_TOTALS = ("correctedtotal", "ctotal", "totalcorrected")
_TOTALS = ("total", "totals", "grandtotal", "uncorrectedtotal", *_CORRECTED_TOTALS)
_MODELS = ("model", "regression", "wholemodel")
_PARTS_OF_ERROR = ("lackoffit", "pureerror")


class Roles(NamedTuple):
    tests: Array
    errors: Array
    nobs: float | None  # as the rows for the model or the totals show it


def is_intercept(label: Any) -> bool:
    """R's name counts with a note beside it too. "1" is formulaic's."""
    has_note = "(Intercept)" in str(label) and ":" not in str(label)
    return key(label) in _INTERCEPTS or has_note or label == "1"


def row_roles(labels: list[Any], df: Array, sum_sq: Column, f: Array) -> Roles:
    """A label alone decides little, since a predictor can be called Error, Model or Total."""
    keys, rows = [key(label) for label in labels], range(len(labels))
    errors = [
        i
        for i in rows
        if np.isnan(f[i])
        and (_ERROR.fullmatch(keys[i]) or re.match(r"(?i)error ?\(", str(labels[i])))
    ]
    if np.isnan(f).all() and len(errors) == 2 and keys[errors[0]][:5] != keys[errors[1]][:5]:
        errors = errors[1:]  # a predictor called Error, above the Residual row
    if not errors:
        raise ValueError(
            "the table has no 'Residual' row; pass the whole table, or add a row called 'Error' "
            "with the error's df and sum of squares"
        )
    intercepts = [i for i in rows if is_intercept(labels[i]) and df[i] == 1]
    rest = [i for i in rows if i not in errors + intercepts and keys[i] not in _PARTS_OF_ERROR]
    table = _Table(labels, keys, df, sum_sq, errors[-1])
    totals = table.totals(rest, untested=[i for i in rest if np.isnan(f[i])])
    rest = [i for i in rest if i not in totals]
    model = table.model(rest, totals)
    tests = [i for i in rest if i != model]
    nobs = table.nobs(tests, model, totals, bool(intercepts)) if len(errors) == 1 else None
    return Roles(np.array(tests, dtype=int), np.array(errors), nobs)


class _Table(NamedTuple):
    labels: list[Any]
    keys: list[str]
    df: Array
    sum_sq: Column
    error: int

    def adds_up(self, parts: list[int], whole: int) -> bool:
        values, roundings = self.sum_sq
        slack = roundings[[*parts, whole]].sum() + 1e-9 * values[whole]
        same_df = self.df[parts].sum() == self.df[whole]
        return bool(same_df and abs(values[parts].sum() - values[whole]) <= slack)

    def completes(self, model: int, total: int) -> bool:
        """Whether a row and the error make up a total; in df alone, if an SS is missing."""
        if np.isnan(self.sum_sq.values[[model, self.error, total]]).any():
            return bool(self.df[model] + self.df[self.error] == self.df[total])
        return self.adds_up([model, self.error], total)

    def totals(self, rest: list[int], untested: list[int]) -> list[int]:
        """By their labels or, in another language, because they add up."""
        named = [
            i
            for i in untested
            if self.keys[i] in _TOTALS and (i > self.error or self.df[i] > self.df[self.error])
        ]
        others = [i for i in rest if i not in named]
        summed = [
            i
            for i in untested
            if i in others
            and self.df[i] > self.df[self.error]
            and (
                any(self.completes(j, i) for j in others)
                or self.adds_up([*(j for j in others if j != i), self.error], i)
            )
        ]
        # SPSS also prints the total about zero, which has one more df.
        uncorrected = [
            i
            for i in untested
            for j in named + summed
            if self.df[i] == self.df[j] + 1 and not self.sum_sq.values[i] < self.sum_sq.values[j]
        ]
        # Among rows with an F, one without that has the df of any test and the error together.
        tested = [i for i in rest if i not in untested]
        least = self.df[self.error] + np.nanmax(self.df[tested], initial=1)
        large = [i for i in untested if tested and self.df[i] >= least]
        return sorted({*named, *summed, *uncorrected, *large})

    def model(self, rest: list[int], totals: list[int]) -> int | None:
        """The row that sums up the other tests. If there are no others, it is the test."""
        if len(rest) < 2:
            return None
        named = [i for i in rest if self.keys[i] in ("correctedmodel", *_MODELS)]
        for i in [*named, *rest]:
            if self.keys[i] == "correctedmodel":
                return i
            if any(self.completes(i, total) for total in totals) and self.df[i]:
                return i
        for i in rest if totals else named:
            others = [j for j in rest if j != i]
            # Other programs' tables have such a row, and call their error Error. In unbalanced data
            # only the df add up. R's and statsmodels' have none, but may have a factor `model`.
            is_factor = any(str(self.labels[i]) in str(self.labels[j]) for j in others)
            by_df = len(others) > 1 and self.df[i] == self.df[others].sum() and not totals
            if (
                not is_factor
                and (i in named or len(others) > 1)
                and (self.adds_up(others, i) or (by_df and self.keys[self.error] == "error"))
            ):
                return i
        return None

    def nobs(
        self, tests: list[int], model: int | None, totals: list[int], has_intercept: bool
    ) -> float | None:
        totals = [i for i in totals if self.df[i] > self.df[self.error]]
        corrected = [i for i in totals if self.keys[i] in _CORRECTED_TOTALS]
        if corrected or len(totals) > 1:
            return float(self.df[corrected or totals].min() + 1)
        if totals:
            total = totals[0]
            explained = np.nansum(self.df[tests]) if model is None else self.df[model]
            beyond = self.df[total] - explained - self.df[self.error]
            about_zero = (
                self.keys[total] == "uncorrectedtotal"
                or beyond == 1
                or (has_intercept and beyond > 0)
            )
            return float(self.df[total] + (not about_zero))
        if model is not None and not np.isnan(self.df[model]):
            return float(self.df[model] + self.df[self.error] + 1)
        return None
