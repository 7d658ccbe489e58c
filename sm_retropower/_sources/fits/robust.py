"""Wald tests from a fit's own robust or clustered covariance, as `fit.f_test` makes them."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS

from ..._core.arrays import Array
from ..._hypotheses.model import LinearModel
from ..._hypotheses.span import Hypothesis
from .clusters import Clusters, read_clusters
from .inference import Test
from .matrices import Matrices
from .solution import lost_a_rank

_SINGULAR = "the fit's covariance is singular for {}, which has no Wald test and is NaN: there are "
_SINGULAR += "too few clusters for its df, or it is constant within them"
_ABSORBED = "{} compares clusters that have a fixed effect of their own, as the only cluster of an "
_ABSORBED += "arm does. The covariance cannot see how such clusters vary, so the test is NaN"


@dataclass(frozen=True)
class Robust:
    """Coefficients are in the model's orthonormal basis."""

    model: LinearModel
    covariance: Array
    negligible: float  # a variance that is rounding, beside the classical one
    absorbed: Array  # in its rows, the indicators of the clusters that the model fits exactly
    nobs: float
    df_denom: float
    df_step: float
    method: str
    mse: float = np.nan
    assumptions: str = (
        "Assumes that the fit's robust covariance is right, and that its Wald tests have F "
        "distributions, which needs many observations or clusters."
    )

    def test(self, hypothesis: Hypothesis) -> Test:
        untested = Test(np.nan, self.df_denom, self.df_step)
        if not hypothesis.df:
            return untested
        functions = self.model.functions(hypothesis)
        covariance = functions @ self.covariance @ functions.T
        if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] < self.negligible:
            return untested._replace(problem=_SINGULAR)
        if np.linalg.norm(self.absorbed @ functions.T) > 1e-6:
            return untested._replace(problem=_ABSORBED)
        departure = self.model.departure(hypothesis)[:, 0]
        f = departure @ np.linalg.solve(covariance, departure) / hypothesis.df
        std_err = np.sqrt(covariance[0, 0])
        return Test(f, self.df_denom, self.df_step, departure=departure[0], std_err=std_err)


def robust_inference(results: Any, matrices: Matrices, classical_mse: float) -> Robust:
    model, data = matrices.model, matrices.data
    used = np.ones(len(data.y), dtype=bool) if data.counts is None else data.counts > 0
    to_basis = model.span.basis.T @ model.x
    covariance = np.asarray(results.cov_params())
    # statsmodels counts rows of weight 0, and can invert the rounding error of an aliased column.
    if not used.all() or lost_a_rank(results, model) or _inverts_rounding(results, model):
        results = _refitted(results, matrices, used)
        to_basis, covariance = np.eye(model.span.rank), np.asarray(results.cov_params())
    clusters = read_clusters(results)
    method = f"Wald tests from the {data.kind} fit's {results.cov_type} covariance"
    nobs, df_denom, df_step = data.nobs, float(results.df_resid), 1.0
    absorbed = np.empty((0, model.span.rank))
    if clusters is not None:
        nobs, method = clusters.size, f"{method}, with sizes in {clusters.noun}"
        if results.cov_kwds["adjust_df"]:
            df_denom = nobs - 1
        else:  # the df count rows, so a cluster adds as many as it holds
            df_step = data.nobs / nobs
        if clusters.noun == "clusters":
            absorbed = absorbed_clusters(matrices, clusters, used)
    return Robust(
        model,
        to_basis @ covariance @ to_basis.T,
        negligible=1e-10 * classical_mse,
        absorbed=absorbed,
        nobs=nobs,
        df_denom=df_denom,
        df_step=df_step,
        method=method,
    )


def absorbed_clusters(matrices: Matrices, clusters: Clusters, used: Array) -> Array:
    """A cluster's residuals add up to 0 if its indicator lies in the model, whatever its mean."""
    basis, ones = matrices.whitened_basis()[used], matrices.whitened_ones()[used]
    totals = np.array([np.bincount(clusters.codes, ones * column) for column in basis.T]).T
    indicators: Array = totals / np.sqrt(np.bincount(clusters.codes, ones**2))[:, None]
    in_model: Array = (indicators**2).sum(axis=1) > 1 - 1e-9
    return indicators[in_model]


def _inverts_rounding(results: Any, model: LinearModel) -> bool:
    if not model.span.aliased.size:
        return False
    inverse = np.abs(np.asarray(results.normalized_cov_params)).max()
    return not inverse * np.abs(model.x).max() ** 2 < 1e14


def _refitted(results: Any, matrices: Matrices, used: Array) -> Any:
    """The same fit and covariance, from the rows that are used and the orthonormal basis."""
    source, given = results.model, results.cov_kwds
    options = {k: given[k] for k in ("maxlags", "weights_func", "use_correction") if k in given}
    options |= {
        k: np.asarray(given[k])[used] for k in ("groups", "time") if given.get(k) is not None
    }
    if "groups" in options or "time" in options:
        options["df_correction"] = given["adjust_df"]
    x, y = matrices.in_basis()[used], matrices.data.y[used]
    if matrices.data.kind != "GLM":
        return OLS(y, x).fit(cov_type=results.cov_type, cov_kwds=options)
    weights = {"var_weights": source.var_weights[used], "freq_weights": source.freq_weights[used]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the user's own fit gave them
        refit = GLM(y, x, copy.copy(source.family), **weights)
        return refit.fit(cov_type=results.cov_type, cov_kwds=options)
