"""Power analysis for statsmodels linear models: fitted models, ANOVA tables and planned studies."""

from . import datasets
from ._retrospective.anova import add_power, anova_power
from ._retrospective.details import power_details
from ._retrospective.ftest import ftest_power
from ._retrospective.interpret import followup, sensitivity
from ._retrospective.parameters import parameter_power, retrodesign
from ._sources.dispatch import effects
from ._warnings import PowerWarning

__version__ = "0.1.0"

__all__ = [
    "PowerWarning",
    "add_power",
    "anova_power",
    "datasets",
    "effects",
    "followup",
    "ftest_power",
    "parameter_power",
    "power_details",
    "retrodesign",
    "sensitivity",
]
