"""A study as a mixture of kinds of unit, whose information adds.

A subject who leaves after visit 2, a school of 75 pupils and a subject with other values of a
predictor are each one kind. If there are nₖ independent units of kind k, then

    X'V⁻¹X = Σ nₖ·Xₖ'Vₖ⁻¹Xₖ,

and the information about the variances adds in the same way. The nₖ need not be whole. So `gls` of
the kinds' shares describes one unit, and `at_size` carries that to any number of them.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .gls import Gls, Stratum, fai_cornelius, uncertainty


def kinds_of_unit(parts: Array, x: Array | None, numbers: Array) -> Stratum:
    """B kinds of d rows each. The arrays are those of a `Stratum`, for a single unit of each."""
    if x is None:
        return Stratum(parts, numbers)
    return Stratum(parts, numbers, x * np.sqrt(numbers)[..., None, None])


def stays(retention: Array) -> list[tuple[int, float]]:
    """Each number j of visits that some subjects stay for, with their share rⱼ − rⱼ₊₁.

    Those who are never seen are left out, so the shares add up to r₁.
    """
    shares = retention - np.append(retention[1:], 0)
    return [(j, share) for j, share in enumerate(shares.tolist(), 1) if share > 1e-14]


def leavers(parts: Array, x: Array, retention: Array, number: float) -> list[Stratum]:
    """`number` enrolled subjects, as one kind for each length of stay.

    `parts` (K × visits × visits) and `x` (visits × p) are those of one who stays to the end.
    """
    return [
        kinds_of_unit(
            parts[None, None, :, :j, :j], x[None, None, :j], np.full((1, 1), number * share)
        )
        for j, share in stays(retention)
    ]


def same_moments(draws: Array, probabilities: Array) -> Array:
    """A few matrices Xᵣ for which Σ Xᵣ'AXᵣ is the mean of X'AX over the draws, whatever A is.

    Information is such a mean, so these stand for any number of kinds that differ in X alone.
    """
    rows = draws.reshape(len(draws), -1) * np.sqrt(probabilities)[:, None]
    _, lengths, axes = np.linalg.svd(rows, full_matrices=False)
    kept = lengths > 1e-10 * lengths[0]
    few: Array = lengths[kept, None] * axes[kept]
    return few.reshape(-1, *draws.shape[1:])


def at_size(fit: Gls, factor: Array, problems: Array | slice = slice(None)) -> Gls:
    """The fits of some problems with `factor` times as many units of every kind.

    What the coefficients use up of the information about the variances does not grow with the
    study. A fit of one problem serves any number of factors. The strata's matrices are not kept.
    """
    for_matrices, for_rows = factor[:, None, None], factor[:, None]
    information, traces = fit.ml_information[problems], fit.ml_traces[problems]
    used_information = information - fit.reml_information[problems]
    used_traces = traces - fit.reml_traces[problems]
    return Gls(
        covariance=fit.covariance[problems] / for_matrices,
        slopes=fit.slopes[problems] / for_matrices[..., None],
        ml_information=information * for_matrices,
        reml_information=information * for_matrices - used_information,
        ml_traces=traces * for_rows,
        reml_traces=traces * for_rows - used_traces,
        ratios=[],
        weighted=[],
    )


class Growth(NamedTuple):
    """The REML information about θ, in directions where it is (factor − used) at any size."""

    axes: Array  # in its columns
    used: Array  # by the coefficients; inf in a direction about which no study has information


def growth_of(fit: Gls) -> Growth:
    known = uncertainty(fit.ml_information, np.diagonal(fit.ml_information, axis1=1, axis2=2))
    is_unknown = np.abs(known.unknown).max(axis=1) > 0
    information = ((fit.ml_information @ known.axes) * known.axes).sum(axis=1)
    white = known.axes / np.sqrt(np.where(is_unknown, 1, information))[:, None]
    taken = white.swapaxes(1, 2) @ (fit.ml_information - fit.reml_information) @ white
    # A mark on the diagonal, below all true values, keeps the unknown directions apart.
    marks = np.where(is_unknown[:, None], -np.eye(white.shape[1]), 0)
    used, turn = np.linalg.eigh(taken + 1e3 * marks)
    return Growth(white @ turn, np.where(used < -500, np.inf, used))


def error_df(loadings: Array, used: Array, factor: Array) -> Array:
    """Satterthwaite's df with `factor` times the units; NaN if the variance has no estimate.

    `loadings` has, for each of a test's independent parts, the gradient of its log variance along
    the axes of `Growth`.
    """
    left, squares = (factor[:, None] - used)[:, None], loadings**2
    is_known = left > 1e-9 * factor[:, None, None]
    if is_known.all():
        return fai_cornelius(1 / (squares / left).sum(axis=-1))
    spread = np.where(is_known, squares / np.where(is_known, left, 1), 0).sum(axis=-1)
    is_needed = np.where(is_known, 0, squares).max(axis=-1) > 1e-8 * squares.max(axis=-1)
    return fai_cornelius(1 / np.where(is_needed, np.nan, spread))
