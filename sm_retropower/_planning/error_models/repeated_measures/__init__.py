"""Groups of subjects, each measured once in every within-subject cell."""

from ..declaration import Declaration
from .facts import facts
from .formulas import RepeatedMeasures
from .simulator import Subjects, study_size

REPEATED_MEASURES = Declaration(
    applies=lambda given: "within" in given,
    chosen_by="within=",
    takes=frozenset({"within", "corr", "within_test", "blocks", "sd"}),
    formulas=RepeatedMeasures,
    study_size=study_size,
    simulator=Subjects,
    facts=facts,
)
