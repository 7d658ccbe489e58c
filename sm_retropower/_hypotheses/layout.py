"""What each column of a model matrix means, whichever formula engine made it.

A column is a product: one function of each factor's level, times a *slope*, which is a product of
covariate columns (none for a column of factors alone). `Layout` records those functions. That is
enough to evaluate the model at any cell, and to recode it, without the user's data frame.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array

# (covariate name, which of its columns), sorted by name.
Slope = tuple[tuple[str, int], ...]


class Factor(NamedTuple):
    name: str  # the data column's name, or the expression if it is more than a column
    label: str  # as written in the formula
    levels: tuple[Any, ...]


class Coded(NamedTuple):
    """A factor with the coding that it has in some columns: a row for each level."""

    factor: Factor
    coding: Array


class Covariate(NamedTuple):
    name: str
    width: int
    transformed: bool = False


# The parts of a run of columns. The run is their product, the first part changing fastest.
Run = Sequence[Coded | Covariate]


class Term(NamedTuple):
    name: str
    factors: frozenset[int]  # positions in Layout.factors
    covariates: frozenset[str]


@dataclass(frozen=True)
class Columns:
    """Columns as products. Column j uses `functions[f][:, codes[j, f]]` of factor f."""

    functions: list[Array]  # column 0 of each is all ones
    codes: Array
    slope: Array  # positions in Layout.slopes

    def at(self, cells: dict[int, Array]) -> Array:
        """The product over the given factors, with a row for each of the given cells."""
        values = np.ones((1, len(self.slope)))
        for factor, levels in cells.items():
            values = values * self.functions[factor][levels][:, self.codes[:, factor]]
        return values


@dataclass(frozen=True)
class Layout:
    factors: list[Factor]
    terms: list[Term]  # in model order, without the intercept
    slopes: list[Slope]  # the first is ()
    columns: Columns
    intercept: int | None  # its column
    transformed: frozenset[str]  # covariates such as log(x)

    @property
    def has_constant(self) -> bool:
        """Whether an intercept or a factor's columns span the constant."""
        return bool((self.columns.slope == 0).any())

    def with_intercept(self) -> "Layout":
        """This layout with an intercept as one more, last column."""
        codes = np.vstack([self.columns.codes, np.zeros((1, len(self.factors)), dtype=int)])
        columns = replace(self.columns, codes=codes, slope=np.append(self.columns.slope, 0))
        return replace(self, columns=columns, intercept=len(self.columns.slope))

    def nesting(self) -> dict[int, frozenset[int]]:
        """For each nested factor, the factors that it never appears without."""
        together = {
            factor: frozenset.intersection(*(t.factors for t in self.terms if factor in t.factors))
            for factor in range(len(self.factors))
        }
        parents = {
            factor: frozenset(other for other in others if factor not in together[other])
            for factor, others in together.items()
        }
        return {factor: found for factor, found in parents.items() if found}

    def tested_at_zero(self) -> dict[str, list[str]]:
        """For each interacting covariate, the terms whose Type III test is where it is 0."""
        found: dict[str, dict[str, None]] = {}
        outers = [t for t in self.terms if t.covariates and len(t.covariates) + len(t.factors) > 1]
        for outer, inner in itertools.product(outers, self.terms):
            if inner.factors <= outer.factors and inner.covariates < outer.covariates:
                for name in sorted(outer.covariates - inner.covariates):
                    found.setdefault(name, {})[inner.name] = None
        return {name: list(terms) for name, terms in found.items()}


def build_layout(terms: Sequence[tuple[str, Sequence[Run]]]) -> Layout:
    """The layout of named terms whose columns follow each other. The intercept is one empty run."""
    coded = [part for _, runs in terms for run in runs for part in run if isinstance(part, Coded)]
    factors, position = _distinct_factors([part.factor for part in coded])
    functions = [[np.ones((len(factor.levels), 1))] for factor in factors]
    slopes: dict[Slope, int] = {(): 0}
    codes: list[list[int]] = []
    slope: list[int] = []
    found, intercept, transformed = [], None, set()
    for name, runs in terms:
        used, covariates = set(), set()
        for run in runs:
            choices: list[list[tuple[Any, int]]] = []
            for part in run:
                if isinstance(part, Covariate):
                    covariates.add(part.name)
                    if part.transformed:
                        transformed.add(part.name)
                    choices.append([(part.name, column) for column in range(part.width)])
                    continue
                f = position[part.factor.label]
                used.add(f)
                start = sum(block.shape[1] for block in functions[f])
                functions[f].append(_in_level_order(part, factors[f]))
                choices.append([(f, start + column) for column in range(part.coding.shape[1])])
            if not run:
                intercept = len(slope)
            for picks in itertools.product(*reversed(choices)):
                picked = dict(picks)
                codes.append([picked.pop(f, 0) for f in range(len(factors))])
                slope.append(slopes.setdefault(tuple(sorted(picked.items())), len(slopes)))
        if used or covariates:
            found.append(Term(name, frozenset(used), frozenset(covariates)))
    columns = Columns(
        [np.concatenate(blocks, axis=1) for blocks in functions],
        np.array(codes, dtype=int).reshape(len(slope), len(factors)),
        np.array(slope, dtype=int),
    )
    return Layout(factors, found, list(slopes), columns, intercept, frozenset(transformed))


def _distinct_factors(mentions: list[Factor]) -> tuple[list[Factor], dict[str, int]]:
    """`B` and `C(B, Sum)` are one factor, as long as they have the same levels."""
    distinct: dict[tuple[str, frozenset[Any]], tuple[int, Factor]] = {}
    position = {}
    for label, factor in {factor.label: factor for factor in mentions}.items():
        key = (factor.name, frozenset(factor.levels))
        position[label] = distinct.setdefault(key, (len(distinct), factor))[0]
    return [factor for _, factor in distinct.values()], position


def _in_level_order(part: Coded, factor: Factor) -> Array:
    if part.factor.levels == factor.levels:
        return part.coding
    return part.coding[[part.factor.levels.index(level) for level in factor.levels]]


def width(run: Run) -> int:
    return math.prod(p.width if isinstance(p, Covariate) else p.coding.shape[1] for p in run)
