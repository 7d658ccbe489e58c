"""Studies with random effects, analysed by REML."""

import numpy as np

from ...parts import Simulator
from .balanced_studies import BalancedStudies, balanced_size
from .drawn_studies import DrawnStudies, drawn_size
from .formulas import MixedModel


def simulator(errors: MixedModel, nobs: int, sigma: float, rng: np.random.Generator) -> Simulator:
    if errors.is_fixed:
        return BalancedStudies(errors, nobs, sigma, rng)
    return DrawnStudies(errors, nobs, sigma, rng)


def study_size(errors: MixedModel, nobs: int) -> int:
    return balanced_size(errors, nobs) if errors.is_fixed else drawn_size(errors, nobs)
