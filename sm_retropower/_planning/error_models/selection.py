"""Which error model a design has."""

import numpy as np

from ..estimands import Estimands
from ..inputs.specification import Specification
from ..parts import ErrorModel
from .independent import Independent
from .random_effects import MixedModel
from .repeated_measures import RepeatedMeasures
from .unequal_variances import UnequalVariances


def error_model(spec: Specification, estimands: Estimands) -> ErrorModel:
    options = spec.options
    if options.random:
        return MixedModel(spec, estimands, options.random)
    if options.corr is not None:
        sd = options.relative_sd[: len(options.corr)] if options.sd is not None else 1.0
        return RepeatedMeasures(spec, estimands, options.corr * np.outer(sd, sd))
    if options.sd is not None:
        return UnequalVariances(spec, estimands, options.relative_sd)
    return Independent(spec, estimands)
