"""Estimates and standard errors of a fit's coefficients and 1-df contrasts."""

from typing import Any

import numpy as np

from ..._core.arrays import Array
from .least_squares import Fit


def read_estimates(fit: Fit, contrasts: Any) -> tuple[list[str], Array, Array]:
    """Names, estimates and standard errors. A coefficient that is not estimable is NaN."""
    model = fit.model
    functions = np.eye(len(fit.names))
    estimators = np.where(model.estimable(functions), model.estimators(functions), np.nan)
    names = list(fit.names)
    estimates = list(model.y[:, 0] @ estimators)
    lengths = list(np.linalg.norm(estimators, axis=0))
    for name, (hypothesis, length) in fit.contrasts(contrasts).items():
        if hypothesis.df != 1:
            raise ValueError(
                f"contrast {name!r} has {hypothesis.df} df, so it has no single estimate; "
                "split it, or pass it to anova_power or sensitivity"
            )
        if name in names:
            raise ValueError(f"the contrast {name!r} has a coefficient's name; give it its own")
        names.append(name)
        estimates.append(model.departure(hypothesis)[0, 0] * length)
        lengths.append(length)
    return names, np.array(estimates), np.array(lengths) * np.sqrt(fit.mse)
