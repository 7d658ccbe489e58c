"""What a printed Design says about how its input was read."""

from .._planning.planner import Planner
from .._wording import cell_name, joined, listed


def describe(planner: Planner) -> list[str]:
    source, options, pilot = planner.spec.source, planner.spec.options, planner.spec.pilot
    layout, allocation = source.model.layout, planner.errors.allocation
    lines = [f"{factor.name}: {listed(factor.levels)}" for factor in layout.factors]
    if regressors := sorted({name for term in layout.terms for name in term.covariates}):
        lines.append(f"numeric regressors: {joined(regressors)}")
    lines.append(f"tests: {listed(planner.hypotheses.names)}")
    if options.corr is not None:
        occasions = source.cells.labels[list(options.within)][: len(options.corr)]
        lines.append(f"within subjects ({options.within_test} test); nobs counts subjects")
        lines.append(
            f"corr runs over {joined([cell_name(c) for c in occasions.to_dict('records')])}"
        )
    if options.covariates:
        lines.append(
            f"covariates: {options.covariates}, explaining {options.covariate_r2:.0%} of σ²"
        )
    if allocation.whole is not None:
        unit = "complete blocks" if options.blocks else "units"
        lines.append(f"nobs comes in {unit} of {allocation.unit}: {listed(allocation.counts)}")
    if pilot:
        lines.append(f"pilot sigma: {pilot.sigma:.4g} on {pilot.df:g} df")
    formula = f"{' + '.join(source.formula.scenarios)} ~ {source.formula.right_side}"
    return [f"Design: {formula}", *(f"  {line}" for line in lines)]
