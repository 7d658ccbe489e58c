"""The layout of a model matrix, from patsy's or formulaic's description of it."""

import ast
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import patsy

from .._core.arrays import Array
from .._hypotheses.contrasts import Contrast, linear_contrast, marginal_functions
from .._hypotheses.layout import Coded, Covariate, Factor, Layout, Run, build_layout, width
from .._hypotheses.model import LinearModel
from .._wording import listed, shown


def spec_layout(spec: Any, names: Sequence[str]) -> Layout:
    """`spec` is a patsy DesignInfo or a formulaic ModelSpec, and `names` the matrix's columns."""
    if list(spec.column_names) != list(names):
        raise ValueError(
            "the fit's columns are not those of its formula (drop_cols=, or renamed columns); "
            "refit with a formula that lists just the terms you want, or from arrays with terms="
        )
    if isinstance(spec, patsy.DesignInfo):
        return build_layout([(term.name(), _patsy_runs(spec, term)) for term in spec.terms])
    return build_layout([(str(row.term), _formulaic_runs(spec, row)) for row in spec.structure])


@lru_cache(maxsize=1024)
def column_name(code: str, through: tuple[str, ...] = ("C",)) -> str | None:
    """The data column in `rate`, `C(rate, Sum)` or `Q("a b")`; None for other expressions."""
    try:
        node = ast.parse(re.sub(r"`([^`]*)`", lambda m: f"Q({m[1]!r})", code), mode="eval").body
    except SyntaxError:
        return None
    while isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args:
        function, node = node.func.id, node.args[0]
        if function == "Q" and isinstance(node, ast.Constant):
            return str(node.value)
        if function not in through:
            return None
    return node.id if isinstance(node, ast.Name) else None


def _factor(label: str, levels: Sequence[Any]) -> Factor:
    return Factor(column_name(label) or label, label, tuple(levels))


def _covariate(label: str, columns: int) -> Covariate:
    linear = column_name(label, ("center", "scale", "standardize")) or "(" not in label
    return Covariate(label, columns, transformed=not linear)


def _patsy_runs(spec: Any, term: Any) -> list[Run]:
    def part(subterm: Any, factor: Any) -> Coded | Covariate:
        info = spec.factor_infos[factor]
        if info.type == "numerical":
            return _covariate(factor.name(), info.num_columns)
        coding = subterm.contrast_matrices[factor].matrix
        return Coded(_factor(factor.name(), info.categories), coding)

    return [[part(sub, factor) for factor in sub.factors] for sub in spec.term_codings[term]]


def _formulaic_runs(spec: Any, row: Any) -> list[Run]:
    def part(scoped: Any) -> Coded | Covariate:
        label = scoped.factor.expr
        state = spec.factor_contrasts.get(scoped.factor.factor)
        if state is None:
            # The spec gives no width for a covariate, but each of its columns has its own name.
            token = re.compile(rf"(?:^|:){re.escape(label)}(\[[^\]]*\])?(?=:|$)")
            return _covariate(label, len({m for name in row.columns for m in token.findall(name)}))
        coding = state.get_coding_matrix(reduced_rank=scoped.reduced)
        return Coded(_factor(label, state.levels), np.asarray(coding, dtype=float))

    runs: list[Run] = [[part(factor) for factor in scoped.factors] for scoped in row.scoped_terms]
    covariates = {frozenset(p.name for p in run if isinstance(p, Covariate)) for run in runs}
    if (
        sum(map(width, runs)) != len(row.columns)
        or len(covariates) > 1
        or any(scoped.scale != 1 for scoped in row.scoped_terms)
    ):
        raise ValueError(
            f"the columns of the term {str(row.term)!r} are not a plain product of factors and "
            "covariates; put its numeric parts in data columns of their own, and refit"
        )
    return runs


def read_contrasts(
    model: LinearModel, contrasts: Any, names: Sequence[str], column_means: Array
) -> dict[str, Contrast]:
    """The user's `contrasts={"name": spec}`, for a model whose coefficients have `names`."""
    if not isinstance(contrasts, Mapping):
        raise TypeError(
            "contrasts must be a dict from a name to a contrast, such as "
            f"{{'trend': {{'dose': 'linear'}}}}, not {shown(contrasts)}"
        )
    taken = {"Residual", *(term.name for term in model.layout.terms)}
    found = {}
    for name, spec in contrasts.items():
        if not isinstance(name, str):
            raise TypeError(f"a contrast's name must be a string, not {shown(name)}")
        if name in taken:
            raise ValueError(
                f"the contrast {name!r} has the name of a row in the table; give it its own, "
                f"as in contrasts={{'my contrast': {{{name!r}: weights}}}}"
            )
        try:
            if isinstance(spec, Mapping):
                functions = marginal_functions(model, spec, column_means)
                values = np.zeros(len(functions))
            else:
                functions, values = _constraint(spec, names)
            found[name] = linear_contrast(model, functions, values)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"contrast {name!r}: {error}") from None
    return found


def _constraint(spec: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """A string, array or (array, values), as `fit.f_test` takes it."""
    if not np.iterable(spec):
        raise TypeError(f"it must be a dict by factor, a string or an array, not {shown(spec)}")
    if isinstance(spec, str):
        spec = spec.replace("`", "")
    try:
        constraint = patsy.DesignInfo(list(names)).linear_constraint(spec)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise ValueError(
            f"{shown(spec)} is no hypothesis about the {len(names)} coefficients {listed(names)} "
            f"({getattr(error, 'message', error)}). For weights on a factor's levels, "
            "write {'factor': weights}"
        ) from None
    if not np.isfinite(constraint.coefs).all() or not np.isfinite(constraint.constants).all():
        raise ValueError(f"its numbers must be finite; got {shown(spec)}")
    return constraint.coefs, constraint.constants.ravel()
