"""A plan as prose for a methods section, from which a reader can repeat the calculation."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._planning.decisions.single_tests import TTest
from ..._planning.inputs.specification import Specification, StandardizedEffect
from ..._planning.planner import Planner
from ..._version import __version__
from ..._wording import figure, figures, percent, series
from .account import Account
from .cell_words import by_cell
from .description import (
    MEASURES,
    analysis_sentence,
    cell_noun,
    layout_sentence,
    pairs_sentence,
    scenario_names,
)

_JOINT = {"any pair": "at least one", "all pairs": "every one"}
_DEFINITIONS = {
    "f": "the standard deviation of a term's effects over that of one measurement",
    "eta_sq": "the population's share of variance in a term's own test",
}


class Plan(NamedTuple):
    """One test, and the size that it needs. The arrays run by scenario."""

    term: str
    test: TTest  # for several df, only its being two-sided counts
    alpha: float
    target: float
    dropout: float | None
    sizes: Array
    estimates: Array  # in the response's units; NaN if the test has none
    # The scenario that needs the largest finite size, and the test's values there.
    scenario: int
    enrolled: float
    power: float
    nc: float
    df_num: float
    df_denom: float

    @property
    def nobs(self) -> float:
        return float(self.sizes[self.scenario])


def paragraph(planner: Planner, account: Account, pilot: str, plan: Plan) -> str:
    """`pilot` is a sentence on where σ is from, or empty."""
    spec = planner.spec
    is_holm = spec.pairs and spec.pairs.adjust == "holm" and len(spec.hypotheses) > 1
    jointly = ", jointly over the pairs" if is_holm or plan.term not in spec.hypotheses else ""
    sentences = [
        layout_sentence(spec, as_typed=not (spec.pairs or spec.contrasts)),
        _standardized(spec, spec.effect) if spec.effect else _means(spec),
        *account.assumptions.values(),
        pilot,
        analysis_sentence(spec, account),
        pairs_sentence(spec, spec.pairs, plan.test.sides) if spec.pairs else "",
        _test(spec, plan),
        _estimates(spec, plan),
        _by_scenario(spec, plan, account.units),
        _size(planner, account, plan) if np.isfinite(plan.nobs) else _no_size(planner, plan),
        _enrolment(planner, account, plan),
        f"Power was computed {account.method}{jointly}, with sm_retropower {__version__}.",
    ]
    return " ".join(filter(None, sentences))


def _means(spec: Specification) -> str:
    cells, names = spec.source.cells, spec.source.formula.scenarios
    lists = [by_cell(cells.labels, figures(means)) for means in cells.means.T]
    mean, verb = ("mean", "is") if len(cells.means) == 1 else ("means", "are")
    if len(names) == 1:
        response = "" if names[0] == "mean" else f" of {names[0]}"
        return f"The hypothesized {mean}{response} {verb} {lists[0]}."
    return " ".join(
        f"In the scenario {name}, the hypothesized {mean} {verb} {values}."
        for name, values in zip(names, lists, strict=True)
    )


def _standardized(spec: Specification, effect: StandardizedEffect) -> str:
    def stated(sizes: dict[str, float]) -> str:
        if len(sizes) == len(spec.hypotheses) > 1 and len(set(sizes.values())) == 1:
            return f"{figure(next(iter(sizes.values())))} for every term"
        others = ["0 for the other terms"] if len(sizes) < len(spec.hypotheses) else []
        return series([*(f"{figure(size)} for {term}" for term, size in sizes.items()), *others])

    values = [stated(sizes) for sizes in effect.sizes]
    if len(values) > 1:
        values = [f"{v} in {name}" for v, name in zip(values, scenario_names(spec), strict=True)]
    measure = f"{MEASURES[effect.measure]}, {_DEFINITIONS[effect.measure]}"
    if spec.options.random:
        measure = measure.replace("one measurement", "the residuals")
    return f"The effect size is {measure}, and is assumed to be {'; '.join(values)}."


def _test(spec: Specification, plan: Plan) -> str:
    test, level = plan.test, f"significance level of {figure(plan.alpha)}"
    if spec.pairs and len(spec.hypotheses) > 1 and spec.pairs.adjust != "none":
        level = f"family-wise {level}"
    if plan.term not in spec.hypotheses:
        real = (
            "for which the alternative holds"
            if test.needs_units or test.sides == 1
            else "that truly differ"
        )
        has_control = spec.pairs is not None and spec.pairs.control is not None
        difference = (
            "a mean less the control's" if has_control else "the later mean less the earlier"
        )
        return (
            f"Each pair has {_t_test(test, f'its difference ({difference})')}, at a {level}. "
            f"The size is based on the chance of finding {_JOINT[plan.term]} of the pairs {real}."
        )
    hypothesis = spec.hypotheses[plan.term]
    subject = _subject(spec, plan.term)
    if hypothesis.rows is None and test.sides == 1:
        named = f"a one-sided t test of {subject}, in the direction of its hypothesized effect"
    elif hypothesis.rows is None or hypothesis.df != 1:
        named = f"the {'two-sided ' * (hypothesis.df == 1)}F test of {subject}"
    else:
        named = _t_test(test, subject)
    return f"The size is based on {named}, at a {level}."


def _subject(spec: Specification, name: str) -> str:
    if spec.pairs:
        return f"the difference {name}"
    if spec.hypotheses[name].rows is not None:
        words = f" ({spec.contrasts[name]})" if name in spec.contrasts else ""
        return f'the contrast "{name}"{words}'
    at_zero = spec.source.model.layout.tested_at_zero() if spec.typ == 3 else {}
    origins = [f"{regressor} is 0" for regressor, terms in at_zero.items() if name in terms]
    return name + (f" where {series(origins)}" if origins else "")


def _t_test(test: TTest, subject: str) -> str:
    if test.low is not None and test.upp is not None:
        return (
            f"an equivalence test (two one-sided t tests) that {subject} lies between "
            f"{figure(test.low)} and {figure(test.upp)}"
        )
    null = (test.upp if test.low is None else test.low) or 0.0
    if test.sides == 2:
        return f"a two-sided t test that {subject} differs from {figure(null)}"
    purpose = " of non-inferiority," if null * test.sign < 0 else ""
    direction = "larger" if test.sign > 0 else "smaller"
    return f"a one-sided t test{purpose} that {subject} is {direction} than {figure(null)}"


def _estimates(spec: Specification, plan: Plan) -> str:
    if np.isnan(plan.estimates).any():
        return ""
    values = [figure(estimate) for estimate in plan.estimates]
    if len(values) > 1:
        values = [f"{v} in {name}" for v, name in zip(values, scenario_names(spec), strict=True)]
    return f"Its hypothesized value is {series(values)}."


def _by_scenario(spec: Specification, plan: Plan, units: str) -> str:
    if len(plan.sizes) == 1 or not np.isfinite(plan.nobs):
        return ""
    sizes = dict(zip(scenario_names(spec), plan.sizes, strict=True))
    needed = [f"{size:.0f} {units} in {name}" for name, size in sizes.items() if np.isfinite(size)]
    endless = [name for name, size in sizes.items() if not np.isfinite(size)]
    return f"It needs {series(needed)}" + (
        f"; in {series(endless)}, no size is enough." if endless else "."
    )


def _allocated(planner: Planner, nobs: float) -> str:
    allocation = planner.errors.allocation
    counts = allocation.counts_at(nobs)
    if len(counts) == 1:
        return ""
    if not np.ptp(counts):
        return f", with {counts[0]} for each {cell_noun(planner)}"
    return f", allocated as {by_cell(allocation.labels, [str(count) for count in counts])}"


def _size(planner: Planner, account: Account, plan: Plan) -> str:
    size = f"{plan.nobs:.0f} {account.units}"
    if account.observations != 1:
        size += f" ({plan.nobs * account.observations:.0f} observations)"
    power = f"{100 * plan.power:.1f}%" if plan.power < 0.9995 else "over 99.9%"
    if len(plan.sizes) > 1:
        power += f" in {scenario_names(planner.spec)[plan.scenario]}"
    df = f"{round(plan.df_denom, 1):.12g}"
    details = f", on {df} error degrees of freedom"
    if np.isfinite(plan.nc) and not plan.test.is_equivalence:
        both = f"{plan.df_num:g} and {df} degrees of freedom"
        details = f", from a noncentrality of {plan.nc:.2f} on {both}"
    return (
        f"The smallest total that reaches the target power of {percent(plan.target)} is {size}"
        f"{_allocated(planner, plan.nobs)}. Its power is {power}{details}."
    )


def _no_size(planner: Planner, plan: Plan) -> str:
    cause = "the hypothesized effect does not lie in the test's alternative"
    if planner.errors.ceiling and plan.power > plan.alpha:
        cause = f"it levels off at {100 * plan.power:.1f}%, because {planner.errors.ceiling}"
    return f"No total size reaches the target power of {percent(plan.target)}: {cause}."


def _enrolment(planner: Planner, account: Account, plan: Plan) -> str:
    if plan.dropout is None or not np.isfinite(plan.nobs):
        return ""
    return (
        f"To allow for {percent(plan.dropout)} dropout, the study will start with "
        f"{plan.enrolled:.0f} {account.units}{_allocated(planner, plan.enrolled)}."
    )
