"""What a report says about unequal variances."""

from ...facts import ErrorFacts
from .formulas import UnequalVariances


def facts(errors: UnequalVariances) -> ErrorFacts:
    return ErrorFacts("welch", cell_sd=errors.spec.options.sd)
