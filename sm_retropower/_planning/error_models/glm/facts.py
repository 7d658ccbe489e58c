"""What a report says about a GLM's outcome."""

from typing import Literal

from ...facts import ErrorFacts, Outcome
from ..sampler import population_facts
from .formulas import Generalized

_FAMILIES: dict[str, Literal["binomial", "poisson", "negative binomial", "gamma"]] = {
    "Binomial": "binomial",
    "Poisson": "poisson",
    "NegativeBinomial": "negative binomial",
    "Gamma": "gamma",
}


def facts(errors: Generalized) -> ErrorFacts:
    spec, family = errors.spec, errors.planned
    outcome = Outcome(
        _FAMILIES.get(family.name, "other"),
        family.name,
        family.link.lower(),
        "lr" if errors.uses_lr else "wald",
        spec.options.dispersion,
        family.parameters.get("alpha"),
        spec.options.exposure,
    )
    sampled = spec.options.sampled
    return ErrorFacts(
        "glm",
        outcome=outcome,
        population=population_facts(spec.source, sampled) if sampled else None,
    )
