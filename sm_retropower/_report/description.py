"""What a printed Design says about how its input was read."""

from .._planning.plan import Plan
from .._wording import cell_name, joined, listed


def describe(plan: Plan) -> list[str]:
    source, layout = plan.source, plan.source.model.layout
    lines = [f"{factor.name}: {listed(factor.levels)}" for factor in layout.factors]
    if regressors := sorted({name for term in layout.terms for name in term.covariates}):
        lines.append(f"numeric regressors: {joined(regressors)}")
    lines.append(f"tests: {listed(plan.splits)}")
    if plan.within:
        occasions = source.cells.labels[plan.within][: plan.occasions].to_dict("records")
        lines.append(f"within subjects ({plan.within_test} test); nobs counts subjects")
        lines.append(f"corr runs over {joined([cell_name(cell) for cell in occasions])}")
    if plan.covariates:
        lines.append(f"covariates: {plan.covariates}, explaining {plan.covariate_r2:.0%} of σ²")
    if source.counts is not None:
        unit = "complete blocks" if plan.blocks else "units"
        lines.append(f"nobs comes in {unit} of {plan.unit}: {listed(plan.counts)}")
    formula = f"{' + '.join(source.formula.scenarios)} ~ {source.formula.right_side}"
    return [f"Design: {formula}", *(f"  {line}" for line in lines)]
