"""What a report says about random effects."""

from ...._sources.variances.statement import INTERCEPT, components
from ...facts import Count, ErrorFacts, Groups, Variance
from .formulas import MixedModel


def facts(errors: MixedModel) -> ErrorFacts:
    random = errors.random
    variances = [
        Variance(
            component.grouping,
            has_intercept=INTERCEPT in component.effects,
            slopes=tuple(name for name in component.effects if name != INTERCEPT),
            covariance=component.covariance,
        )
        for component in components(random)
    ]
    counts = []
    for name, count in random.counts.items():
        groupings = [variance.grouping for variance in variances if name in variance.grouping]
        is_shared = any(random.groups not in grouping for grouping in groupings)
        counts.append(Count(name, count, has_effects=bool(groupings), is_shared=is_shared))
    return ErrorFacts(
        "mixed",
        unit=random.groups,
        observations=errors.group_size,
        groups=Groups(random.between, counts, variances),
    )
