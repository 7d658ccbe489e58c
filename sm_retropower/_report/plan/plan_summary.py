"""`Design.summary`: what the report on a planned study says."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as checks
from ..._planning.allocation import warn_if_coarse
from ..._planning.decisions.choice import t_test
from ..._planning.parts import Points
from ..._planning.planner import Planner
from ..._planning.power_curve import PowerCurve
from ..._planning.results import grids
from ..._wording import figure, percent, series
from ..layouts.document import Document, Facts, Section, Table
from ..layouts.render import PlanSummary
from ..layouts.result_tables import rounded
from .account import account_of
from .cell_words import cell_levels
from .description import assumptions, effects_table, scenario_names
from .paragraph import Plan, paragraph


def plan_summary(
    planner: Planner,
    sigma: Any,
    *,
    term: Any,
    power: Any,
    alpha: Any,
    alternative: Any,
    margin: Any,
    dropout: Any,
) -> PlanSummary:
    sd = checks.number("sigma", planner.sigma(sigma), checks.POSITIVE)
    target = checks.number("power", power, checks.PROBABILITY)
    alpha = checks.number("alpha", alpha, checks.PROBABILITY)
    lost = None if dropout is None else checks.number("dropout", dropout, checks.SHARE)
    curve, allocation = planner.curve(alternative, margin), planner.errors.allocation
    position = None if term is None else curve.position(term)
    if allocation.whole is None:
        raise ValueError("a report allocates whole cells, so give the weights as whole numbers")
    planner.warn_if_only_simulated()
    sizes = grids.sample_size_table(
        curve, np.array([alpha]), np.array([sd]), np.array([target]), allocation.unit, lost
    )
    warn_if_coarse(
        allocation.counts,
        sizes["nobs"].to_numpy(),
        sizes["nobs_exact"].to_numpy(),
        "simplify weights",
    )

    scenario, position = _largest(curve, sizes, position)
    own = sizes.iloc[position :: len(curve.names)]
    nobs = own["nobs"].iloc[scenario]
    scenarios, tests = grids.every_test(curve)
    at = Points(
        scenarios,
        tests,
        np.full(tests.shape, nobs if np.isfinite(nobs) else curve.smallest.max()),
        np.full(tests.shape, sd),
    )
    sampling, row = curve.sampling(at), scenario * len(curve.names) + position
    has_units = np.append(planner.estimands.has_units, [False, False])[position]
    estimates = sampling.estimate[tests == position]
    plan = Plan(
        term=curve.names[position],
        test=t_test(alternative, margin),
        alpha=alpha,
        target=target,
        dropout=lost,
        sizes=own["nobs"].to_numpy(),
        estimates=estimates if has_units else estimates * np.nan,
        scenario=scenario,
        enrolled=own.get("nobs_enrolled", own["nobs"]).iloc[scenario],
        power=own["power"].iloc[scenario],
        nc=curve.decision.nc(sampling)[row],
        df_num=sampling.df_num[row],
        df_denom=sampling.df_denom[row],
    )
    if np.isfinite(nobs) and sizes["nobs"].nunique() > 1:
        sizes[f"power at {nobs:.0f}"] = curve.power(at, np.full(tests.shape, alpha))

    account = account_of(planner, figure(sd))
    pilot = _pilot_sentence(planner, has_sigma=sigma is None)
    facts = assumptions(planner, account, sides=plan.test.sides)
    facts |= {"Pilot": pilot, **_decision_facts(planner, plan)}
    sections: list[Section] = [
        effects_table(planner),
        Facts("Assumptions", {heading: text for heading, text in facts.items() if text}),
        _sizes_table(planner, sizes, plan, account.units),
    ]
    if np.isfinite(nobs) and len(allocation.weights) > 1:
        sections.append(_allocation_table(planner, plan, account.units))
    document = Document("Sample Size for a Planned Study", sections, [])
    return PlanSummary(document, paragraph(planner, account, pilot, plan))


def _largest(curve: PowerCurve, sizes: pd.DataFrame, position: int | None) -> tuple[int, int]:
    """The scenario and test that need the largest finite size, among all tests or for one."""
    scenario, test = grids.every_test(curve)
    rows = np.flatnonzero(sizes["nobs"].notna() & (position is None or test == position))
    if not rows.size:
        subject = (
            "no test of this design has a"
            if position is None
            else f"{curve.names[position]!r} has no"
        )
        raise ValueError(
            f"{subject} size to report. A one-sided test needs one df, and a margin a contrast or "
            "pair; and pairs that do not share one estimate of variance have no computed joint "
            "or Holm power. sample_size shows which rows are NaN"
        )
    nobs, exact = (sizes[name].to_numpy()[rows] for name in ("nobs", "nobs_exact"))
    finite = np.isfinite(nobs)
    if finite.any():
        row = rows[finite][np.lexsort((-exact[finite], -nobs[finite]))[0]]
    else:  # a power that levels off says more than an effect of 0
        row = rows[np.argmax(sizes["power"].to_numpy()[rows])]
    return int(scenario[row]), int(test[row])


def _pilot_sentence(planner: Planner, has_sigma: bool) -> str:
    pilot, options = planner.spec.pilot, planner.spec.options
    if pilot is None:
        return ""
    taken = ["the means"] if pilot.has_means else []
    if options.random:
        taken.append("the variances of the random effects")
    if has_sigma and options.sd is None:
        df = f" (on {pilot.df:g} degrees of freedom)" if pilot.df else ""
        adjusted = ", after adjusting for its covariates" if pilot.covariates else ""
        taken.append(f"the standard deviation{df}{adjusted}")
    return f"A pilot study gave {series(taken)}." if taken else ""


def _decision_facts(planner: Planner, plan: Plan) -> dict[str, str]:
    test = plan.test
    limits = [figure(limit) for limit in (test.low, test.upp) if limit is not None]
    if test.is_equivalence:
        alternative = f"Equivalence, between {limits[0]} and {limits[1]}"
    elif test.sides == 2:
        alternative = "Two-sided" + (f", against {limits[0]}" if test.needs_units else "")
    elif plan.term in planner.spec.hypotheses and planner.spec.hypotheses[plan.term].rows is None:
        alternative = "One-sided, in the direction of the hypothesized effect"
    else:
        alternative = f"One-sided: {'larger' if test.sign > 0 else 'smaller'} than {limits[0]}"
    return {
        "Alternative": f"{alternative}, at a significance level of {figure(plan.alpha)}.",
        "Dropout": ""
        if plan.dropout is None
        else f"{percent(plan.dropout)} are expected to be lost.",
    }


def _sizes_table(planner: Planner, sizes: pd.DataFrame, plan: Plan, units: str) -> Table:
    names = dict(zip(planner.estimands.scenarios, scenario_names(planner.spec), strict=True))
    table = sizes[sizes["nobs"].notna()].assign(scenario=sizes["scenario"].map(names))
    table = table.set_index(["scenario", "term"] if len(names) > 1 else "term")
    columns = ["nobs", *(["nobs_enrolled"] if plan.dropout is not None else []), "power"]
    columns += [name for name in table.columns if name.startswith("power at")]
    endless = "inf: no size is enough." if np.isinf(table["nobs"]).any() else ""
    return rounded(
        f"The number of {units} for {percent(plan.target)} power", table[columns], endless
    )


def _allocation_table(planner: Planner, plan: Plan, units: str) -> Table:
    allocation = planner.errors.allocation
    totals = {"count": plan.nobs} | ({} if plan.dropout is None else {"enrolled": plan.enrolled})
    columns = [map(str, allocation.counts_at(total)) for total in totals.values()]
    rows = [
        [*levels, *row]
        for levels, *row in zip(cell_levels(allocation.labels), *columns, strict=True)
    ]
    return Table(
        f"Allocation of {plan.nobs:.0f} {units}",
        [*map(str, allocation.labels), *totals],
        rows,
        labels=allocation.labels.shape[1],
    )
