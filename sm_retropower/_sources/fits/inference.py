"""A fit as its matrices and one way of testing hypotheses about them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._hypotheses.model import LinearModel
from ..._hypotheses.span import Hypothesis
from ..._warnings import warn
from ..._wording import listed
from ..record import Effects, make_effects
from .matrices import Matrices


class Test(NamedTuple):
    f: float
    df_denom: float
    df_step: float
    sum_sq: float = np.nan
    # With one df: the departure from the hypothesis, and its standard error.
    departure: float = np.nan
    std_err: float = np.nan
    problem: str = ""  # why there is no test: a warning, with {} for the names


class Inference(Protocol):
    """Classical, robust or mixed-model tests."""

    @property
    def nobs(self) -> float: ...

    @property
    def mse(self) -> float: ...

    @property
    def method(self) -> str:
        """What the tests are, in words that follow "Type III"."""

    @property
    def assumptions(self) -> str: ...

    def test(self, hypothesis: Hypothesis) -> Test: ...


@dataclass(frozen=True)
class Fit:
    results: Any
    matrices: Matrices
    inference: Inference

    @property
    def model(self) -> LinearModel:
        return self.matrices.model


def fit_effects(fit: Fit, typ: int, contrasts: Any = None, order: Any = None) -> Effects:
    hypotheses = fit.matrices.terms(typ, order) | fit.matrices.contrasts(contrasts)
    return tested_effects(fit, hypotheses, origin_of(fit, typ))


def origin_of(fit: Fit, typ: int) -> str:
    return f"Type {'I' * typ} {fit.inference.method}.{fit.matrices.origin_note(typ)}"


def tested_effects(fit: Fit, hypotheses: dict[str, Hypothesis], origin: str) -> Effects:
    tests = {name: fit.inference.test(hypothesis) for name, hypothesis in hypotheses.items()}
    df_num = [hypothesis.df for hypothesis in hypotheses.values()]
    warn_about_problems(list(tests), list(tests.values()))
    return effects_of(fit, list(tests), list(tests.values()), df_num, origin)


def warn_about_problems(names: list[str], tests: list[Test]) -> None:
    by_problem: dict[str, list[str]] = {}
    for name, test in zip(names, tests, strict=True):
        if test.problem:
            by_problem.setdefault(test.problem, []).append(name)
    for problem, affected in by_problem.items():
        warn(problem.format(listed(affected)))


def effects_of(fit: Fit, names: list[str], tests: list[Test], df_num: Any, origin: str) -> Effects:
    return make_effects(
        names,
        sum_sq=[test.sum_sq for test in tests],
        df_num=df_num,
        df_denom=[test.df_denom for test in tests],
        mse=fit.inference.mse,
        nobs=fit.inference.nobs,
        df_step=[test.df_step for test in tests],
        f=[test.f for test in tests],
        origin=origin,
        assumptions=fit.inference.assumptions,
    )
