"""What a report says about independent errors."""

from ...facts import RESIDUAL, Covariates, ErrorFacts
from .formulas import Independent


def facts(errors: Independent) -> ErrorFacts:
    options = errors.spec.options
    covariates = Covariates(
        options.covariates, {RESIDUAL: options.covariate_r2}, options.random_covariates
    )
    return ErrorFacts(
        "least squares",
        block_size=errors.allocation.unit if options.blocks else None,
        covariates=covariates if options.covariates else None,
    )
