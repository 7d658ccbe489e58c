"""Estimates of variance components by REML or ML, for a batch of data sets at once.

The parameters φ are the entries of each component's Cholesky factor, so that no variance can be
negative. One that is estimated at 0 then drops out of Satterthwaite's df, as in R's lmerTest.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from .gls import Gls, Stratum, Uncertainty, gls, of_problems, trace_products, uncertainty

_MOST_STEPS = 200
# Responses are scaled to a variance near 1. This much residual variance keeps V invertible.
_FLOOR = 1e-12


def entries(size: int) -> list[tuple[int, int]]:
    """The order in which a component's variances and covariances are listed in θ."""
    return [(i, j) for i in range(size) for j in range(i + 1)]


def variances_of(covariances: Sequence[Array]) -> Array:
    return np.array([matrix[entry] for matrix in covariances for entry in entries(len(matrix))])


def component_parts(z: Array, same_level: Array | float = 1.0) -> list[Array]:
    """The Gₖ of one component, whose effects multiply the last axis of `z`."""
    parts = []
    for i, j in entries(z.shape[-1]):
        outer = z[..., :, None, i] * z[..., None, :, j] * same_level
        parts.append(outer if i == j else outer + outer.swapaxes(-1, -2))
    return parts


class Cholesky:
    """θ as quadratic forms in φ, for components of the given sizes. The last is the residual.

    With `diagonal`, the covariances within a component are held at 0.
    """

    def __init__(self, sizes: Sequence[int], diagonal: bool = False):
        self.sizes = list(sizes)
        places = [(c, i, j) for c, size in enumerate(sizes) for i, j in entries(size)]
        self.forms = np.zeros((len(places),) * 3)
        for k, (c, i, j) in enumerate(places):
            for m in range(j + 1):
                first, second = places.index((c, i, m)), places.index((c, j, m))
                self.forms[k, first, second] += 0.5
                self.forms[k, second, first] += 0.5
        self._free = [k for k, (_, i, j) in enumerate(places) if i == j or not diagonal]
        self.forms = self.forms[:, self._free][:, :, self._free]

    def jacobian(self, phi: Array) -> Array:
        jacobian: Array = 2 * np.einsum("kij,pj->pki", self.forms, phi)
        return jacobian

    def theta(self, phi: Array) -> Array:
        theta: Array = np.einsum("pki,pi->pk", self.jacobian(phi), phi) / 2
        theta[:, -1] += _FLOOR
        return theta

    def start(self, covariances: Sequence[Array]) -> Array:
        """φ near these covariances but off the boundary, where the gradient would be 0."""
        lift = 1e-3 * covariances[-1].item()
        lifted = [
            matrix + (lift + 1e-9 * np.trace(matrix)) * np.eye(len(matrix))
            for matrix in covariances
        ]
        return variances_of([np.linalg.cholesky(matrix) for matrix in lifted])[self._free]

    def covariances(self, theta: Array) -> list[Array]:
        """The components' matrices, for one θ."""
        values, matrices = iter(theta), [np.empty((size, size)) for size in self.sizes]
        for matrix in matrices:
            for i, j in entries(len(matrix)):
                matrix[i, j] = matrix[j, i] = next(values)
        return matrices


class Deviance(Protocol):
    """What Newton's method needs of a batch of likelihoods."""

    def take(self, problems: Array) -> "Deviance": ...

    def deviance(self, theta: Array) -> Array: ...

    def derivatives(self, theta: Array) -> tuple[Gls, Array, Array]: ...


class Likelihood(NamedTuple):
    """`data` has, for a stratum with fixed effects, its responses: problems × B × d.

    For any other it has their sums of squares and products over its copies: problems × B × d × d.
    A stratum with B = 1 in `parts` and `copies` may have several blocks of x and responses.
    """

    strata: Sequence[Stratum]
    data: Sequence[Array]
    reml: bool

    def take(self, problems: Array) -> "Likelihood":
        strata = [stratum.take(problems) for stratum in self.strata]
        return Likelihood(strata, [of_problems(y, problems) for y in self.data], self.reml)

    def _fit(self, inverses: list[Array]) -> tuple[Array, Array, list[Array]]:
        """X'V⁻¹X, the coefficients, and each stratum's residuals."""
        fixed = [
            (s.x, s.x.swapaxes(-1, -2) @ inverse, y[..., None])
            for s, inverse, y in zip(self.strata, inverses, self.data, strict=True)
            if s.x is not None
        ]
        precision = np.sum([(w @ x).sum(axis=1) for x, w, _ in fixed], axis=0)
        beta = np.linalg.solve(
            precision, np.sum([(w @ y).sum(axis=1) for _, w, y in fixed], axis=0)
        )
        residuals = [
            y if s.x is None else y[..., None] - s.x @ beta[:, None]
            for s, y in zip(self.strata, self.data, strict=True)
        ]
        return precision, beta[..., 0], residuals

    def _inverses(self, theta: Array) -> list[Array]:
        return [np.linalg.inv(stratum.covariance(theta)) for stratum in self.strata]

    def coefficients(self, theta: Array) -> Array:
        return self._fit(self._inverses(theta))[1]

    def deviance(self, theta: Array) -> Array:
        inverses = self._inverses(theta)
        precision, _, residuals = self._fit(inverses)
        total: Array = np.linalg.slogdet(precision)[1] if self.reml else np.zeros(len(precision))
        for stratum, inverse, residual in zip(self.strata, inverses, residuals, strict=True):
            total -= (stratum.copies * np.linalg.slogdet(inverse)[1]).sum(axis=1)
            total += (inverse * _products(stratum, residual)).sum(axis=(1, 2, 3))
        return total

    def derivatives(self, theta: Array) -> tuple[Gls, Array, Array]:
        """The fit at θ, and the gradient and Hessian of the deviance there."""
        fit, inverses = gls(self.strata, theta), self._inverses(theta)
        gradient = (fit.reml_traces if self.reml else fit.ml_traces).copy()
        hessian = -(fit.reml_information if self.reml else fit.ml_information)
        shift = np.zeros(fit.slopes.shape[:3])  # X'V⁻¹GₖV⁻¹r, by which β moves with θₖ
        for stratum, ratio, inverse, residual in zip(
            self.strata, fit.ratios, inverses, self._fit(inverses)[2], strict=True
        ):
            applied = ratio @ (inverse @ _products(stratum, residual))[:, :, None]
            gradient -= np.trace(applied, axis1=-1, axis2=-2).sum(axis=1)
            hessian += 2 * trace_products(ratio, applied).sum(axis=1)
            if stratum.x is not None:
                shift += ((ratio @ (inverse @ residual)[:, :, None])[..., 0] @ stratum.x).sum(
                    axis=1
                )
        return fit, gradient, hessian - 2 * shift @ fit.covariance @ shift.swapaxes(1, 2)


def _products(stratum: Stratum, residual: Array) -> Array:
    return residual if stratum.x is None else residual @ residual.swapaxes(-1, -2)


class Curvature(NamedTuple):
    """The deviance near some φ."""

    fit: Gls
    jacobian: Array
    gradient: Array
    hessian: Array
    scale: Array  # the size of the Hessian's diagonal

    def observed(self) -> Uncertainty:
        known = uncertainty(self.hessian, self.scale, self.jacobian)
        # A flat direction is a ridge, not a gap.
        return known._replace(unknown=np.zeros_like(known.unknown))

    def expected_by_ml(self) -> Uncertainty:
        """From the expected ML information, in the directions that stay off the boundary."""
        information = self.jacobian.swapaxes(1, 2) @ self.fit.ml_information @ self.jacobian
        known = uncertainty(information, self.scale, self.jacobian)
        return known._replace(unknown=np.zeros_like(known.unknown))


def curvature(likelihood: Deviance, cholesky: Cholesky, phi: Array) -> Curvature:
    fit, gradient, hessian = likelihood.derivatives(cholesky.theta(phi))
    jacobian = cholesky.jacobian(phi)
    bend = 2 * np.einsum("pk,kij->pij", gradient, cholesky.forms)
    expected = np.einsum("pki,pkl,pli->pi", jacobian, fit.ml_information, jacobian)
    return Curvature(
        fit,
        jacobian,
        gradient=np.einsum("pk,pki->pi", gradient, jacobian),
        hessian=jacobian.swapaxes(1, 2) @ hessian @ jacobian + bend,
        scale=expected + np.abs(np.diagonal(bend, axis1=1, axis2=2)) + 1e-30,
    )


def estimate(likelihood: Deviance, cholesky: Cholesky, start: Array) -> tuple[Array, Array]:
    """φ at the least deviance near each start, by Newton's method, and whether it was reached."""
    phi, rows = start.copy(), np.arange(len(start))
    deviance = likelihood.deviance(cholesky.theta(phi))
    for _ in range(_MOST_STEPS):
        step, gain = _newton_step(curvature(likelihood.take(rows), cholesky, phi[rows]))
        # Close to the minimum, rounding hides the gain, and the whole step is safe.
        phi[rows[gain < 1e-9]] += step[gain < 1e-9]
        rows, step = rows[gain >= 1e-9], step[gain >= 1e-9]
        trying = np.arange(rows.size)
        for length in 0.5 ** np.arange(40):
            if not trying.size:
                break
            at = rows[trying]
            trial = phi[at] + length * step[trying]
            found = likelihood.take(at).deviance(cholesky.theta(trial))
            better = found < deviance[at]
            phi[at[better]], deviance[at[better]] = trial[better], found[better]
            trying = trying[~better]
        rows = np.delete(rows, trying)  # no step helps these: they are at the minimum to rounding
        if not rows.size:
            break
    return phi, ~np.isin(np.arange(len(phi)), rows)


def _newton_step(here: Curvature) -> tuple[Array, Array]:
    """The step, which goes downhill even where the deviance curves down, and its expected gain."""
    root = np.sqrt(here.scale)
    bend, axes = np.linalg.eigh(here.hessian / root[:, :, None] / root[:, None])
    slope = np.einsum("pi,pij->pj", here.gradient / root, axes)
    distance = slope / np.maximum(np.abs(bend), 1e-6)
    # On a saddle, such as a variance of 0 that should be larger, move off it.
    distance = np.where(
        (bend < -1e-4) & (np.abs(distance) < 0.1), np.copysign(0.1, slope), distance
    )
    gain = (slope * distance).sum(axis=1) + (np.maximum(-bend, 0) * distance**2).sum(axis=1)
    return -np.einsum("pij,pj->pi", axes, distance) / root, gain
