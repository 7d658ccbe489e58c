"""A statsmodels fit, checked and reduced to a LinearModel.

Everything comes from the matrices that the model holds. The data frame that it points to is the
caller's own, and may have been edited since, so it is never read.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._hypotheses.compress import compress
from ..._hypotheses.contrasts import Contrast
from ..._hypotheses.layout import Layout
from ..._hypotheses.model import LinearModel, noise_scale
from ..._hypotheses.span import TOLERANCE
from ..._hypotheses.sums_of_squares import term_hypotheses, warn_about_terms
from ..._warnings import warn
from ..._wording import joined
from ..contrast_specs import read_contrasts
from ..model_terms import spec_layout
from ..record import Effects, make_effects
from .column_groups import UNGROUPED, array_layout

_SUPPORTED = "OLS, WLS, GLS and Gaussian identity-link GLM fits"


def statsmodels_class(value: Any) -> str | None:
    """The name of the nearest statsmodels class. (GEE, for one, is a subclass of GLM.)"""
    own = (kind for kind in type(value).__mro__ if kind.__module__.startswith("statsmodels."))
    return next((kind.__name__ for kind in own), None)


@dataclass(frozen=True)
class FitData:
    """A fit's rows. `x` and `y` are whitened once multiplied by any `root_weights`."""

    kind: str
    x: Array
    y: Array
    root_weights: Array | None
    counts: Array | None  # how many observations each row stands for, if not 1 each
    equal_variances: bool

    @property
    def nobs(self) -> float:
        return float(len(self.y) if self.counts is None else self.counts.sum())


@dataclass(frozen=True)
class Fit:
    results: Any
    data: FitData
    model: LinearModel
    names: list[str]
    df_denom: float
    mse: float
    has_formula: bool

    def column(self, name: str) -> Array | None:
        exog: Array = self.results.model.exog
        return exog[:, self.names.index(name)] if name in self.names else None

    def column_means(self) -> Array:
        exog, counts = self.results.model.exog, self.data.counts
        return np.asarray(exog.mean(axis=0) if counts is None else counts @ exog / counts.sum())

    def contrasts(self, contrasts: Any) -> dict[str, Contrast]:
        if contrasts is None:
            return {}
        return read_contrasts(self.model, contrasts, self.names, self.column_means())


def read_fit(results: Any, terms: Any = None) -> Fit:
    data = _fit_data(results)
    source = results.model.data
    spec = getattr(source, "model_spec", None) or getattr(source, "design_info", None)
    names = list(results.model.exog_names)[: data.x.shape[1]]
    if spec is not None and terms is not None:
        raise ValueError(
            "terms= groups the columns of a fit made from arrays; this fit has a formula. "
            "Use contrasts= for a joint test"
        )
    layout: Layout = (
        array_layout(names, results.model.exog, terms) if spec is None else spec_layout(spec, names)
    )
    with np.errstate(invalid="ignore"):
        triangle = compress([data.x, data.y[:, None]], layout.intercept, data.root_weights)
    if not np.isfinite(triangle).all():
        where = "predictors have" if np.isfinite(data.y).all() else "response has"
        raise ValueError(f"the fit's {where} NaN or inf, as from log(0); drop those rows and refit")
    model = LinearModel(
        layout, triangle[:, :-1], triangle[:, -1:], centred=layout.intercept is not None
    )
    df_denom = data.nobs - model.span.rank
    _check_error_term(results, data, model, df_denom)
    _check_coefficients(results, data, model)
    if getattr(results, "cov_type", "nonrobust") != "nonrobust":
        warn(
            f"the fit has cov_type={results.cov_type!r}, but sums of squares give the classical F "
            "tests, which are used here. For a robust F, pass fit.f_test's to ftest_power"
        )
    mse = float(model.residual_ss[0]) / df_denom
    return Fit(results, data, model, list(map(str, names)), df_denom, mse, spec is not None)


def fit_effects(fit: Fit, typ: int, contrasts: Any = None, order: Any = None) -> Effects:
    if order is not None and any(term.name == UNGROUPED for term in fit.model.layout.terms):
        raise ValueError("order= needs every column to be in a term; add the others to terms=")
    hypotheses = term_hypotheses(fit.model, typ, order)
    hypotheses.pop(UNGROUPED, None)
    warn_about_terms(fit.model, typ, hypotheses, fit.column, outside=False)
    hypotheses |= {name: found.hypothesis for name, found in fit.contrasts(contrasts).items()}
    origin = f"Type {'I' * typ} sums of squares of the {fit.data.kind} fit."
    for name, terms in fit.model.layout.tested_at_zero().items() if typ == 3 else ():
        origin += f" The test of {joined(terms)} is at {name} = 0."
    return make_effects(
        list(hypotheses),
        sum_sq=[fit.model.sum_sq(hypothesis)[0] for hypothesis in hypotheses.values()],
        df_num=[hypothesis.df for hypothesis in hypotheses.values()],
        df_denom=fit.df_denom,
        mse=fit.mse,
        nobs=fit.data.nobs,
        origin=origin,
    )


def _fit_data(results: Any) -> FitData:
    model, kind = results.model, _supported_kind(results)
    if kind == "GLM":
        x, y = model.exog, model.endog
    else:
        x, y = model.wexog, model.wendog
    if x is None or y is None or model.exog is None:
        raise ValueError("the fit has lost its matrices to remove_data(); fit the model again")
    if np.ndim(y) != 1:
        raise ValueError("the fit has several responses; pass a dict with one fit for each")
    if kind == "GLM":
        offset = getattr(model, "offset", None)
        weights, frequencies = np.asarray(model.var_weights), np.asarray(model.freq_weights)
        counts = frequencies * (weights > 0)
        y = y if offset is None else y - offset
        root = np.sqrt(weights * frequencies)
        return FitData(kind, x, y, root, counts, bool((weights[weights > 0] == 1).all()))
    if kind == "WLS":
        weights = np.broadcast_to(model.weights, len(y))
        return FitData(kind, x, y, None, weights > 0, bool((weights[weights > 0] == 1).all()))
    return FitData(kind, x, y, None, None, kind == "OLS" or model.sigma is None)


def _supported_kind(results: Any) -> str:
    model = results.model
    kind = statsmodels_class(model) or type(model).__name__
    if kind not in ("OLS", "WLS", "GLS", "GLM"):
        raise TypeError(f"a {kind} fit has no exact F tests; the supported ones are {_SUPPORTED}")
    if kind == "GLM":
        family, link = type(model.family).__name__, type(model.family.link).__name__
        if family != "Gaussian" or link.lower() != "identity":
            raise TypeError(
                f"a {family} GLM with {link} link has no exact F tests; "
                f"the supported fits are {_SUPPORTED}"
            )
    if "Regularized" in type(results).__name__ or getattr(results, "regularized", False):
        raise TypeError(f"a regularized fit has no exact F tests; use .fit(), for {_SUPPORTED}")
    return kind


def _check_error_term(results: Any, data: FitData, model: LinearModel, df_denom: float) -> None:
    if df_denom <= 0:
        raise ValueError(
            f"the fit has no error df: {data.nobs:g} observations for {model.span.rank} "
            "parameters. Drop a term; or, if these are hypothesized means, use Design"
        )
    if model.residual_ss[0] == 0:
        endog = results.model.endog
        if np.ptp(endog) <= TOLERANCE * np.abs(endog).max():
            raise ValueError("the response is constant, so there is no variation to test")
        raise ValueError(
            "the model is a perfect fit: the error variance is 0, so no F test exists. "
            "If the responses are hypothesized means, use Design"
        )


def _check_coefficients(results: Any, data: FitData, model: LinearModel) -> None:
    """Notice when statsmodels' answer is not the least-squares answer for these matrices."""
    rank, rows = model.span.rank, getattr(results.model, "wnobs", len(data.y))
    fit_rank, constrained = rows - results.df_resid, hasattr(results, "constraints")
    if fit_rank < rank and not constrained:
        warn(
            f"the fit lost a rank: statsmodels found {fit_rank:g}, but the model has {rank}. "
            "A covariate far from zero or in extreme units does that; centre and rescale it. "
            "The numbers here are for the full model, and differ from the fit's own. (If a column "
            "instead repeats others up to rounding, as in float32, drop it.)"
        )
        return
    own, least = (results.deviance if data.kind == "GLM" else results.ssr), model.residual_ss[0]
    allowed = 1e-4 * np.sqrt(least) + 1e-9 * noise_scale(model.y, False)[0]
    if not abs(np.sqrt(own) - np.sqrt(least)) <= allowed or constrained:
        if constrained or np.linalg.cond(model.x) < 1e9:
            raise ValueError(
                "the fit's coefficients are not the least-squares solution for its data: it is "
                "constrained or did not converge, or its arrays were changed afterwards. Refit it"
            )
        warn(
            "statsmodels' coefficients for this ill-conditioned model are inaccurate. The numbers "
            "here come from the data, and differ from the fit's own"
        )
    elif fit_rank > rank:
        warn(
            f"the fit's df_resid allows for {fit_rank:g} parameters, but its matrix has rank "
            f"{rank}, which is used here. For absorbed effects, edit the table of effects(fit)"
        )
