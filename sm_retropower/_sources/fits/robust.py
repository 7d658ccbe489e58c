"""Wald tests from a fit's own robust or clustered covariance, as `fit.f_test` makes them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._hypotheses.model import LinearModel
from ..._hypotheses.span import Hypothesis
from .inference import Test
from .matrices import Matrices


@dataclass(frozen=True)
class Robust:
    model: LinearModel
    covariance: Array  # of the coefficients
    negligible: float  # a variance that is rounding, beside the classical one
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
        functions = hypothesis.basis.T @ self.model.x
        covariance = functions @ self.covariance @ functions.T
        usable = hypothesis.df and np.isfinite(covariance).all()
        if not usable or np.linalg.eigvalsh(covariance)[0] < self.negligible:
            return Test(np.nan, self.df_denom, self.df_step)
        departure = self.model.departure(hypothesis)[:, 0]
        f = departure @ np.linalg.solve(covariance, departure) / hypothesis.df
        std_err = np.sqrt(covariance[0, 0])
        return Test(f, self.df_denom, self.df_step, departure=departure[0], std_err=std_err)


def robust_inference(results: Any, matrices: Matrices, classical_mse: float) -> Robust:
    model, rows = matrices.model, matrices.data.nobs
    if (
        getattr(results.model, "wnobs", len(matrices.data.y)) - results.df_resid
        < model.span.rank - 0.5
    ):
        raise ValueError(
            "the fit lost a rank, so its covariance is not that of the model; centre and rescale "
            "its covariates, and refit"
        )
    df_denom = float(getattr(results, "df_resid_inference", results.df_resid))
    clusters = _clusters(results)
    counts_clusters = hasattr(results, "df_resid_inference")
    method = f"Wald tests from the {matrices.data.kind} fit's {results.cov_type} covariance"
    return Robust(
        model,
        np.asarray(results.cov_params()),
        negligible=1e-10 * classical_mse,
        nobs=clusters or rows,
        df_denom=df_denom,
        # With df_correction=False the df count rows, so a cluster adds as many as it holds.
        df_step=rows / clusters if clusters and not counts_clusters else 1.0,
        method=method + ", with sizes in clusters" * bool(clusters),
    )


def _clusters(results: Any) -> float | None:
    """The number of clusters or panels; with two-way clustering, the smaller number."""
    if hasattr(results, "df_resid_inference"):
        return float(results.df_resid_inference + 1)
    groups = results.cov_kwds.get("groups")
    if groups is None:
        return None
    ways = np.asarray(groups).reshape(len(groups), -1).T
    return float(min(len(np.unique(way)) for way in ways))
