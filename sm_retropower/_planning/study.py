"""The three parts put together: power at any N, and the sizes and effects that reach a target."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._core.arrays import Array
from .._core.distributions import probit
from .._core.noncentrality import nc_for_power
from .._core.roots import increasing_root
from .._core.sample_size import size_for_any_power, size_for_power
from .hypotheses import Hypotheses
from .parts import Decision, ErrorModel, Points, Sampling


class Sizes(NamedTuple):
    exact: Array  # the real N that gives the target power
    whole: Array  # the smallest multiple of the unit that reaches it
    capped: Array  # whether there is an effect, but the power levels off below the target


class Study:
    def __init__(self, hypotheses: Hypotheses, errors: ErrorModel, decision: Decision):
        self.hypotheses, self.errors, self.decision = hypotheses, errors, decision
        self.names, self.units = hypotheses.names, hypotheses.units(decision.sign)
        self.smallest = errors.smallest

    def position(self, term: Any) -> int:
        return self.names.index(checks.choice("term", term, self.names))

    def sampling(self, at: Points) -> Sampling:
        found, units = self.errors.sampling(at), self.units[at.scenario, at.test]
        return replace(
            found, estimate=found.estimate * units, std_err=found.std_err * np.abs(units)
        )

    def power(self, at: Points, alpha: Array) -> Array:
        return self.decision.power(self.sampling(at), alpha)

    def sample_size(self, at: Points, target: Array, alpha: Array, unit: int) -> Sizes:
        lowest = self.smallest[at.test]
        guess = self.decision.rough_size(self.sampling(at._replace(nobs=lowest)), target, alpha)

        def power(nobs: Array, rows: Array) -> Array:
            return self.power(at.take(rows)._replace(nobs=nobs), alpha[rows])

        if self.errors.rises and self.decision.rises:
            exact, whole = size_for_power(power, target, lowest, guess, unit)
        else:
            exact, whole = size_for_any_power(
                power,
                target,
                lowest,
                guess,
                unit,
                rises=False,
                largest=self.errors.largest,
                accuracy=1e-11,
            )
        return Sizes(
            exact, whole, capped=np.isinf(whole) & np.isfinite(guess) & bool(self.errors.ceiling)
        )

    def nc_needed(self, at: Points, target: Array, alpha: Array) -> Array:
        """The λ at which each test has the target power."""
        sampling = self.sampling(at)
        nc = nc_for_power(target, sampling.df_num, sampling.df_denom, alpha)
        # That is the answer if the test is a plain F test, and a good start if it is not.
        missed = np.abs(self.decision.power(sampling.with_nc(nc), alpha) - target) > 1e-9
        rows = np.flatnonzero(missed)

        def excess(root: Array, among: Array) -> Array:
            i = rows[among]
            trial = self.sampling(at.take(i)).with_nc(np.maximum(root**2 - 1, 0))
            return np.asarray(probit(self.decision.power(trial, alpha[i])) - probit(target[i]))

        if rows.size:
            ones = np.ones(rows.size)
            nc[rows] = increasing_root(excess, np.sqrt(nc[rows] + 1), ones, ones) ** 2 - 1
        return nc
