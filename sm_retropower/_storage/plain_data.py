"""Format 2: a design as a version number and plain data, which names no class of ours.

The model matrix and the hypotheses are stored as numbers. So a design gives the results that it
gave when it was stored, even if a function in its formula has been changed since.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._hypotheses.span import Hypothesis
from .._planning.allocation import whole_counts
from .._planning.inputs.specification import (
    Options,
    Pairs,
    PilotError,
    Specification,
    StandardizedEffect,
)
from .._sources.means.exemplary import build_exemplary
from .._sources.means.formula import Formula, Part
from .._sources.means.typed_means import Cells
from .._sources.variances.statement import RandomEffects, arguments

VERSION = 2
Stored = dict[str, Any]


def pack(values: Any) -> tuple[tuple[int, ...], bytes] | None:
    """An array as its shape and little-endian doubles, which every numpy can read."""
    if values is None:
        return None
    array = np.asarray(values, dtype="<f8")
    return array.shape, array.tobytes()


def _unpack(packed: tuple[tuple[int, ...], bytes]) -> Array:
    shape, data = packed
    return np.frombuffer(data, dtype="<f8").reshape(shape).astype(float)


def _unpack_optional(packed: tuple[tuple[int, ...], bytes] | None) -> Array | None:
    return None if packed is None else _unpack(packed)


def pack_labels(labels: pd.DataFrame) -> Stored:
    return {
        name: {
            "values": column.tolist(),
            "levels": column.cat.categories.tolist() if column.dtype == "category" else None,
        }
        for name, column in labels.items()
        if isinstance(name, str)
    }


def _unpack_labels(stored: Stored, rows: int) -> pd.DataFrame:
    def column(values: list[Any], levels: list[Any] | None) -> Any:
        if levels is not None:
            return pd.Categorical(values, pd.Index(levels, tupleize_cols=False))
        return pd.Series(values, dtype=object if isinstance(values[0], str) else None)

    return pd.DataFrame(
        {name: column(**found) for name, found in stored.items()}, index=range(rows)
    )


def _pack_options(options: Options) -> Stored:
    return vars(options) | {
        "corr": pack(options.corr),
        "sd": pack(options.sd),
        "random": options.random and arguments(options.random),
    }


def _unpack_options(stored: Stored) -> Options:
    """An option that was not stored has its default."""
    options: Stored = stored | {name: _unpack_optional(stored.get(name)) for name in ("corr", "sd")}
    if options.get("random"):
        options["random"] = RandomEffects(*options["random"])
    return Options(**options)


def store(spec: Specification) -> Stored:
    formula, cells = spec.source.formula, spec.source.cells
    return {
        "version": VERSION,
        "scenarios": list(formula.scenarios),
        "terms": [[tuple(part) for part in term] for term in formula.terms],
        "outside": dict(formula.outside),
        "modules": dict(formula.modules),
        "labels": pack_labels(cells.labels),
        "ordered": list(cells.ordered),
        "means": pack(cells.means),
        "weights": pack(cells.weights),
        "matrix": pack(spec.source.model.x),
        "hypotheses": {
            name: {"basis": pack(basis), "offset": pack(offset), "rows": pack(rows)}
            for name, (basis, offset, rows) in spec.hypotheses.items()
        },
        "options": _pack_options(spec.options),
        "sign_doubts": list(spec.sign_doubts),
        "pilot": spec.pilot and tuple(spec.pilot),
        "effect": spec.effect and tuple(spec.effect),
        "pairs": spec.pairs and tuple(spec.pairs),
        "contrasts": dict(spec.contrasts),
    }


def restore(stored: Stored) -> Specification:
    if stored["version"] != VERSION:
        raise ValueError(
            f"this Design was stored in format {stored['version']}, by a later release of "
            f"sm_retropower. This release reads formats 1 to {VERSION}; upgrade it"
        )
    terms = [tuple(Part(*part) for part in term) for term in stored["terms"]]
    formula = Formula(stored["scenarios"], terms, stored["outside"], stored["modules"])
    weights = _unpack(stored["weights"])
    labels = _unpack_labels(stored["labels"], len(weights))
    cells = Cells(labels, _unpack(stored["means"]), weights, ordered=stored["ordered"])
    return Specification(
        build_exemplary(formula, cells, whole_counts(weights), _unpack(stored["matrix"])),
        {
            name: Hypothesis(_unpack(h["basis"]), _unpack(h["offset"]), _unpack_optional(h["rows"]))
            for name, h in stored["hypotheses"].items()
        },
        _unpack_options(stored["options"]),
        stored["sign_doubts"],
        stored["pilot"] and PilotError(*stored["pilot"]),
        stored["effect"] and StandardizedEffect(*stored["effect"]),
        stored["pairs"] and Pairs(*stored["pairs"]),
        stored["contrasts"],
    )
