"""`Design`: the public face of planning. It checks arguments, and calls the layers below."""

import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _checks as checks
from ._core.arrays import Array
from ._planning import tables
from ._planning.allocation import warn_if_coarse
from ._planning.plan import Options, Plan
from ._planning.simulation import rejection_rates
from ._random import Seed, generator
from ._report.description import describe
from ._report.means_plot import draw_means
from ._sources.dispatch import require_fit
from ._sources.means.exemplary import exemplary_fit
from ._sources.means.formula import Formula, parse_formula
from ._sources.means.pilot import read_pilot
from ._sources.means.textbook import read_textbook
from ._sources.means.typed_means import as_frame
from ._warnings import warn
from ._wording import listed, shown, unused_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Design:
    """A planned study, stated as the cell means that would matter.

    The model is fitted to the means. A hypothesis's sum of squares in that fit is SS_Ha, and
    λ = SS_Ha·(N/basis)/σ² (O'Brien 1987; Sanders 1989; as described by Nemec 1991).

    Parameters
    ----------
    formula : str
        A patsy formula. ``"case1 + case2 ~ A * C(rate)"`` plans for two scenarios.
    means : DataFrame
        A row for each cell.
    weights : str, optional
        The column of relative cell sizes. Their sum is the basis sample.
    contrasts : dict, optional
        Extra tests, such as ``{"trend": {"rate": "linear"}}``.
    typ : {1, 2, 3}
        The type of sums of squares that the analysis will use.
    blocks : bool
        Run each unit, the smallest whole allocation, as a complete block. σ is then the SD
        within a block.
    covariates : int
        The number of covariates in the analysis. Each costs one error df.
    covariate_r2 : float
        The share of σ² that they explain.
    within : str or list of str, optional
        The within-subject factors. `nobs` then counts subjects, and σ is the SD of one measurement.
    corr : float or matrix
        The correlation between a subject's measurements, over the within-subject cells in order
        of first appearance.
    within_test : {"univariate", "greenhouse-geisser", "hotelling-lawley"}
        The test of within-subject effects.

    Examples
    --------
    >>> design = rp.Design("height ~ treatment", rp.datasets.vegetation())
    >>> design.sample_size(sigma=200, alpha=0.1)["nobs"].tolist()
    [75.0]
    """

    def __init__(
        self,
        formula: str,
        means: pd.DataFrame,
        *,
        weights: str | None = None,
        contrasts: Mapping[str, Any] | None = None,
        typ: int | str = 3,
        blocks: bool = False,
        covariates: int = 0,
        covariate_r2: float = 0.0,
        within: str | Sequence[str] | None = None,
        corr: ArrayLike | None = None,
        within_test: str = "univariate",
    ):
        given: Any = formula  # from_fit passes a Formula
        if not isinstance(given, str | Formula):
            raise TypeError(f"formula must be a string such as 'mean ~ A * B', not {shown(given)}")
        frame = as_frame(means)
        if isinstance(given, str):
            caller = (here := inspect.currentframe()) and here.f_back
            scope = {**caller.f_globals, **caller.f_locals} if caller else {}
            del here, caller
            given = parse_formula(given, list(frame.columns), scope)
        options = Options(
            weights, contrasts, typ, blocks, covariates, covariate_r2, within, corr, within_test
        )
        self._plan = Plan(given, frame, options)
        self._pilot_sigma: float | None = None
        self._pilot_df: float | None = None
        self._pilot_covariates = 0

    @classmethod
    def from_table(cls, table: "pd.DataFrame | pd.Series[Any]", **options: Any) -> "Design":
        """A full factorial design from a table whose index and columns are the factors.

        Levels keep the order typed, and the scenario is called "mean". The options are those of
        `Design`, except that `weights` is a table of the same shape.

        Examples
        --------
        >>> table = pd.DataFrame({"low": [10, 11], "high": [12, 16]}, index=["placebo", "drug"])
        >>> design = rp.Design.from_table(table.rename_axis(index="arm", columns="dose"))
        >>> design.effects()["term"].tolist()
        ['arm', 'dose', 'arm:dose']
        """
        formula, means, columns = read_textbook(table, weights=options.pop("weights", None))
        return cls(formula, means, **columns, **options)

    @classmethod
    def from_fit(
        cls, fit: Any, means: pd.DataFrame | None = None, *, weights: str = "equal", **options: Any
    ) -> "Design":
        """The main study for a pilot: its factors, fitted means, number of covariates and σ.

        `sigma` may then be left out of the methods, and `power` adds 95% limits for how well the
        pilot knew σ. A pilot's means are noisy too, so prefer to state the ones that would matter.

        Parameters
        ----------
        fit : fit
            An unweighted fit from a formula, in which no covariate interacts with a factor.
        means : DataFrame, optional
            Means to use instead of the fitted ones: a column for each factor, and one named as the
            response. Without that name, every other column is a scenario.
        weights : str
            "equal", "observed" for the pilot's own cell sizes, or a column of `means`.
        **options
            As for `Design`.

        Examples
        --------
        >>> pilot = smf.ols("breaks ~ wool * tension", rp.datasets.warpbreaks()).fit()
        >>> rp.Design.from_fit(pilot).sample_size()["nobs"].tolist()
        [120.0, 36.0, 66.0]
        """
        fitted = require_fit(fit, "fit")
        checks.refuse(
            "to a pilot, whose rows are independent; use Design", within=options.get("within")
        )
        pilot = read_pilot(fitted, means, weights, options.get("contrasts"))
        formula: Any = pilot.formula
        options.setdefault("covariates", pilot.covariates)
        design = cls(formula, pilot.means, weights=pilot.weights, **options)
        design._pilot_covariates = pilot.covariates
        design._pilot_sigma, design._pilot_df = (
            float(np.sqrt(fitted.inference.mse)),
            fitted.inference.df_denom,
        )
        return design

    def __repr__(self) -> str:
        lines = describe(self._plan)
        if self._pilot_sigma is not None:
            lines.append(f"  pilot sigma: {self._pilot_sigma:.4g} on {self._pilot_df:g} df")
        return "\n".join(lines)

    def _sigma(self, sigma: Any) -> Any:
        if sigma is not None:
            return sigma
        if self._pilot_sigma is None:
            raise TypeError("sigma, the error SD, is needed; only Design.from_fit supplies one")
        added = self._plan.covariates - self._pilot_covariates
        if added < 0 or (self._plan.covariate_r2 and not added):
            raise ValueError(
                "the pilot's sigma is what its covariates left, so it does not fit a design with "
                "fewer covariates, or with a covariate_r2 for the same ones; pass sigma"
            )
        return self._pilot_sigma

    def _sizes(self, nobs: Any, whole_cells: bool) -> Array:
        sizes = checks.axis("nobs", nobs, checks.POSITIVE)
        if checks.flag("whole_cells", whole_cells):
            return self._plan.whole_units(sizes)
        self._plan.tests.check_size(sizes, 1)
        return sizes

    def _check_alternative(self, alternative: Any) -> None:
        if checks.choice("alternative", alternative, checks.ALTERNATIVES) != "two-sided":
            for message in self._plan.sign_doubts:
                warn(message)

    def _alpha_and_sigma(self, alpha: Any, sigma: Any) -> tuple[Array, Array]:
        return (
            checks.axis("alpha", alpha, checks.PROBABILITY),
            checks.axis("sigma", self._sigma(sigma), checks.POSITIVE),
        )

    def effects(self, nobs: float | None = None) -> pd.DataFrame:
        """SS_Ha for each test: `scenario, term, sum_sq, df_num, nobs`; by default on the basis."""
        size = (
            self._plan.basis_nobs if nobs is None else checks.number("nobs", nobs, checks.POSITIVE)
        )
        return tables.effects_table(self._plan.tests, size)

    def fit(self, scenario: str | None = None) -> Any:
        """The statsmodels WLS fit to the means. Name the scenario if there are several."""
        names = self._plan.source.formula.scenarios
        if scenario is None and len(names) > 1:
            raise ValueError(f"this design has several scenarios; pass one of {listed(names)}")
        name = checks.choice("scenario", names[0] if scenario is None else scenario, names)
        return exemplary_fit(self._plan.source, names.index(name))

    def power(
        self,
        nobs: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        alpha: ArrayLike = 0.05,
        alternative: str = "two-sided",
        whole_cells: bool = True,
    ) -> pd.DataFrame:
        """The power of each test, over a grid of α, σ and N.

        Parameters
        ----------
        nobs : int or sequence
            The total size. It is rounded down to whole units, with a warning.
        sigma : float or sequence
            The error SD. After `from_fit`, the default is the pilot's.
        alpha : float or sequence
            The level of the tests.
        alternative : {"two-sided", "larger", "smaller"}
            One-sided tests apply to rows with one df, and the others are NaN. A contrast is
            tested against that sign, and a term in the direction of its hypothesized effect.
        whole_cells : bool
            False takes `nobs` as it is, even if cells then hold fractions.

        Returns
        -------
        DataFrame
            `scenario, term, alpha, sigma, nobs, df_num, df_denom, sum_sq, nc, power`, with `sum_sq`
            at that size. With the pilot's σ, also the 95% limits `power_low, power_upp`.

        Examples
        --------
        >>> design = rp.Design("height ~ treatment", rp.datasets.vegetation())
        >>> design.power(15, sigma=200, alpha=0.1)["power"].round(5).tolist()
        [0.22378]
        """
        self._check_alternative(alternative)
        alphas, sigmas = self._alpha_and_sigma(alpha, sigma)
        sizes, df_sigma = self._sizes(nobs, whole_cells), self._pilot_df if sigma is None else None
        return tables.power_table(self._plan.tests, alphas, sigmas, sizes, alternative, df_sigma)

    def sample_size(
        self,
        sigma: ArrayLike | None = None,
        *,
        power: ArrayLike = 0.8,
        alpha: ArrayLike = 0.05,
        alternative: str = "two-sided",
        whole_cells: bool = True,
    ) -> pd.DataFrame:
        """The total size that each test needs, over a grid of α, σ and target power.

        The arguments are those of the method `power`.

        Returns
        -------
        DataFrame
            `scenario, term, alpha, sigma, target, nobs_exact, nobs, df_denom, power`. `nobs` is
            the smallest multiple of the unit (or whole number, without `whole_cells`) that reaches
            the target, and inf for a null effect. `nobs_exact` is the real-valued solution.
        """
        self._check_alternative(alternative)
        alphas, sigmas = self._alpha_and_sigma(alpha, sigma)
        targets = checks.axis("power", power, checks.PROBABILITY)
        unit = self._plan.unit if checks.flag("whole_cells", whole_cells) else 1
        table = tables.sample_size_table(
            self._plan.tests, alphas, sigmas, targets, alternative, unit
        )
        if whole_cells:
            whole, exact = table["nobs"].to_numpy(), table["nobs_exact"].to_numpy()
            warn_if_coarse(
                self._plan.counts, whole, exact, "simplify weights, or pass whole_cells=False"
            )
        return table

    def detectable(
        self,
        nobs: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        power: ArrayLike = 0.8,
        alpha: ArrayLike = 0.05,
    ) -> pd.DataFrame:
        """The effect that each test detects with the target power, over a grid.

        Returns
        -------
        DataFrame
            `scenario, term, alpha, sigma, nobs, target`; `cohen_f`, which is √(λ/N); and `scale`,
            the factor by which the hypothesized effect must be multiplied (inf if it is null).
        """
        alphas, sigmas = self._alpha_and_sigma(alpha, sigma)
        targets = checks.axis("power", power, checks.PROBABILITY)
        sizes = self._sizes(nobs, self._plan.source.counts is not None)
        return tables.detectable_table(self._plan.tests, alphas, sigmas, sizes, targets)

    def cell_sizes(self, nobs: int) -> pd.DataFrame:
        """The cells, with the `count` to put in each; for repeated measures, subjects by group."""
        plan = self._plan
        size = self._sizes(checks.number("nobs", nobs, checks.POSITIVE), True)[0]
        cells = plan.source.cells.labels.drop(columns=plan.within).iloc[:: plan.occasions]
        counts = plan.counts * (int(size) // plan.unit)
        return cells.assign(**{unused_name("count", cells.columns): counts}).reset_index(drop=True)

    def simulate(
        self,
        nobs: int,
        sigma: float | None = None,
        *,
        alpha: float = 0.05,
        reps: int = 10_000,
        rng: Seed = None,
        errors: Any = None,
    ) -> pd.DataFrame:
        """Check the computed power: draw responses about the means, and run each test on them.

        Parameters
        ----------
        nobs, sigma, alpha
            As for `power`, but one number each.
        reps : int
            The number of studies to simulate.
        rng : int or numpy Generator, optional
            The seed.
        errors : scipy distribution, optional
            The shape of the errors, such as ``scipy.stats.t(4)``. It is centred, and rescaled to σ.

        Returns
        -------
        DataFrame
            `scenario, term`; `power` under normal errors; `power_sim`, and its `std_err`.

        Examples
        --------
        >>> design = rp.Design("height ~ treatment", rp.datasets.vegetation())
        >>> row = design.simulate(75, sigma=200, rng=1).iloc[0]
        >>> bool(abs(row["power_sim"] - row["power"]) < 3 * row["std_err"])
        True
        """
        alpha = checks.number("alpha", alpha, checks.PROBABILITY)
        sd = checks.number("sigma", self._sigma(sigma), checks.POSITIVE)
        reps = int(checks.number("reps", reps, checks.COUNT))
        size = int(self._sizes(checks.number("nobs", nobs, checks.POSITIVE), True)[0])
        rates = rejection_rates(self._plan, size, sd, alpha, reps, generator(rng), errors)
        table = self.power(size, sd, alpha=alpha)[["scenario", "term", "power"]]
        return table.assign(power_sim=rates, std_err=np.sqrt(rates * (1 - rates) / reps))

    def plot_means(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the means against one factor, with a line for each level of the others."""
        source = self._plan.source
        return draw_means(
            source.cells.labels, source.cells.means, source.formula.scenarios, self._plan.within, ax
        )
