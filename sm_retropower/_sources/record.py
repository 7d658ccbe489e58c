"""The effects table as arrays: what every source becomes, and every answer starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.arrays import Array, flatten
from .._core.distributions import f_pvalue

COLUMNS = ["sum_sq", "df_num", "df_denom", "mse", "nobs", "df_step", "F", "pvalue"]


@dataclass(frozen=True)
class Effects:
    terms: list[Any]
    responses: list[Any] | None
    sum_sq: Array
    df_num: Array
    df_denom: Array
    mse: Array
    nobs: Array
    df_step: Array
    F: Array
    pvalue: Array
    origin: str  # one sentence on where the tests come from, for the summary

    @property
    def testable_df(self) -> Array:
        """`df_num`, with NaN for a term that has no df."""
        return np.where(self.df_num > 0, self.df_num, np.nan)

    def table(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        return term_table(self.terms, self.responses, columns)


def term_table(
    terms: list[Any], responses: list[Any] | None, columns: Mapping[str, Array]
) -> pd.DataFrame:
    """Float columns under the index `term`, or `response, term`."""
    index: pd.Index[Any] = pd.Index(terms, name="term", tupleize_cols=False)
    if responses is not None:
        outer = pd.Index(responses, name="response", tupleize_cols=False)
        # Levels in order of appearance keep the index sorted, so .loc gives no pandas warning.
        pairs: Any = outer.factorize(), index.factorize()
        codes, levels = zip(*pairs, strict=True)
        index = pd.MultiIndex(levels=levels, codes=codes, names=["response", "term"])
    header = _header(tuple(columns)).copy(deep=True)
    return pd.DataFrame(np.array(list(columns.values())).T, index, header, copy=False)


@cache
def _header(names: tuple[str, ...]) -> "pd.Index[Any]":
    """Making an index of strings costs more than all the sums of squares of a small model."""
    return pd.Index(names)


def make_effects(
    terms: Sequence[Any],
    *,
    sum_sq: ArrayLike = np.nan,
    df_num: ArrayLike,
    df_denom: ArrayLike,
    mse: ArrayLike = np.nan,
    nobs: ArrayLike,
    df_step: ArrayLike = 1.0,
    f: ArrayLike = np.nan,
    origin: str,
    responses: list[Any] | None = None,
) -> Effects:
    """Fill in F and p. `f` is used where there is no sum of squares."""
    if not len(terms):
        raise ValueError("there is no term to test; add a term to the model, or pass contrasts=")
    _, (sum_sq, u, v, mse, nobs, step, f, _) = flatten(
        sum_sq, df_num, df_denom, mse, nobs, df_step, f, np.empty(len(terms))
    )
    testable = np.where(u > 0, u, np.nan)
    from_ss = sum_sq / testable / mse
    f = np.where(np.isnan(from_ss) & (u > 0), f, from_ss)
    pvalue = f_pvalue(f, testable, v)
    return Effects(list(terms), responses, sum_sq, u, v, mse, nobs, step, f, pvalue, origin)


def stack_responses(parts: Mapping[Any, Effects]) -> Effects:
    """Several responses' tables, one below the other."""
    return Effects(
        terms=[term for part in parts.values() for term in part.terms],
        responses=[name for name, part in parts.items() for _ in part.terms],
        origin=" ".join(dict.fromkeys(part.origin for part in parts.values())),
        **{c: np.concatenate([getattr(part, c) for part in parts.values()]) for c in COLUMNS},
    )
