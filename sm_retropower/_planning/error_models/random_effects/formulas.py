"""Random effects. λ is that of the GLS fit to the means, and the error df are Satterthwaite's."""

from collections.abc import Iterator

import numpy as np

from ...._core.arrays import Array, correlation_of
from ...._core.mixed.gls import Gls, Uncertainty, Wald, expected_uncertainty, gls, wald
from ...._core.mixed.reml import variances_of
from ...._hypotheses.term_rows import first_level_rows
from ...._sources.variances.over_cells import lay_out
from ...._wording import joined, listed
from ...allocation import Allocation
from ...estimands import Estimands
from ...inputs.specification import Specification
from ...parts import Points, Sampling
from .strata import Strata

_BATCH_VALUES = 2_000_000
# A shared effect that is averaged over more observations than this swamps the others' digits.
_MOST_SHARING = 1e12


class MixedModel:
    def __init__(self, spec: Specification, estimands: Estimands):
        random = spec.options.random
        assert random is not None
        self.spec, self.estimands, self.random = spec, estimands, random
        cells, model = spec.source.cells, spec.source.model
        self.layout = lay_out(random, cells)
        first = np.unique(self.layout.kind, return_index=True)[1]
        self.allocation = Allocation(cells.labels[random.between].iloc[first], cells.weights[first])
        self.counts = np.array(list(random.counts.values()), dtype=float)
        root, basis = np.sqrt(cells.weights)[:, None], model.span.basis
        self.strata = Strata(self.layout, basis / root)
        # What the formula misses of the means. GLS weighs that otherwise than least squares does.
        self._misfit = (model.y - basis @ (basis.T @ model.y)) / root * (model.residual_ss > 0)
        self.functions = [hypothesis.basis.T @ basis for hypothesis in estimands.each]
        self._rows = [first_level_rows(model, name, h) for name, h in spec.hypotheses.items()]
        self._variances = variances_of([source.covariance for source in self.layout.sources])
        shared = [source for source in self.layout.sources if source.is_shared]
        self._sharing = max((self.counts[~source.varies].prod() for source in shared), default=0)
        self.rises = not shared
        self.largest = 1e15 if self.rises else max(1e9 / self._sharing, 1e4)
        self.ceiling = self._ceiling()
        # Only random slopes make some contrasts of a term noisier than others.
        self.depends_on_pattern = any(np.ptp(s.z) > 1e-9 for s in self.layout.sources)
        self.sum_sq = np.full(estimands.sum_sq.shape, np.nan)  # it depends on σ
        self.doubts: list[str] = []
        self.smallest = np.full(len(estimands.names), self._smallest())

    @property
    def group_size(self) -> float:
        """The mean number of observations in a group."""
        return float(self.allocation.shares[self.layout.kind].sum() * self.counts.prod())

    def _ceiling(self) -> str:
        shared = [
            source for source in self.layout.sources if source.is_shared and source.covariance.any()
        ]
        counts = [
            name for i, name in enumerate(self.random.counts) if any(s.varies[i] for s in shared)
        ]
        advice = (
            f"raise the count of {listed(counts)}"
            if counts
            else "give them more levels in the means"
        )
        if not shared:
            return ""
        names, group = joined([source.name for source in shared]), self.random.groups
        return f"the effects of {names} are the same for every {group}; {advice}"

    def _typical_fit(self, groups: float, counts: Array) -> Gls:
        """At variances that are all alike, for questions that do not depend on their values."""
        alike = variances_of([np.eye(len(source.covariance)) for source in self.layout.sources])
        strata = self.strata.at(np.full((1, len(self.allocation.weights)), groups), counts[None])
        return gls(strata, alike[None])

    def _smallest(self) -> float:
        """The size from which every kind of group is there, and the variances can be estimated."""
        # A count of 1 only merges two levels, which leaves their sum to be estimated.
        counts = np.maximum(self.counts, 2)
        known = expected_uncertainty(self._typical_fit(3, counts))
        if known.unknown.any():
            self._refuse(known)
        kinds, every_kind = len(self.allocation.weights), 1 / self.allocation.shares.min()
        needs_spare = kinds == 1 or expected_uncertainty(self._typical_fit(1, counts)).unknown.any()
        size = max(every_kind, kinds + 1 if needs_spare else kinds)
        if (self.counts == 1).any():
            tests = np.flatnonzero(~np.isnan(self.estimands.df))
            found = self.sampling(
                Points(0 * tests, tests, np.full(tests.shape, 3 * size), 1.0 + 0 * tests)
            )
            if np.isnan(found.df_denom).any():
                single = [name for name, count in self.random.counts.items() if count == 1]
                raise ValueError(
                    f"with a count of 1 for {listed(single)}, a variance that the tests need "
                    "cannot be told apart from the fixed effects; raise that count"
                )
        return float(size)

    def _refuse(self, known: Uncertainty) -> None:
        share = np.abs(known.unknown[0]).max(axis=1) / np.abs(known.axes[0]).max(axis=1)
        names = list(
            dict.fromkeys(
                s.name for s, part in zip(self.strata.source_of, share, strict=True) if part > 1e-3
            )
        )
        if len(names) == 1:
            raise ValueError(
                f"the variance of {names[0]} cannot be told apart from the fixed effects, or from "
                "its own other entries, in this layout; drop it, or give it more levels"
            )
        raise ValueError(
            f"the variances of {joined(names[:-1])} and {names[-1]} cannot be told apart in this "
            "layout; give their sum to one of them, or repeat the rows with counts="
        )

    def theta(self, sigma: Array) -> Array:
        """The variances over σ²."""
        return np.column_stack([self._variances[:-1] / sigma[:, None] ** 2, np.ones(len(sigma))])

    def wald(self, fit: Gls, known: Uncertainty, test: int) -> Wald:
        return wald(fit, known, self.functions[test], self._rows[test])

    def _fits(self, at: Points) -> Iterator[tuple[Array, Array, Gls, Array]]:
        """In batches: some of the points, the position of each in the batch, the fit, its shift."""
        if at.counts is None and at.nobs.max(initial=0) * self._sharing > _MOST_SHARING:
            raise ValueError(
                f"nobs={at.nobs.max():g} is too large for a design with crossed effects"
            )
        counts = np.tile(self.counts, (len(at.nobs), 1)) if at.counts is None else at.counts
        settings, setting = np.unique(
            np.column_stack([at.nobs, at.sigma, counts]), axis=0, return_inverse=True
        )
        setting, step = setting.ravel(), max(_BATCH_VALUES // self.strata.values, 1)
        for start in range(0, len(settings), step):
            batch = settings[start : start + step]
            groups, counts = batch[:, :1] * self.allocation.shares, batch[:, 2:]
            fit = gls(self.strata.at(groups, counts), self.theta(batch[:, 1]))
            misfit = self.strata.root_sizes(groups, counts)[:, :, None] * self._misfit
            shift = fit.covariance @ np.asarray(fit.weighted[0])[:, 0].swapaxes(1, 2) @ misfit
            rows = np.flatnonzero((setting >= start) & (setting < start + step))
            yield rows, setting[rows] - start, fit, shift

    def sampling(self, at: Points) -> Sampling:
        nc, df_denom, departure, std_err = np.full((4, len(at.test)), np.nan)
        for rows, problem, fit, shift in self._fits(at):
            known = expected_uncertainty(fit)
            for test in set(at.test[rows].tolist()):
                if not self.estimands.each[test].df:
                    continue
                own = at.test[rows] == test
                i, scenario = rows[own], at.scenario[rows[own]]
                found = self.wald(fit, known, test).take(problem[own])
                true = (
                    self.estimands.departures[test].T[scenario]
                    + shift[problem[own], :, scenario] @ self.functions[test].T
                )
                nc[i], df_denom[i] = found.statistic(true / at.sigma[i, None]), found.df_denom
                if true.shape[1] == 1:
                    departure[i] = true[:, 0]
                    std_err[i] = np.sqrt(found.covariance[:, 0, 0]) * at.sigma[i]
        return Sampling(
            at, nc, self.estimands.df[at.test], df_denom, at.sigma**2, departure, std_err
        )

    def correlation(self, at: Points) -> Array:
        functions, (_, _, fit, _) = np.vstack(self.functions), next(self._fits(at))
        return correlation_of(functions @ fit.covariance[0] @ functions.T)

    def shares_variance(self) -> bool:
        """They do if every variance scales their whole covariance matrix."""
        functions, fit = np.vstack(self.functions), self._typical_fit(3, self.counts)
        covariance, slopes = (functions @ m[0] @ functions.T for m in (fit.covariance, fit.slopes))
        scaled = covariance * slopes[:, :1, :1] / covariance[0, 0]
        return bool(np.abs(slopes - scaled).max() < 1e-8 * covariance.max())
