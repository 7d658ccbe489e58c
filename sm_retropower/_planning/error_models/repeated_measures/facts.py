"""What a report says about repeated measures."""

from typing import cast

from ...facts import Analysis, ErrorFacts, Occasions
from .formulas import RepeatedMeasures


def facts(errors: RepeatedMeasures) -> ErrorFacts:
    options, count = errors.spec.options, errors.occasions
    assert options.corr is not None
    occasions = Occasions(
        labels=errors.spec.source.cells.labels[list(options.within)][:count],
        corr=options.corr,
        sd=None if options.sd is None else options.sd[:count],
        is_spherical=not errors.depends_on_pattern,
    )
    return ErrorFacts(
        cast(Analysis, options.within_test),
        unit="subject",
        observations=count,
        block_size=errors.allocation.unit if options.blocks else None,
        occasions=occasions,
    )
