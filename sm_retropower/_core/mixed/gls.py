"""Generalized least squares under variance components, and Satterthwaite's df.

The data fall into independent blocks, each with the covariance V = Σ θₖGₖ. Everything is computed
for a batch of problems at once, along the first axis. There are K variances θ, and p coefficients.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Stratum(NamedTuple):
    """B blocks of d rows each. The first axis has length 1 if all problems share an array."""

    parts: Array  # the Gₖ: problems × B × K × d × d
    copies: Array  # how often each block occurs: problems × B
    x: Array | None = None  # problems × B × d × p; None if the blocks have mean 0

    def covariance(self, theta: Array) -> Array:
        covariance: Array = (theta[:, None, :, None, None] * self.parts).sum(axis=2)
        return covariance

    def take(self, problems: Array) -> "Stratum":
        x = None if self.x is None else of_problems(self.x, problems)
        return Stratum(of_problems(self.parts, problems), of_problems(self.copies, problems), x)


def of_problems(values: Array, problems: Array) -> Array:
    """Some problems' part of an array, or the whole of one that all problems share."""
    return values if len(values) == 1 else values[problems]


class Gls(NamedTuple):
    covariance: Array  # C = (X'V⁻¹X)⁻¹
    slopes: Array  # its derivative by each θₖ
    # The expected second derivatives of the deviance, and the first ones of its log determinants.
    ml_information: Array
    reml_information: Array
    ml_traces: Array
    reml_traces: Array
    # For each stratum, V⁻¹Gₖ and V⁻¹X.
    ratios: list[Array]
    weighted: list[Array | None]


def trace_products(first: Array, second: Array) -> Array:
    """tr AₖBₗ for two stacks of matrices, whose third axis from the end is k and l."""
    rows = first.reshape(*first.shape[:-2], -1)
    columns = second.swapaxes(-1, -2).reshape(*second.shape[:-2], -1)
    traces: Array = rows @ columns.swapaxes(-1, -2)
    return traces


def gls(strata: Sequence[Stratum], theta: Array) -> Gls:
    problems, count = theta.shape
    information, traces = np.zeros((problems, count, count)), np.zeros((problems, count))
    ratios: list[Array] = []
    weighted: list[Array | None] = []
    for stratum in strata:
        covariance, copies = stratum.covariance(theta), stratum.copies[..., None]
        ratio = np.linalg.solve(covariance[:, :, None], stratum.parts)
        information += (copies[..., None] * trace_products(ratio, ratio)).sum(axis=1)
        traces += (copies * np.trace(ratio, axis1=-1, axis2=-2)).sum(axis=1)
        ratios.append(ratio)
        weighted.append(None if stratum.x is None else np.linalg.solve(covariance, stratum.x))
    fixed = [(s, r, w) for s, r, w in zip(strata, ratios, weighted, strict=True) if w is not None]
    covariance = np.linalg.inv(sum((w.swapaxes(-1, -2) @ s.x).sum(axis=1) for s, _, w in fixed))
    # REML leaves out what the coefficients use up. With W = V⁻¹X, `spent` is C·W'GₖW.
    spent = np.zeros((problems, count, *covariance.shape[1:]))
    lost = np.zeros_like(information)
    for stratum, ratio, w in fixed:
        along = (stratum.parts @ w[:, :, None]).swapaxes(-1, -2)
        spent += covariance[:, None] @ (along @ w[:, :, None]).sum(axis=1).swapaxes(-1, -2)
        lost += 2 * trace_products(along, ratio @ (w @ covariance[:, None])[:, :, None]).sum(axis=1)
    return Gls(
        covariance,
        slopes=spent @ covariance[:, None],
        ml_information=information,
        reml_information=information - lost + trace_products(spent, spent),
        ml_traces=traces,
        reml_traces=traces - np.trace(spent, axis1=-1, axis2=-2),
        ratios=ratios,
        weighted=weighted,
    )


class Uncertainty(NamedTuple):
    """How well the variances are known."""

    covariance: Array  # of their estimates
    axes: Array  # in its columns, directions of θ that are estimated independently
    unknown: Array  # the same, with 0 for all but those about which there is no information


def uncertainty(hessian: Array, scale: Array, jacobian: Array | None = None) -> Uncertainty:
    """Twice the inverse Hessian of the deviance, wherever that is curved.

    `scale` is the size of its diagonal. With a `jacobian`, it is that of other parameters than θ.
    """
    root = np.sqrt(np.where(scale > 0, scale, 1))[:, :, None]
    curvature, directions = np.linalg.eigh(hessian / root / root.swapaxes(1, 2))
    curved = curvature[:, None] > 1e-9
    directions = directions / root if jacobian is None else jacobian @ (directions / root)
    inverse = np.where(curved, 2 / np.where(curved, curvature[:, None], 1), 0)
    covariance = (directions * inverse) @ directions.swapaxes(1, 2)
    return Uncertainty(covariance, directions, unknown=np.where(curved, 0, directions))


def expected_uncertainty(fit: Gls) -> Uncertainty:
    return uncertainty(fit.reml_information, np.diagonal(fit.ml_information, axis1=1, axis2=2))


def satterthwaite(variance: Array, gradient: Array, known: Uncertainty) -> Array:
    """2·variance²/Var(variance), for rows of gradients; NaN if the variance has no estimate."""
    spread = ((gradient @ known.covariance) * gradient).sum(axis=-1)
    unknown, whole = (np.abs(gradient @ axes).max(axis=-1) for axes in (known.unknown, known.axes))
    with np.errstate(divide="ignore"):
        return np.where(unknown > 1e-4 * whole, np.nan, 2 * variance**2 / spread)


def fai_cornelius(df: Array) -> Array:
    """One error df for independent t tests: that of the F with the mean of their squares."""
    if (np.abs(df - df[..., :1]) < 1e-9).all():
        return df[..., 0]
    heavy = (df <= 2).any(axis=-1)
    excess = (2 / np.where(df <= 2, 1, df - 2)).mean(axis=-1)  # the F's mean less 1
    with np.errstate(divide="ignore"):
        combined = np.where(heavy, 2, 2 + 2 / excess)
    return np.where(df.max(axis=-1) - df.min(axis=-1) < 1e-8, df.mean(axis=-1), combined)


class Wald(NamedTuple):
    covariance: Array  # of the functions' estimates
    df_denom: Array

    def statistic(self, departure: Array) -> Array:
        """u·F, or λ if the departures are the true ones."""
        solved = np.linalg.solve(self.covariance, departure[..., None])[..., 0]
        statistic: Array = (departure * solved).sum(axis=-1)
        return statistic


def independent_parts(fit: Gls, functions: Array, rows: Array | None) -> tuple[Array, Array]:
    """The variances of a test's independent estimates, and their gradients by θ.

    They depend a little on how the hypothesis is written: as `rows` times `functions`.
    """
    stated = functions
    if rows is not None and rows.size and len(functions) > 1:
        stated = np.linalg.qr(rows, mode="r") @ functions
    variance, axes = np.linalg.eigh(stated @ fit.covariance @ stated.T)
    independent = (axes.swapaxes(1, 2) @ stated)[:, None]
    return variance, ((independent @ fit.slopes) * independent).sum(axis=-1).swapaxes(1, 2)


def wald(fit: Gls, known: Uncertainty, functions: Array, rows: Array | None) -> Wald:
    df = fai_cornelius(satterthwaite(*independent_parts(fit, functions, rows), known))
    return Wald(functions @ fit.covariance @ functions.T, df)
