"""A `MixedLM` pilot as the start of a design: its groups' common layout, and its variances."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._hypotheses.span import Hypothesis
from ..._wording import listed, unused_name
from ..fits.inference import Fit
from ..fits.mixed import Mixed
from ..fits.mixed_likelihood import component_columns
from ..means.typed_means import group_codes
from ..model_terms import column_name
from ..variances.statement import INTERCEPT, RandomEffects
from . import cell_pilot as pilot
from .cell_pilot import WEIGHT, Pilot, refuse_pilot


def read_mixed_pilot(fit: Fit, estimates: Mixed, means: Any, weights: Any, contrasts: Any) -> Pilot:
    source, layout = fit.results.model, fit.model.layout
    pilot.check_pilot(fit, means, weights, contrasts)
    if source.n_groups == 1:
        refuse_pilot("its random effects are crossed", "State them with RandomEffects")
    group = pd.factorize(np.asarray(source.groups))[0]
    rows = _variables(fit)
    between = [str(name) for name in rows if _is_constant_within(rows[name], group)]
    repeats = _repeats(rows, group, between)
    random = _random_effects(fit, estimates, rows, group, between, repeats)
    if means is None:
        frame = rows.drop_duplicates()
        functions = fit.model.estimators(source.exog[frame.index])
        frame = frame.assign(
            **{pilot.response_name(fit): estimates.departure(Hypothesis(functions))}
        )
        frame = (
            frame.sort_values([*between, *rows.columns.drop(between)]) if rows.shape[1] else frame
        )
    else:
        frame = pilot.own_means(fit, means, layout.factors)
        if lacking := [name for name in rows if name not in frame]:
            raise ValueError(f"means lacks a column for the pilot's {listed(lacking)}")
    if weights == "observed":
        one_row_each = rows.loc[np.unique(group, return_index=True)[1], between]
        frame[WEIGHT] = pilot.observed_sizes(frame, one_row_each, None)
    return Pilot(
        pilot.pilot_formula(fit, layout.terms, pilot.scenario_names(fit, frame, [weights, *rows])),
        frame,
        pilot.weights_column(weights),
        {"random": random},
        float(np.sqrt(estimates.scale)),
        None,
    )


def _variables(fit: Fit) -> pd.DataFrame:
    """The pilot's factors, regressors and random slopes, with a row for each observation."""
    rows, source = pilot.row_levels(fit), fit.results.model
    for label in sorted({label for term in fit.model.layout.terms for label in term.covariates}):
        name, values = column_name(label, ()), fit.matrices.column(label)
        if name is None or values is None:
            refuse_pilot(f"{label!r} is no plain column of its data with a term of its own")
        rows[name] = values
    for j in range(source.k_re):
        values = source.exog_re[:, j]
        if not (values == 1).all() and _named(rows, values) is None:
            label = source.data.exog_re_names[j]
            name = column_name(label, ())
            if name is None or name in rows:
                refuse_pilot(f"its random effect {label!r} is no slope on a plain numeric column")
            rows[name] = values
    return rows


def _named(rows: pd.DataFrame, values: Array) -> str | None:
    """The variable that holds these values; INTERCEPT if they are all 1."""
    if (values == 1).all():
        return INTERCEPT
    return next(
        (str(name) for name, column in rows.items() if column.tolist() == values.tolist()), None
    )


def _is_constant_within(column: "pd.Series[Any]", level: Array) -> bool:
    return bool(column.groupby(level).nunique().max() == 1)


def _repeats(rows: pd.DataFrame, group: Array, between: list[str]) -> int:
    """How often a group holds each of its cells, if that is the same throughout."""
    cell, kind = pd.Series(group_codes(rows)), pd.Series(group_codes(rows[between]))
    sizes = cell.groupby([group, cell]).size()
    groups = pd.Series(group)
    in_every_group = groups.groupby(cell).transform("nunique") == groups.groupby(kind).transform(
        "nunique"
    )
    if sizes.nunique() > 1 or not in_every_group.all():
        refuse_pilot(
            "its groups have no common layout: they differ in their sizes, or in the values that "
            "their variables take"
        )
    numeric = [name for name in between if rows[name].dtype != "category"]
    if numeric and groups.groupby(kind).nunique().min() == 1:
        refuse_pilot(
            f"its groups have no common layout: they differ in the covariate {listed(numeric)}"
        )
    return int(sizes.iloc[0])


def _random_effects(
    fit: Fit, estimates: Mixed, rows: pd.DataFrame, group: Array, between: list[str], repeats: int
) -> RandomEffects:
    source = fit.results.model
    effects = [str(_named(rows, source.exog_re[:, j])) for j in range(source.k_re)]
    # statsmodels calls the random intercept after the groups.
    named = source.data.exog_re_names[effects.index(INTERCEPT)] if INTERCEPT in effects else "group"
    groups = unused_name(column_name(named.removesuffix(" Var"), ()) or "group", rows)
    variances: dict[str, Any] = {}
    counts: dict[str, int] = {}
    if effects:
        variances[groups if effects == [INTERCEPT] else f"{' + '.join(effects)} | {groups}"] = (
            estimates.cov_re
        )
    for k, name in enumerate(source.exog_vc.names):
        level, values = _component(source, k, name)
        effect = _named(rows, values)
        if effect is None:
            refuse_pilot(
                f"its variance component {name!r} has a slope on no variable of its formula"
            )
        columns = [c for c in rows.columns.drop(between) if _is_constant_within(rows[c], level)]
        # Levels beyond those of the columns are a count, as rooms are in a school.
        cell_sizes = pd.Series(level).groupby([level, group_codes(rows)]).size()
        if cell_sizes.nunique() > 1 or not _fills(rows[columns], rows, level, group):
            refuse_pilot(f"the levels of its variance component {name!r} have no common layout")
        if (count := repeats // int(cell_sizes.iloc[0])) > 1:
            if counts:
                refuse_pilot("it has several nested units that are no factors of its formula")
            counts[unused_name(name, [groups, *rows])] = count
            columns += list(counts)
        key = ("" if effect == INTERCEPT else f"{effect} | ") + ":".join([groups, *columns])
        variances[key] = variances.get(key, 0.0) + estimates.vcomp[k]
    if (left := repeats // max(counts.values(), default=1)) > 1:
        counts[unused_name("replicate", [groups, *rows, *counts])] = left
    return RandomEffects(groups, variances, between, counts)


def _fills(columns: pd.DataFrame, rows: pd.DataFrame, level: Array, group: Array) -> bool:
    """Whether each level has every cell of its group that shares its values of `columns`."""
    cell = pd.Series(group_codes(rows))
    available = cell.groupby([group, group_codes(columns)]).transform("nunique")
    return bool((cell.groupby(level).transform("nunique") == available).all())


def _component(source: Any, component: int, name: str) -> tuple[Array, Array]:
    """For each row, which of the component's effects it has, and what that is multiplied by."""
    level, values = np.zeros(len(source.endog), dtype=int), np.zeros(len(source.endog))
    first = 0
    for position, label in enumerate(source.group_labels):
        z, own = component_columns(source, component, position), source.row_indices[label]
        if not z.size or (np.count_nonzero(z, axis=1) > 1).any():
            refuse_pilot(f"its variance component {name!r} is neither a factor nor one slope")
        level[own], values[own] = first + np.abs(z).argmax(axis=1), z.sum(axis=1)
        first += z.shape[1]
    return level, values
