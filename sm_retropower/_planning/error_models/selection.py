"""Which error model a design has."""

from ..hypotheses import Hypotheses
from ..parts import ErrorModel
from ..specification import Specification
from .independent import Independent
from .random_effects import MixedModel
from .repeated_measures import RepeatedMeasures


def error_model(spec: Specification, hypotheses: Hypotheses) -> ErrorModel:
    if spec.options.random:
        return MixedModel(spec, hypotheses, spec.options.random)
    if spec.options.corr is not None:
        return RepeatedMeasures(spec, hypotheses, spec.options.corr)
    return Independent(spec, hypotheses)
