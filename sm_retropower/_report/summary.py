"""`summary`: what the report says. render.py lays it out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as checks
from .._retrospective.anova import anova_layout
from .._retrospective.columns import observed_columns
from .._retrospective.interpret import f_columns
from .._sources.dispatch import read_source
from .render import Block, Summary

_TARGET = 0.8


def summary(
    source: Any,
    *,
    typ: int | str | None = None,
    contrasts: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    conf_level: float = 0.95,
    robust: bool = False,
) -> Summary:
    """A report for people: the power table, the detectable effects and the assumptions.

    The arguments are those of `anova_power`. Print the result, show it in a notebook, or call its
    `as_text()`, `as_html()` or `as_latex()`. The LaTeX needs the booktabs package.

    Examples
    --------
    >>> fit = smf.ols("breaks ~ wool * tension", rp.datasets.warpbreaks()).fit()
    >>> rp.summary(fit).as_text().splitlines()[0].strip()
    'Retrospective Power Analysis'
    """
    alpha, conf_level = checks.levels(alpha, conf_level)
    effects = read_source(source, typ=typ, contrasts=contrasts, robust=robust)
    tests, level = anova_layout(effects, {}), f"{100 * conf_level:g}%"
    if len(tests) == len(effects.terms):  # no Residual row to show the error df
        tests = tests.dropna(axis=1, how="all").assign(df_denom=effects.df_denom)
    powers = effects.table(observed_columns(effects, alpha, conf_level))
    blocks = [
        _block("F tests", tests),
        _block(f"Power at the observed effect, with {level} limits", powers),
    ]
    if alpha < _TARGET:
        sizes = effects.table(f_columns(effects, _TARGET, alpha, conf_level))
        blocks.append(
            _block(f"Cohen's f, with {level} limits, and the f detectable with 80% power", sizes)
        )
    nobs = ", ".join(f"{size:.0f}" for size in dict.fromkeys(effects.nobs.tolist()))
    notes = [
        f"{effects.origin} nobs = {nobs}; alpha = {alpha:g}.",
        f"{effects.assumptions} nc is the noncentrality, and _adj corrects its upward bias. lsn is "
        "the smallest total size at which the observed effect would be significant.",
        "Observed power only restates the p-value: it cannot explain a null result.",
        "For that, compare f_upp and detectable_f with the smallest f that matters.",
    ]
    return Summary("Retrospective Power Analysis", blocks, notes)


def _block(title: str, table: pd.DataFrame) -> Block:
    labels = [
        ": ".join(map(str, key)) if table.index.nlevels > 1 else str(key) for key in table.index
    ]
    rows = [
        [_number(str(name), x) for name, x in zip(table, row, strict=True)]
        for row in table.to_numpy()
    ]
    return Block(title, [str(name) for name in table], labels, rows)


def _number(column: str, value: float) -> str:
    if np.isnan(value):
        return ""
    if column == "PR(>F)":
        return f"{value:.4f}" if value >= 1e-4 else "<.0001"
    if column.startswith("power"):
        return f"{value:.3f}" if value < 0.9995 else ">.999"
    if column in ("df", "df_denom", "lsn") and value < 1e7:
        return f"{value:.7g}"
    if value >= 1e4 * (1e4 if column == "sum_sq" else 1) or (
        column == "sum_sq" and 0 < value < 0.1
    ):
        return f"{value:.2e}"
    return f"{value:.3f}"
