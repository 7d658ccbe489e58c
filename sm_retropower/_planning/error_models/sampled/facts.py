"""What a report says about sampled predictors."""

from ...facts import ErrorFacts
from ..sampler import population_facts
from .formulas import SampledPredictors


def facts(errors: SampledPredictors) -> ErrorFacts:
    spec = errors.spec
    return ErrorFacts(
        "least squares", population=population_facts(spec.source, spec.options.sampled)
    )
