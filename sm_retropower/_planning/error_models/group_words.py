"""A design with random effects in words."""

from ..._sources.variances.statement import INTERCEPT, Component, RandomEffects, components
from ..._wording import figure, plural, series
from ..parts import Account


def mixed_account(random: RandomEffects, group_size: float, sigma: str) -> Account:
    layout = f"Each {random.groups} is observed in every cell"
    if random.between:
        layout = (
            f"Each {random.groups} has one value of {series(random.between)}, and is observed in "
            "every cell with that value"
        )
    if random.counts:
        counts = (f"{n:,} {name if n == 1 else plural(name)}" for name, n in random.counts.items())
        layout += f". In a cell it has {' by '.join(counts)}"
    variances = series(_component(component, random) for component in components(random))
    return Account(
        units=plural(random.groups),
        observations=group_size,
        analysis="a linear mixed model, fitted by REML with Satterthwaite's degrees of freedom",
        assumptions={
            "Groups": layout + ".",
            "Random effects": f"The random effects are assumed to be normal, with {variances}.",
            "Errors": "The residuals are independent and normal, with a standard deviation of "
            f"{sigma}.",
        },
        method="from the noncentral distribution of the generalized least-squares test at these "
        "variances",
    )


def _component(component: Component, random: RandomEffects) -> str:
    grouping = ":".join(component.grouping)
    if random.groups not in component.grouping:
        grouping += f" (crossed with {random.groups})"
    if component.effects != (INTERCEPT,):
        effects = ("intercept" if x == INTERCEPT else f"slope on {x}" for x in component.effects)
        grouping = f"the {series(effects)} of each {grouping}"
    if component.covariance.size == 1:
        return f"a variance of {figure(component.covariance.item())} for {grouping}"
    rows = ", ".join(f"[{', '.join(map(figure, row))}]" for row in component.covariance)
    return f"a covariance matrix of [{rows}] for {grouping}"
