"""What a report says about an MMRM."""

from ...facts import ErrorFacts
from ..repeated_measures.facts import subject_facts
from .formulas import Mmrm


def facts(errors: Mmrm) -> ErrorFacts:
    found = subject_facts(errors.spec, "mmrm", is_spherical=not errors.depends_on_pattern)
    return found._replace(
        observations=float(errors.allocation.shares @ errors.retention.sum(axis=1)),
        retention=errors.spec.options.retention,
    )
