"""`from_fit(effect=)`: a pilot's fit with some effects held at given sizes, the rest refitted."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._hypotheses.contrasts import linear_contrast
from ..._hypotheses.layout import Term
from ..._hypotheses.span import Hypothesis
from ..._wording import listed, shown
from ..fits.inference import Fit
from ..fits.mixed import Mixed


def held_hypotheses(fit: Fit, effect: Any, contrasts: Any) -> dict[str, Hypothesis]:
    """For each name in `effect`, the hypothesis that it has its size."""
    if not isinstance(effect, Mapping):
        raise TypeError(f"effect must be a dict such as {{'x': 0.5}}, not {shown(effect)}")
    names = fit.matrices.names
    stated = {name: h for name, h in fit.matrices.contrasts(contrasts).items() if h.df == 1}
    known = [*names, *stated]
    if not effect or not set(effect) <= set(known):
        raise ValueError(
            f"effect must name coefficients or 1-df contrasts from {listed(known, 30)}; "
            f"got {listed(name for name in effect if name not in known)}"
        )
    held = {}
    for name, given in effect.items():
        size = checks.number(f"effect[{name!r}]", given, checks.FINITE)
        if name in stated:
            contrast = stated[name]
            held[name] = contrast._replace(offset=contrast.offset + size / contrast.scale)
            continue
        try:
            function = np.eye(1, len(names), names.index(name))
            held[name] = linear_contrast(fit.model, function, np.array([size]))
        except ValueError as error:
            raise ValueError(f"effect[{name!r}]: {error}") from None
    return held


def with_effects_held(fit: Fit, held: dict[str, Hypothesis]) -> Fit:
    """Its fitted values are those of the constrained fit. Its variances stay as they were."""
    inference, model = fit.inference, copy.copy(fit.model)
    functions = np.vstack([model.functions(hypothesis) for hypothesis in held.values()])
    if np.linalg.matrix_rank(functions, 1e-9) < len(functions):
        raise ValueError(f"of the effects {listed(held)}, one follows from the others; drop it")
    if isinstance(inference, Mixed):
        departures = [inference.departure(hypothesis)[0] for hypothesis in held.values()]
        pull = inference.fit.covariance[0] @ functions.T
    else:
        departures = [model.departure(hypothesis)[0, 0] for hypothesis in held.values()]
        pull = functions.T
    shift = pull @ np.linalg.solve(functions @ pull, departures)
    model.y = model.y - (model.span.basis @ shift)[:, None]
    if isinstance(inference, Mixed):
        inference = replace(inference, model=model)
    return replace(fit, matrices=replace(fit.matrices, model=model), inference=inference)


def term_of(fit: Fit, coefficient: str) -> Term | None:
    """The term that a coefficient belongs to; None for the intercept, or a name that is none."""
    if coefficient not in fit.matrices.names:
        return None
    column = fit.matrices.names.index(coefficient)
    for term, columns in fit.matrices.spec.term_slices.items():
        if columns.start <= column < columns.stop:
            name = term.name() if hasattr(term, "name") else str(term)
            return next((own for own in fit.model.layout.terms if own.name == name), None)
    return None
