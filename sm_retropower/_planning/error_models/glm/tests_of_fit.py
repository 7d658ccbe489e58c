"""A hypothesis about a GLM, tested on hypothesized means or on simulated responses alike."""

from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array
from ...._core.glm.likelihood import Glm
from ...._core.glm.scoring import Constraint, GlmFit, fit_glm


class GlmHypothesis(NamedTuple):
    """functions·β = values, in the model whose coefficients the columns of `larger` span."""

    functions: Array
    values: Array
    larger: Array


class Tested(NamedTuple):
    """By replicate, at a dispersion of 1."""

    departure: Array
    covariance: Array
    wald: Array
    deviance: Array  # its drop; NaN unless that was asked for


def covariance_of(fit: GlmFit) -> Array:
    """A direction without information, as under separation, gets a vast variance."""
    size = np.trace(fit.information, axis1=1, axis2=2)[:, None, None]
    ridge = (1e-15 * size + 1e-200) * np.eye(fit.information.shape[1])
    covariance: Array = np.linalg.inv(fit.information + ridge)
    return covariance


def run_test(
    full: GlmFit, y: Array, hypothesis: GlmHypothesis, lr: bool, tolerance: float
) -> Tested:
    functions, values, larger = hypothesis
    fit = full
    if larger.shape[0] > larger.shape[1]:
        glm: Glm = full.glm._replace(x=full.glm.x @ larger)
        fit = fit_glm(glm, y, start=full.coefficients @ larger, tolerance=tolerance)
        functions = functions @ larger
    departure = fit.coefficients @ functions.T - values
    covariance = functions @ covariance_of(fit) @ functions.T
    wald = (departure * np.linalg.solve(covariance, departure[..., None])[..., 0]).sum(axis=1)
    if not lr:
        return Tested(departure, covariance, wald, np.full(len(wald), np.nan))
    held = Constraint(functions, values)
    reduced = fit_glm(fit.glm, y, held, start=fit.coefficients, tolerance=tolerance)
    drop = np.where(reduced.converged, np.maximum(reduced.deviance - fit.deviance, 0), np.nan)
    return Tested(departure, covariance, wald, drop)
