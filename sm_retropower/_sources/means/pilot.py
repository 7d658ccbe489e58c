"""A pilot study's fit as the start of a design."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.distributions import f_pvalue
from ..._hypotheses.cells import Occupancy
from ..._hypotheses.layout import Factor
from ..._hypotheses.span import Hypothesis, Span
from ..._hypotheses.weights import level_position
from ..._warnings import warn
from ..._wording import listed, shown
from ..fits.inference import Fit
from ..fits.reloaded import check_levels
from ..model_terms import column_name
from ..typed_text import tidy
from .formula import Formula, Part, quoted
from .typed_means import as_frame

_MOST_CELLS = 100_000
_WEIGHT = "(cell size)"
ROBUST_PILOT = (
    "A Design takes the errors to be independent. For robust tests at other sizes, use "
    "power_details(fit, nobs=..., robust=True)"
)


class Pilot(NamedTuple):
    formula: Formula
    means: pd.DataFrame
    weights: str | None
    covariates: int
    sigma: float
    df: float


def read_pilot(fit: Fit, means: Any, weights: Any, contrasts: Any) -> Pilot:
    layout, model = fit.model.layout, fit.model
    _check_portable(fit)
    _check_contrasts(fit, contrasts)
    check_levels(fit.results.model, fit.matrices.spec, layout)
    if not isinstance(weights, str):
        raise TypeError(
            f"weights must be 'equal', 'observed' or a column of means, not {shown(weights)}"
        )
    response = column_name(fit.results.model.endog_names, ()) or str(fit.results.model.endog_names)
    if means is None:
        if weights not in ("equal", "observed"):
            raise ValueError(
                f"without means, weights must be 'equal' or 'observed'; got {weights!r}"
            )
        frame, scenarios = _fitted_means(fit, response, weights == "observed"), [response]
    else:
        frame = _own_means(fit, means, weights == "observed")
        others = [
            c for c in frame if c not in {weights, _WEIGHT, *(f.name for f in layout.factors)}
        ]
        scenarios = [response] if response in others else [str(name) for name in others]
        if not scenarios:
            raise ValueError(
                f"means needs a column of means, such as {response!r}, beside the factors"
            )
    parts = [Part.of_column(factor.label, factor.name) for factor in layout.factors]
    terms = [
        tuple(sorted((parts[f] for f in term.factors), key=lambda p: _place(p.label, term.name)))
        for term in layout.terms
        if term.factors
    ]
    factors = Span(model.span.columns[:, layout.columns.slope == 0])
    _warn_if_unbalanced(fit, factors)
    return Pilot(
        Formula(scenarios, [(), *terms]),
        frame,
        {"equal": None, "observed": _WEIGHT}.get(weights, weights),
        model.span.rank - factors.rank,
        float(np.sqrt(fit.inference.mse)),
        fit.inference.test(Hypothesis(model.x[:, :0])).df_denom,
    )


def _warn_if_unbalanced(fit: Fit, factors: Span) -> None:
    """A design takes covariates to be balanced over its cells, as randomization makes them."""
    model, nobs = fit.model, fit.matrices.data.nobs
    columns = np.flatnonzero(model.layout.columns.slope)
    x, constant = model.x[:, columns], Span(model.recoded_span.columns[:, :1]).basis
    total, left = (((x - q @ (q.T @ x)) ** 2).sum(axis=0) for q in (constant, factors.basis))
    u, v = max(factors.rank - 1, 1), nobs - factors.rank
    f = np.maximum(total - left, 0) / u / np.maximum(left / v, 1e-300)
    related = (f_pvalue(f, u, v) < 0.001) & (left < 0.8 * total) & np.isin(columns, model.span.kept)
    if related.any():
        names = [fit.matrices.names[j] for j in columns[related]]
        warn(
            f"the pilot's {listed(names)} differs between its "
            "cells, but a Design takes covariates to be balanced, which gives more power. Unless "
            "the main study is randomized, use power_details(fit, nobs=...)"
        )


def _place(label: str, term: str) -> int:
    return f":{term}:".find(f":{label}:")


def _check_portable(fit: Fit) -> None:
    layout = fit.model.layout
    mixed = [term.name for term in layout.terms if term.factors and term.covariates]
    for applies, cause in (
        (fit.matrices.spec is None, "it was fitted from arrays, so its factors are unknown"),
        (not layout.factors, "it has no factors, so it has no cells"),
        (bool(mixed), f"in {listed(mixed)} the effect of a factor depends on a covariate"),
        (not fit.matrices.data.equal_variances, "its weights or covariance leave it without one σ"),
    ):
        if applies:
            _refuse(cause)


def _refuse(cause: str) -> None:
    raise ValueError(
        f"this pilot cannot be carried over to a Design: {cause}. "
        "power_details(fit, nobs=...) gives its power at other sizes"
    )


def _check_contrasts(fit: Fit, contrasts: Any) -> None:
    """The design has the default coding, so its coefficients may not be the pilot's."""
    layout = fit.model.layout
    plain = all(f.label in (quoted(f.name), f"C({quoted(f.name)})") for f in layout.factors)
    if isinstance(contrasts, Mapping) and not (plain and layout.intercept is not None):
        for name, spec in contrasts.items():
            if not isinstance(spec, Mapping):
                raise ValueError(
                    f"contrast {name!r} is about coefficients, and the pilot's coding is not "
                    "carried over; give it as weights by factor, such as {'dose': [-1, 0, 1]}"
                )


def _level_column(fit: Fit, factor: Factor, codes: Any) -> "pd.Categorical":
    ordered = fit.matrices.categoricals().get(factor.name, False)
    return pd.Categorical.from_codes(codes, pd.Index(factor.levels, tupleize_cols=False), ordered)


def _observed_cells(fit: Fit) -> tuple[Array, Array]:
    """The cells that the pilot has, and their sizes, read back from its model matrix."""
    layout, recoding = fit.model.layout, fit.model.recoding
    levels = []
    for f in range(len(layout.factors)):
        term = next(term for term in layout.terms if f in term.factors)
        indicators, shape = recoding.indicators(term)
        level_of_cell = np.indices(shape)[1 + f].ravel()
        levels.append(fit.results.model.exog @ (recoding.from_model @ (indicators @ level_of_cell)))
    cells, rows = np.unique(np.rint(levels).astype(int).T, axis=0, return_inverse=True)
    sizes = np.bincount(rows.ravel(), fit.matrices.data.counts)
    return cells[sizes > 0], sizes[sizes > 0]


def _fitted_means(fit: Fit, response: str, observed: bool) -> pd.DataFrame:
    """At the covariates' means: for the pilot's cells, or for every cell that it can estimate."""
    model, layout = fit.model, fit.model.layout
    if observed:
        cells, sizes = _observed_cells(fit)
    elif (count := math.prod(len(factor.levels) for factor in layout.factors)) > _MOST_CELLS:
        raise ValueError(
            f"the pilot's factors have {count:,} combinations; pass weights='observed' to keep "
            "its own cells, or use power_details(fit, nobs=...)"
        )
    else:
        cells = np.argwhere(Occupancy(model).possible(set(range(len(layout.factors)))))
        sizes = np.ones(len(cells))
    slopes = np.ones(len(layout.columns.slope))
    # Covariates do not interact with factors here, so each of their columns has one mean.
    slopes[layout.columns.slope > 0] = fit.matrices.column_means()[layout.columns.slope > 0]
    functions = layout.columns.at(dict(enumerate(cells.T))) * slopes
    known = model.estimable(functions)
    if not known.any():
        _refuse("a covariate is aliased with its factors, so it has no adjusted means")
    frame = pd.DataFrame(
        {f.name: _level_column(fit, f, cells[known, i]) for i, f in enumerate(layout.factors)}
    )
    frame[response] = model.y[:, 0] @ model.estimators(functions[known])
    frame[_WEIGHT] = sizes[known]
    return frame


def _own_means(fit: Fit, means: Any, observed: bool) -> pd.DataFrame:
    """The user's means, with each factor's levels in the pilot's order."""
    frame, factors = as_frame(means).copy(), fit.model.layout.factors
    for factor in factors:
        if factor.name not in frame:
            raise ValueError(
                f"means needs a column for each of the pilot's factors, and lacks {factor.name!r}"
            )
        labels = [tidy(label) for label in frame[factor.name].astype(object)]
        codes = [-1 if label is None else level_position(label, factor) for label in labels]
        frame[factor.name] = _level_column(fit, factor, codes)
    if observed:
        cells, sizes = _observed_cells(fit)
        size_of = dict(zip(map(tuple, cells.tolist()), sizes, strict=True))
        rows = zip(*(frame[factor.name].cat.codes for factor in factors), strict=True)
        frame[_WEIGHT] = [np.nan if -1 in row else size_of.get(row, 0) for row in rows]
    return frame
