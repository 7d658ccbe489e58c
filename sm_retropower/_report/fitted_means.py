"""What a design's words and plots both need of its means."""

import numpy as np

from .._core.arrays import Array
from .._hypotheses.model import LinearModel
from .._planning.facts import ErrorFacts

_NOUNS = {"binomial": "proportion", "poisson": "rate", "negative binomial": "rate"}


def mean_noun(facts: ErrorFacts) -> str:
    """A "mean", "proportion" or "rate"."""
    return _NOUNS.get(facts.outcome.family, "mean") if facts.outcome else "mean"


def coefficients(model: LinearModel) -> Array:
    """With a column for each scenario. What is only rounding is 0."""
    found = model.estimators(np.eye(model.x.shape[1])).T @ model.y
    parts = np.abs(found) * np.linalg.norm(model.x, axis=0)[:, None]
    return np.where(parts > 1e-10 * np.linalg.norm(model.y, axis=0), found, 0.0)
