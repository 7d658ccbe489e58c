"""`Design.from_fit`: a pilot study's fit, made into the specification of the main study."""

from dataclasses import replace
from typing import Any

from ... import _checks as checks
from ..._sources.dispatch import require_fit
from ..._sources.fits.mixed import Mixed
from ..._sources.means.typed_means import as_frame
from ..._sources.pilots.cell_pilot import ROBUST_PILOT, read_pilot, warn_if_it_has_blocks
from ..._sources.pilots.mixed_pilot import read_mixed_pilot
from .arguments import specify
from .specification import PilotEstimates, Specification


def specify_from_pilot(
    fit: Any, means: Any, weights: Any, robust: Any, options: dict[str, Any]
) -> Specification:
    checks.refuse(f"to a pilot. {ROBUST_PILOT}", robust=checks.flag("robust", robust) or None)
    checks.refuse(
        "to a pilot, whose rows are independent; use Design", within=options.get("within")
    )
    fitted = require_fit(fit, "fit", advice=ROBUST_PILOT)
    if isinstance(weights, str) and weights.lower() in ("equal", "observed"):
        weights = weights.lower()
    contrasts, blocks = options.get("contrasts"), options.get("blocks")
    if isinstance(fitted.inference, Mixed):
        checks.refuse("to a MixedLM pilot, whose groups are its blocks", blocks=blocks or None)
        pilot = read_mixed_pilot(fitted, fitted.inference, means, weights, contrasts)
    elif isinstance(blocks, str):
        pilot = read_pilot(fitted, means, weights, contrasts, blocks, options.get("sd"))
        options = options | {"blocks": True}
    else:
        pilot = read_pilot(fitted, means, weights, contrasts, None, options.get("sd"))
        if checks.flag("blocks", options.get("blocks", False)):
            warn_if_it_has_blocks(fitted)
    spec = specify(
        pilot.formula, as_frame(pilot.means), weights=pilot.weights, **pilot.options | options
    )
    covariates = pilot.options.get("covariates", 0)
    return replace(spec, pilot=PilotEstimates(pilot.sigma, pilot.df, covariates, means is None))
