"""`RandomEffects`: a study's sources of variation, as the user states them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks as checks
from ..._core.arrays import Array
from ..._wording import listed, shown

INTERCEPT = "1"
# The other columns of `Design.cheapest`.
_RESERVED = ("scenario", "term", "alpha", "sigma", "target", "nobs", "cost", "power")


class Component(NamedTuple):
    key: str
    effects: tuple[str, ...]  # INTERCEPT, or the columns that have a random slope
    grouping: tuple[str, ...]
    covariance: Array


class RandomEffects:
    """The random effects of a planned study, for ``Design(..., random=)``.

    The design's `nobs` then counts groups, and its `sigma` is the residual SD.

    Parameters
    ----------
    groups : str
        A name for the independent unit, such as "block", "subject" or "school". It is no column
        of the means: each group holds every row of the means that has its `between` values.
    variances : dict
        Variances, not SDs, by grouping. A key joins `groups`, columns of the means and counts with
        ":", as in ``"block:irrigation"``. ``"time | subject"`` is a random slope, and
        ``"1 + time | subject"`` takes a covariance matrix. A key without `groups`, such as
        ``"item"``, is shared by all groups, that is, crossed with them.
    between : str or list of str, optional
        The columns of the means that are constant within a group.
    counts : dict, optional
        ``{"pupil": 25}`` repeats each row 25 times under that name. Several names multiply.

    Examples
    --------
    >>> schools = rp.RandomEffects("school", {"school": 0.05}, between="arm", counts={"pupil": 25})
    >>> design = rp.Design("score ~ arm", {"arm": ["a", "b"], "score": [0, 0.3]}, random=schools)
    >>> design.sample_size(sigma=0.97)["nobs"].tolist()
    [34.0]
    """

    __module__ = "sm_retropower"

    def __init__(
        self,
        groups: str,
        variances: Mapping[str, ArrayLike],
        between: str | Sequence[str] | None = None,
        counts: Mapping[str, int] | None = None,
    ):
        if not isinstance(groups, str) or not groups.strip():
            raise TypeError(f"groups must be a name such as 'school', not {shown(groups)}")
        if not isinstance(variances, Mapping) or not variances:
            raise TypeError(
                f"variances must be a dict such as {{'block': 0.5}}, not {shown(variances)}"
            )
        self._groups, self._between, self._counts = (
            groups.strip(),
            _between(between),
            _counts(counts),
        )
        names = [self._groups, *self._between, *self._counts]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(
                f"{twice[0]!r} is named twice among groups, between and counts. A between column "
                "is constant within a group, and a count varies within it"
            )
        self._components = [_component(key, value) for key, value in variances.items()]

    @property
    def groups(self) -> str:
        return self._groups

    @property
    def variances(self) -> dict[str, Any]:
        return {
            c.key: c.covariance.item() if c.covariance.size == 1 else c.covariance.tolist()
            for c in self._components
        }

    @property
    def between(self) -> list[str]:
        return list(self._between)

    @property
    def counts(self) -> dict[str, int]:
        return dict(self._counts)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), arguments(self)

    def __repr__(self) -> str:
        optional = {"between": self.between, "counts": self.counts}
        given = "".join(f", {name}={value!r}" for name, value in optional.items() if value)
        return f"RandomEffects({self.groups!r}, {self.variances!r}{given})"


def arguments(random: RandomEffects) -> tuple[Any, ...]:
    """Plain data from which it can be made again."""
    return random.groups, random.variances, random.between, random.counts


def stored_form(random: RandomEffects) -> tuple[Any, int]:
    """Plain data for a stored design, and the first format that can hold it."""
    return arguments(random), 2


def from_stored(stored: Any) -> RandomEffects:
    return RandomEffects(*stored)


def mean_counts(random: RandomEffects) -> dict[str, float]:
    """Each count, or its mean if it varies between groups."""
    return {name: float(np.mean(count)) for name, count in random.counts.items()}


def components(random: RandomEffects) -> list[Component]:
    return random._components


def _between(between: Any) -> list[str]:
    names = [] if between is None else [between] if isinstance(between, str) else between
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"between must be a column's name or a list of names, not {shown(between)}")
    return [name.strip() for name in names]


def _counts(counts: Any) -> dict[str, int]:
    counts = {} if counts is None else counts
    if not isinstance(counts, Mapping) or not all(isinstance(name, str) for name in counts):
        raise TypeError(f"counts must be a dict such as {{'pupil': 25}}, not {shown(counts)}")
    if reserved := [name for name in counts if name.strip() in _RESERVED]:
        raise ValueError(f"a count cannot be called {listed(reserved)}, as a column of results is")
    return {
        name.strip(): int(checks.number(f"counts[{name!r}]", count, checks.COUNT))
        for name, count in counts.items()
    }


def _component(key: Any, value: Any) -> Component:
    if not isinstance(key, str):
        raise TypeError(
            f"a key of variances must be a string such as 'block:plot', not {shown(key)}"
        )
    text = key.strip()
    text = text[1:-1] if text.startswith("(") and text.endswith(")") else text
    if "||" in text or "/" in text.rpartition("|")[2]:
        raise ValueError(
            f"variances[{key!r}] stands for several variances; give each its own key, as 'a' and "
            "'a:b' for 'a/b', or 'g' and 'x | g' for 'x || g'"
        )
    left, bar, right = text.rpartition("|")
    matrix = np.atleast_2d(checks.numbers(f"variances[{key!r}]", value, checks.FINITE))
    effects = _names(left, r"\+") if bar else [INTERCEPT]
    # lme4 implies the intercept, and a matrix with a row to spare shows that it is meant.
    if len(matrix) == len(effects) + 1 and not {"0", INTERCEPT} & set(effects):
        effects = [INTERCEPT, *effects]
    effects = [name for name in effects if name != "0"]
    _check_covariance(key, matrix, len(effects))
    return Component(
        key, tuple(effects), tuple(dict.fromkeys(_names(right, ":"))), (matrix + matrix.T) / 2
    )


def _names(text: str, separator: str) -> list[str]:
    return [name.strip().strip("`") for name in re.split(separator, text)]


def _check_covariance(key: str, matrix: Array, size: int) -> None:
    if matrix.shape != (size, size):
        wanted = "one variance" if size == 1 else f"a {size}×{size} covariance matrix"
        raise ValueError(f"variances[{key!r}] must be {wanted}; got {shown(matrix.tolist())}")
    if (matrix.diagonal() < 0).any():
        raise ValueError(
            f"variances[{key!r}] has the negative variance {matrix.diagonal().min():g}"
        )
    sd = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1e-300))
    with np.errstate(over="ignore"):
        corr = np.clip(matrix / sd / sd[:, None], -2, 2)
    if not np.allclose(corr, corr.T, rtol=0, atol=1e-9) or np.linalg.eigvalsh(corr)[0] < -1e-9:
        raise ValueError(
            f"variances[{key!r}] is no covariance matrix: it must be symmetric and positive "
            "semidefinite, so that no correlation lies beyond ±1"
        )
