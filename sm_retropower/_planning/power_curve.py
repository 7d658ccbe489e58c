"""The three parts put together: power at any N, and the sizes and effects that reach a target."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import elementwise

from .. import _checks as checks
from .._core.arrays import Array
from .._core.distributions.tails import probit
from .._core.roots import in_any_shape, increasing_root
from .._core.solvers.noncentrality import nc_for_power
from .._core.solvers.sample_size import size_for_any_power, size_for_power
from .estimands import Estimands
from .parts import Decision, ErrorModel, Points, Sampling

# How closely a rough power is solved for, on the probit scale: about 1e-4 in power.
_ROUGH = 3e-4


class Sizes(NamedTuple):
    exact: Array  # the real N that gives the target power
    whole: Array  # the smallest multiple of the unit that reaches it
    capped: Array  # whether there is an effect, but the power levels off below the target


class PowerCurve:
    def __init__(self, estimands: Estimands, errors: ErrorModel, decision: Decision):
        self.estimands, self.errors, self.decision = estimands, errors, decision
        self.names, joint = [*estimands.names, *decision.joint_names], len(decision.joint_names)
        self.smallest = np.append(errors.smallest, [errors.smallest.max()] * joint)
        self.units = estimands.units(decision.sign)
        if decision.needs_units:
            self.units = np.where(estimands.has_units, self.units, np.nan)

    def position(self, term: Any) -> int:
        return self.names.index(checks.choice("term", term, self.names))

    def is_joint(self, test: Array) -> Array:
        return np.asarray(test >= len(self.estimands.names))

    def sampling(self, at: Points) -> Sampling:
        """An outcome of several tests has their error df, and NaN for all else."""
        joint = self.is_joint(at.test)
        test, blank = np.where(joint, 0, at.test), np.where(joint, np.nan, 1.0)
        found, units = self.errors.sampling(at._replace(test=test)), self.units[at.scenario, test]
        effect = blank if at.effect is None else blank * at.effect
        return replace(
            found,
            at=at,
            nc=found.nc * effect**2,
            df_num=found.df_num * blank,
            estimate=found.estimate * units * effect,
            std_err=found.std_err * np.abs(units),
        )

    def every_test_at(self, point: Points) -> Sampling:
        tests = np.arange(len(self.estimands.names))
        return self.sampling(point.take(np.zeros_like(tests))._replace(test=tests))

    def power(self, at: Points, alpha: Array) -> Array:
        return self.decision.power(self.sampling(at), alpha)

    def rough_size(self, at: Points, target: Array, alpha: Array) -> Array:
        return self.decision.rough_size(
            self.sampling(at._replace(nobs=self.smallest[at.test])), target, alpha
        )

    def sample_size(self, at: Points, target: Array, alpha: Array, unit: int) -> Sizes:
        guess, rough = self.rough_size(at, target, alpha), self.decision.is_rough(at.test)
        exact, whole = np.empty((2, len(guess)))
        for rows in (np.flatnonzero(~rough), np.flatnonzero(rough)):
            if rows.size:
                exact[rows], whole[rows] = self._solve(
                    at.take(rows), target[rows], alpha[rows], guess[rows], unit
                )
        return Sizes(exact, whole, np.isinf(whole) & np.isfinite(guess) & bool(self.errors.ceiling))

    def _solve(
        self, at: Points, target: Array, alpha: Array, guess: Array, unit: int
    ) -> tuple[Array, Array]:
        def power(nobs: Array, rows: Array) -> Array:
            return self.power(at.take(rows)._replace(nobs=nobs), alpha[rows])

        lowest, rough = self.smallest[at.test], self.decision.is_rough(at.test).any()
        rises = self.errors.rises and self.decision.rises
        if rises and not rough:
            return size_for_power(power, target, lowest, guess, unit)
        return size_for_any_power(
            power,
            target,
            lowest,
            guess,
            unit,
            rises=rises,
            largest=self.errors.largest,
            accuracy=_ROUGH if rough else 1e-11,
        )

    def nc_needed(self, at: Points, target: Array, alpha: Array) -> Array:
        """The λ at which each test has the target power, where that depends on its own λ alone."""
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

    def effect_needed(self, at: Points, target: Array, alpha: Array) -> Array:
        """The factor on all the effects at which a test or joint outcome has the target power."""
        # λ grows as the square of that factor, so the rough size gives a start.
        factor = np.sqrt(self.decision.rough_size(self.sampling(at), target, alpha) / at.nobs)
        rows = np.flatnonzero(np.isfinite(factor))

        def excess(log_factor: Array, i: Array) -> Array:
            power = self.power(at.take(i)._replace(effect=np.exp(log_factor)), alpha[i])
            return np.asarray(probit(power) - probit(target[i]))

        if rows.size:
            start, function = np.log(factor[rows]), in_any_shape(excess)
            bracket = elementwise.bracket_root(
                function, start - 0.3, start + 0.1, args=(rows,), maxiter=8
            ).bracket
            found = elementwise.find_root(
                function, bracket, args=(rows,), tolerances={"fatol": _ROUGH, "xatol": 1e-6}
            )
            # Without adjustment, any pair may be found often enough however small the effects are.
            factor[rows] = np.where(found.success, np.exp(found.x), 0)
        return np.asarray(factor)
