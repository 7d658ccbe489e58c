"""`simulate` for a GLM: its draws, and its tests against statsmodels' fits to those."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import sm_retropower as rp
from tests.support import cells, one_way

F = sm.families
ROWS = cells(A=["a", "b"], x=[-1.0, 0.0, 0.5, 2.0]).assign(t=[1, 2] * 4)
ETA = -0.5 + 0.3 * (ROWS["A"] == "b") + 0.2 * ROWS["x"]
KINDS = {
    "logit": (F.Binomial(), {}),
    "sampled probit": (F.Binomial(F.links.Probit()), {"sampled": "x"}),
    "poisson": (F.Poisson(), {"exposure": "t"}),
    "quasi-poisson": (F.Poisson(), {"exposure": "t", "dispersion": 2, "sampled": True}),
    "negative binomial": (F.NegativeBinomial(alpha=0.6), {}),
    "gamma": (F.Gamma(F.links.Log()), {"dispersion": 0.4}),
}


@pytest.mark.parametrize(("test", "typ"), [("lr", 2), ("wald", 3)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_statistics_are_those_of_statsmodels(kind, test, typ):
    family, options = KINDS[kind]
    rows = ROWS.assign(y=family.link.inverse(ETA))
    design = rp.Design(
        "y ~ A * x", rows, family=family, test=test, typ=typ, contrasts={"c": "A[T.b]:x"}, **options
    )
    planner = design._planner
    simulator = planner.simulator(160, planner.sigma(None), np.random.default_rng(2))
    studies = next(simulator.responses(3, None))
    found = simulator.statistics(studies)
    drawn = np.broadcast_to(studies.rows, studies.y.shape)[2]
    x, y = smf.ols("y ~ A * x", rows).exog[drawn], studies.y[2]
    offset = np.log(rows["t"].to_numpy()[drawn]) if "exposure" in options else None

    def fitted(columns):
        model = sm.GLM(y, x[:, columns], family, offset=offset, var_weights=studies.glm.weights)
        return model.fit(scale="X2" if "dispersion" in options else 1.0, tol=1e-12)

    whole = fitted([0, 1, 2, 3])
    if test == "lr":
        additive, *reduced = (fitted(kept).deviance for kept in ([0, 1, 2], [0, 2], [0, 1]))
        drops = [reduced[0] - additive, reduced[1] - additive, additive - whole.deviance]
        expected = np.array(drops) / whole.scale
    else:
        expected = whole.t_test([[0, 1, 0, 0], [0, 0, 1, 0.5], [0, 0, 0, 1]]).tvalue ** 2
    assert_allclose([found[i].f[2] for i in range(3)], expected, rtol=1e-3, atol=1e-4)
    unit = planner.estimands.each[3].scale
    assert found[3].estimate[2] * unit == pytest.approx(whole.params[3], abs=1e-3 * whole.bse[3])
    assert found[3].std_err[2] * abs(unit) == pytest.approx(whole.bse[3], rel=1e-3)
    assert found[3].df_denom == (156 if "dispersion" in options else np.inf)


@pytest.mark.parametrize(
    ("family", "dispersion", "distribution"),
    [
        (F.Poisson(), 1, stats.poisson(3)),
        (F.Poisson(), 2.5, stats.nbinom(2, 0.4)),
        (F.NegativeBinomial(alpha=0.5), 1, stats.nbinom(2, 0.4)),
        (F.Gamma(F.links.Log()), 0.25, stats.gamma(4, scale=0.75)),
        (F.InverseGaussian(), 0.1, stats.invgauss(0.3, scale=10)),
        (F.Gaussian(F.links.Log()), 4, stats.norm(3, 2)),
    ],
)
def test_responses_follow_the_family(family, dispersion, distribution):
    planner = one_way([3, 4], family=family, dispersion=dispersion)._planner
    simulator = planner.simulator(20, dispersion**0.5, np.random.default_rng(0))
    y = next(simulator.responses(2000, None)).y[:, :10].ravel()
    points = distribution.ppf(np.linspace(0.05, 0.95, 10))
    assert_allclose((y[:, None] <= points).mean(axis=0), distribution.cdf(points), atol=0.012)


def test_a_tweedie_has_its_moments_and_its_zeros():
    planner = one_way([3, 4], family=F.Tweedie(var_power=1.5), dispersion=2)._planner
    y = next(planner.simulator(20, 2**0.5, np.random.default_rng(0)).responses(4000, None)).y[
        :, :10
    ]
    assert_allclose([y.mean(), y.var(), (y == 0).mean()], [3, 2 * 3**1.5, np.exp(-(3**0.5))], 0.04)


def test_cells_in_which_all_are_cured_keep_their_wald_test():
    """Against every possible table. One study in eight has such a cell."""
    cured, n = np.arange(41) / 40, 40
    p, q = np.ix_(cured, cured)
    succeeds = q - p - 1.959964 * np.sqrt((p * (1 - p) + q * (1 - q)) / n) > -0.15
    chances = stats.binom.pmf(np.arange(41), n, [[0.9], [0.95]])
    design = one_way([0.9, 0.95], family=F.Binomial(F.links.Identity(), check_link=False))
    call = {"alternative": "larger", "margin": -0.15, "alpha": 0.025}
    found = design.pairwise("g").simulate(80, rng=1, **call).iloc[0]
    assert abs(found["power_sim"] - chances[0] @ succeeds @ chances[1]) < 3 * found["std_err"]


def test_a_design_effect_is_a_smaller_study():
    clustered = one_way([0.3, 0.15], family="binomial", dispersion=2.5)
    found = clustered.simulate(600, rng=1).iloc[0]
    assert found["power"] == pytest.approx(0.8006, abs=0.002)
    assert abs(found["power_sim"] - 0.8055) < 3 * found["std_err"]  # of every table of 240
