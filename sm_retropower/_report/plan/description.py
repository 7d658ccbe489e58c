"""What a design states, as sentences and a table. Its print and its report share them."""

import textwrap

import numpy as np
from numpy.typing import ArrayLike

from ..._planning.inputs.specification import Pairs, Specification
from ..._planning.planner import Planner
from ..._wording import figure, figures, level_text, series
from ..layouts.document import Document, Facts, Table
from .account import Account, account_of
from .cell_words import cell_levels

MEASURES = {"f": "Cohen's f", "eta_sq": "partial eta squared"}
_ADJUSTMENTS = {
    "tukey": "the Tukey-Kramer method",
    "dunnett": "Dunnett's method",
    "bonferroni": "Bonferroni's method",
    "sidak": "Sidak's method",
    "scheffe": "Scheffe's method",
    "holm": "Holm's method",
}
# How much a printed design shows.
_MOST_ROWS, _MOST_SCENARIOS, _MOST_CONTRASTS, _MOST_LETTERS = 16, 5, 4, 240


def describe(planner: Planner) -> Document:
    """A short account, however large the design."""
    spec = planner.spec
    account = account_of(planner, "1" if spec.effect else "sigma")
    sentences = assumptions(planner, account, most_contrasts=_MOST_CONTRASTS)
    if spec.pilot and spec.options.sd is None:
        df = f", on {spec.pilot.df:g} df" if spec.pilot.df else ""
        sentences["Pilot"] = f"Its estimate of sigma is {figure(spec.pilot.sigma)}{df}."
    short = {heading: _shortened(text) for heading, text in sentences.items()}
    title = _shortened(f"Design: {model_formula(spec)}")
    return Document(title, [Facts("Study", short), _excerpt(effects_table(planner))], [])


def _shortened(text: str) -> str:
    is_short = len(text) <= _MOST_LETTERS
    return text if is_short else textwrap.shorten(text, _MOST_LETTERS, placeholder=" ...")


def _excerpt(table: Table) -> Table:
    rows = table.rows if len(table.rows) <= _MOST_ROWS else table.rows[: _MOST_ROWS // 2]
    width = table.labels + _MOST_SCENARIOS
    omitted = {"rows": len(table.rows) - len(rows), "columns": len(table.header) - width}
    more = [f"{count:,} more {what}" for what, count in omitted.items() if count > 0]
    return table._replace(
        header=table.header[:width],
        rows=[row[:width] for row in rows],
        footnote=f"... and {series(more)}, which summary() shows" if more else "",
    )


def model_formula(spec: Specification) -> str:
    formula = spec.source.formula
    left = "response" if spec.effect else " + ".join(formula.scenarios)
    return f"{left} ~ {formula.right_side}"


def assumptions(
    planner: Planner, account: Account, most_contrasts: int | None = None, sides: int = 2
) -> dict[str, str]:
    """All but the means, by heading."""
    spec = planner.spec
    sentences = {"Layout": layout_sentence(spec), **account.assumptions}
    sentences["Allocation"] = _allocation(planner, account.units)
    sentences["Analysis"] = analysis_sentence(spec, account)
    if spec.pairs:
        sentences["Tests"] = pairs_sentence(spec, spec.pairs, sides)
    else:
        names = planner.estimands.names
        subject = "The test is" if len(names) == 1 else "The tests are"
        sentences["Tests"] = f"{subject} of {series(names)}."
    for i, (name, words) in enumerate(list(spec.contrasts.items())[:most_contrasts], 1):
        sentences[f"Contrast {i}"] = f'"{name}" is given by {words}.'
    return sentences


def layout_sentence(spec: Specification, as_typed: bool = False) -> str:
    """Levels are in the order that pairs and contrast weights follow, unless `as_typed`."""
    layout, labels = spec.source.model.layout, spec.source.cells.labels
    factors, parts = [], []
    for name, _, levels in layout.factors:
        if as_typed and name in labels and set(labels[name]) == set(levels):
            levels = tuple(dict.fromkeys(labels[name]))
        named = f"{len(levels)} levels" if spec.effect else ", ".join(map(level_text, levels))
        factors.append(f"{name} ({named})")
    regressors = sorted({name for term in layout.terms for name in term.covariates})
    for noun, names in (("factor", factors), ("numeric regressor", regressors)):
        if names:
            parts.append(f"the {noun}{'s' * (len(names) > 1)} {series(names)}")
    return f"The study has {', and '.join(parts) or 'one group'}."


def analysis_sentence(spec: Specification, account: Account) -> str:
    formula, terms = spec.source.formula, [term for term in spec.source.formula.terms if term]
    sentence = f"The planned method is {account.analysis}"
    if len(terms) > 1 or () not in formula.terms:
        sentence += f", with the terms {formula.right_side}"
    if len(terms) > 1 and not spec.pairs:
        sentence += f" and Type {'I' * spec.typ} tests"
    return sentence + "."


def pairs_sentence(spec: Specification, pairs: Pairs, sides: int = 2) -> str:
    sentence = _pairs_compared(spec, pairs, sides)
    if set(pairs.factors) <= set(spec.options.within):
        sentence += " Each pair is tested against its own paired error."
    return sentence


def _pairs_compared(spec: Specification, pairs: Pairs, sides: int) -> str:
    is_marginal = len(spec.source.formula.variables) > len(pairs.factors)
    means = f"{'marginal means' if is_marginal else 'means'} of {' by '.join(pairs.factors)}"
    count = len(spec.hypotheses)
    if count == 1:
        return f"The two {means} are compared."
    compared = f"All {count} pairs of the {pairs.means} {means} are compared"
    if pairs.control is not None:
        compared = f"The {count} other {means} are each compared with {pairs.control}"
    if pairs.adjust == "none":
        return f"{compared}, without adjustment for multiplicity."
    is_welch = pairs.adjust == "tukey" and spec.options.sd is not None and not spec.options.within
    method = "the Games-Howell method" if is_welch else _ADJUSTMENTS[pairs.adjust]
    if pairs.adjust == "tukey" and sides == 1:
        method = "Hayter's one-sided studentized range test"
    return f"{compared}, and adjusted for multiplicity by {method}."


def _allocation(planner: Planner, units: str) -> str:
    allocation = planner.errors.allocation
    counted = f"nobs counts {units}"
    if len(allocation.weights) == 1:
        return counted + "."
    if allocation.whole is None:
        return f"{counted}, in proportion to the weights."
    if allocation.unit == len(allocation.weights):
        ratio = f"in equal numbers for each {cell_noun(planner)}"
    else:
        ratio = (
            f"in the ratio {':'.join(map(str, allocation.counts))} by {series(allocation.labels)}"
        )
    return f"{counted}, {ratio}, so it is a multiple of {allocation.unit}."


def cell_noun(planner: Planner) -> str:
    """What the units are allocated to."""
    names = list(planner.errors.allocation.labels)
    return f"level of {names[0]}" if len(names) == 1 else f"combination of {series(names)}"


def effects_table(planner: Planner) -> Table:
    """The means, with any SDs and weights; or the standardized effects."""
    spec, scenarios = planner.spec, planner.estimands.scenarios
    if spec.effect:
        terms, sizes = planner.estimands.names, spec.effect.sizes
        names = [spec.effect.measure] if len(sizes) == 1 else scenario_names(spec)
        columns = [aligned([found.get(term, 0) for term in terms]) for found in sizes]
        rows = [list(row) for row in zip(terms, *columns, strict=True)]
        return Table(f"Effects, as {MEASURES[spec.effect.measure]}", ["term", *names], rows)
    cells = spec.source.cells
    numbers = list(zip(scenarios, cells.means.T, strict=True))
    if spec.options.sd is not None:
        numbers.append(("SD", spec.options.sd))
    if np.ptp(cells.weights):
        numbers.append(("weight", cells.weights))
    columns = [aligned(values) for _, values in numbers]
    rows = [
        [*levels, *row] for levels, *row in zip(cell_levels(cells.labels), *columns, strict=True)
    ]
    header = [*map(str, cells.labels), *(name for name, _ in numbers)]
    return Table("Hypothesized means", header, rows, labels=cells.labels.shape[1])


def scenario_names(spec: Specification) -> list[str]:
    names = spec.source.formula.scenarios
    return [f"scenario {i + 1}" for i in range(len(names))] if spec.effect else list(names)


def aligned(values: ArrayLike) -> list[str]:
    """With the same number of decimals."""
    texts = figures(values)
    if any("e" in text for text in texts):
        return texts
    decimals = max(len(text.partition(".")[2]) for text in texts)
    return [f"{float(text):.{decimals}f}" for text in texts]
