"""Which error model a design has."""

import numpy as np

from ..hypotheses import Hypotheses
from ..parts import ErrorModel
from ..specification import Specification
from .independent import Independent
from .random_effects import MixedModel
from .repeated_measures import RepeatedMeasures
from .unequal_variances import UnequalVariances


def error_model(spec: Specification, hypotheses: Hypotheses) -> ErrorModel:
    options = spec.options
    if options.random:
        return MixedModel(spec, hypotheses, options.random)
    if options.corr is not None:
        sd = options.relative_sd[: len(options.corr)] if options.sd is not None else 1.0
        return RepeatedMeasures(spec, hypotheses, options.corr * np.outer(sd, sd))
    if options.sd is not None:
        return UnequalVariances(spec, hypotheses, options.relative_sd)
    return Independent(spec, hypotheses)
