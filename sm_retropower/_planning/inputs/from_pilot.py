"""`Design.from_fit`: a pilot study's fit, made into the arguments of the main study's design."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

from ... import _checks as checks
from ..._hypotheses.span import Hypothesis
from ..._sources.dispatch import require_fit
from ..._sources.fits.inference import Fit
from ..._sources.fits.mixed import Mixed
from ..._sources.pilots import cell_pilot
from ..._sources.pilots.cell_pilot import ROBUST_PILOT, Pilot
from ..._sources.pilots.held_effects import held_hypotheses, term_of, with_effects_held
from ..._sources.pilots.mixed_pilot import read_mixed_pilot
from ..._sources.pilots.sampled_pilot import needs_sampling, read_sampled_pilot
from .specification import PilotEstimates, Specification


class MainStudy(NamedTuple):
    pilot: Pilot
    options: dict[str, Any]  # for Design
    estimates: PilotEstimates
    focus: tuple[str, ...]

    def completed(self, spec: Specification) -> Specification:
        """The specification of those options, with what only the pilot knows."""
        focus = tuple(name for name in self.focus if name in spec.hypotheses)
        return replace(spec, pilot=self.estimates, focus=focus)


def main_study(
    fit: Any, means: Any, weights: Any, robust: Any, effect: Any, options: dict[str, Any]
) -> MainStudy:
    checks.refuse(f"to a pilot. {ROBUST_PILOT}", robust=checks.flag("robust", robust) or None)
    checks.refuse(
        "to a pilot, whose rows are independent; use Design", within=options.get("within")
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit's random effects are crossed")  # groups= helps
        fitted = require_fit(fit, "fit", advice=ROBUST_PILOT)
    if isinstance(weights, str) and weights.lower() in ("equal", "observed"):
        weights = weights.lower()
    options = dict(options)
    held: dict[str, Hypothesis] = {}
    if effect is not None:
        if means is not None:
            checks.refuse("together with means, which state every effect", effect=effect)
        cell_pilot.check_pilot(fitted, means, weights, options.get("contrasts"))
        held = held_hypotheses(fitted, effect, options.get("contrasts"))
        fitted = with_effects_held(fitted, held)
    pilot = _read(fitted, means, weights, list(held), options)
    tests, added = _tests_of(fitted, list(held))
    if added:
        options["contrasts"] = {**(options.get("contrasts") or {}), **added}
    covariates = pilot.options.get("covariates", 0)
    estimates = PilotEstimates(pilot.sigma, pilot.df, covariates, has_means=means is None)
    options = {"weights": pilot.weights} | pilot.options | options
    return MainStudy(pilot, options, estimates, tests)


def _read(fit: Fit, means: Any, weights: Any, held: list[str], options: dict[str, Any]) -> Pilot:
    """Takes from `options` what it has used up."""
    contrasts, blocks = options.get("contrasts"), options.get("blocks")
    groups, sampled = options.pop("groups", None), options.pop("sampled", None)
    if isinstance(fit.inference, Mixed):
        checks.refuse("to a MixedLM pilot, whose groups are its blocks", blocks=blocks or None)
        if sampled is not None:
            options["sampled"] = sampled
        return read_mixed_pilot(fit, fit.inference, means, weights, contrasts, groups, sampled)
    checks.refuse("to a pilot without random effects", groups=groups)
    if sampled is None:
        # Cell means hold no slope, so the effect of a covariate needs the pilot's rows too.
        terms = [term_of(fit, name) for name in held]
        sampled = needs_sampling(fit) or any(term and term.covariates for term in terms)
    if sampled is not False:
        return read_sampled_pilot(fit, means, weights, contrasts, sampled)
    block = blocks if isinstance(blocks, str) else None
    pilot = cell_pilot.read_pilot(fit, means, weights, contrasts, block, options.get("sd"))
    if block:
        options["blocks"] = True
    elif checks.flag("blocks", options.get("blocks", False)):
        cell_pilot.warn_if_it_has_blocks(fit)
    return pilot


def _tests_of(fit: Fit, held: list[str]) -> tuple[tuple[str, ...], dict[str, str]]:
    """The test of each effect that was named, and the contrasts that must be added for them.

    A coefficient has its term's test, unless that is a joint test, or an average over a factor.
    """
    tests, added = [], {}
    layout = fit.model.layout
    for name in held:
        term = term_of(fit, name)
        if term is None:
            tests.append(name)
            continue
        siblings = [other for other in fit.matrices.names if term_of(fit, other) == term]
        is_averaged = any(
            other.factors > term.factors and other.covariates == term.covariates
            for other in layout.terms
        )
        if (len(siblings) == 1 and not is_averaged) or not cell_pilot.has_default_coding(fit):
            tests.append(term.name)
        else:
            tests.append(f"coefficient {name}" if name == term.name else name)
            added[tests[-1]] = f"{name} = 0"
    return tuple(tests), added
