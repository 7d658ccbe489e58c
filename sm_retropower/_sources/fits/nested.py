"""A sequence of nested fits: a test for each step, against the largest fit's error."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array
from ..._hypotheses.compress import compress
from ..._hypotheses.model import LinearModel, noise_scale
from ..._hypotheses.span import Hypothesis, Span
from ..._hypotheses.sums_of_squares import warn_if_untestable
from ..record import Effects, make_effects
from .least_squares import Fit


def nested_effects(fits: Sequence[Fit]) -> Effects:
    if len(fits) < 2:
        raise ValueError(f"a tuple must hold two or more nested fits; got {len(fits)}")
    names, sum_sq, df = [], [], []
    for step, (small, large) in enumerate(itertools.pairwise(fits), 1):
        pair = f"fits {step} and {step + 1}"
        _check_same_rows(small, large, pair)
        known = {term.name for term in small.model.layout.terms}
        added = [str(term.name) for term in large.model.layout.terms if term.name not in known]
        label = " + ".join(added) if large.has_formula else ""
        names.append(label if label and label not in names else f"fit {step + 1} vs fit {step}")
        gain, gain_df = _step(small, large, pair)
        sum_sq.append(gain)
        df.append(gain_df)
    warn_if_untestable([name for name, count in zip(names, df, strict=True) if not count])
    return make_effects(
        names,
        sum_sq=sum_sq,
        df_num=df,
        df_denom=fits[-1].df_denom,
        mse=fits[-1].mse,
        nobs=fits[-1].data.nobs,
        origin="Comparisons of nested fits, against the error of the largest.",
    )


def _whitened(fit: Fit, columns: Array) -> Array:
    return columns if fit.data.root_weights is None else columns * fit.data.root_weights[:, None]


def _check_same_rows(small: Fit, large: Fit, pair: str) -> None:
    first, second = small.results.model, large.results.model
    labels = [model.data.row_labels for model in (first, second)]
    if len(first.endog) != len(second.endog) or (
        all(found is not None for found in labels) and not labels[0].equals(labels[1])
    ):
        raise ValueError(
            f"{pair} use different rows ({len(first.endog)} and {len(second.endog)} of them). "
            "Drop the rows with missing values first, then fit both to the same data"
        )
    if not np.array_equal(first.endog, second.endog):
        raise ValueError(f"{pair} have different responses, or use different rows")
    responses = [_whitened(fit, fit.data.y[:, None]) for fit in (small, large)]
    if not np.allclose(responses[0], responses[1], rtol=1e-12, atol=0):
        raise ValueError(f"{pair} have different weights or offsets; use the same for both")


def _step(small: Fit, large: Fit, pair: str) -> tuple[float, int]:
    """The sum of squares and the df that `large` adds."""
    layout, size = large.model.layout, large.model.x.shape[1]
    parts = [large.data.x, small.data.x, large.data.y[:, None]]
    parts = [_whitened(fit, part) for fit, part in zip((large, small, large), parts, strict=True)]
    joint = compress(parts, layout.intercept, None)
    model = LinearModel(
        layout, joint[:, :size], joint[:, -1:], centred=layout.intercept is not None
    )
    inner = Span(joint[:, size:-1] / small.model.column_scale)
    if not _within(inner, model.span):
        reversed_ = _within(model.span, inner)
        cause = "put the smaller fit first" if reversed_ else "each has a term that the other lacks"
        raise ValueError(f"{pair} are not nested: {cause}")
    hypothesis = Hypothesis(model.span.beyond(inner.basis))
    return float(model.sum_sq(hypothesis)[0]), hypothesis.df


def _within(inner: Span, outer: Span) -> bool:
    columns = inner.columns[:, inner.kept]
    left = columns - outer.basis @ (outer.basis.T @ columns)
    return bool(
        (noise_scale(left, False) < 1e-8 * np.maximum(noise_scale(columns, False), 1)).all()
    )
