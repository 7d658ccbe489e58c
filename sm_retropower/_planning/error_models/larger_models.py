"""The model in which each test is made. For Type I and II it lacks some of the terms."""

import numpy as np

from ..._core.arrays import Array
from ..._hypotheses.span import Span
from ..._hypotheses.sums_of_squares import _contains
from ..inputs.specification import Specification


def larger_model(spec: Specification, name: str) -> Array:
    """Orthonormal columns that span it, among the coefficients of the full model's basis."""
    model, whole = spec.source.model.with_constant, spec.source.model.span
    terms = model.layout.terms
    position = next((i for i, term in enumerate(terms) if term.name == name), None)
    if position is None or spec.typ == 3:
        return np.eye(whole.rank)
    if spec.typ == 1:
        kept = list(range(position + 1))
    else:
        kept = [i for i, term in enumerate(terms) if not _contains(term, terms[position])]
    if len(kept) == len(terms):
        return np.eye(whole.rank)
    used: Array = np.any(model.recoding.membership[kept], axis=0)
    used[:1] |= model.recoding.has_constant
    return Span(whole.basis.T @ model.recoded_span.columns[:, used]).basis
