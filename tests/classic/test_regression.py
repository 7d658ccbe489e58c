import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import sm_retropower as rp
from tests.support import case


def test_gpower_with_fixed_predictors():
    _, expected, tolerance = case("r2-fixed")
    assert rp.r2_power(0.1, 95, predictors=5) == pytest.approx(
        expected["power"], abs=tolerance["power"]
    )
    _, expected, _ = case("r2-increase-fixed")
    added = {"predictors": 9, "tested": 4, "r2_reduced": 0.25, "alpha": 0.01}
    assert rp.r2_power(0.3, 90, **added) == pytest.approx(expected["power_a"], abs=1e-6)
    assert rp.r2_sample_size(0.3, **added) == expected["N_a"]
    found = rp.r2_power(0.2, 200, predictors=12, tested=3, r2_reduced=0.14, alpha=0.01)
    assert found == pytest.approx(expected["power_b"], abs=1e-6)


def test_gpower_and_simulation_with_random_predictors():
    _, expected, _ = case("r2-random")
    found = rp.r2_power([0.1, expected["rho2_for_target"]], 95, predictors=5, random=True)
    assert found[0] == pytest.approx(expected["power"], abs=1e-7)
    assert found[1] == pytest.approx(0.8, abs=2e-7)  # the rounding of R² to seven places
    _, expected, tolerance = case("r2-increase-random")
    found = rp.r2_power(0.35**2, 100, predictors=7, tested=1, random=True)
    assert found == pytest.approx(expected["power"], abs=tolerance["power"])


@given(
    r2=st.floats(0.005, 0.98),
    predictors=st.integers(1, 20),
    spare=st.integers(1, 150),
    alpha=st.sampled_from([0.05, 1e-4]),
)
def test_random_predictors_give_the_negative_binomial_mixture(r2, predictors, spare, alpha):
    nobs = predictors + 1 + spare
    mixing = stats.nbinom((nobs - 1) / 2, 1 - r2)
    j = np.arange(mixing.ppf(1 - 1e-13) + 1)
    critical = stats.beta.isf(alpha, predictors / 2, spare / 2)
    exact = mixing.pmf(j) @ special.betaincc(predictors / 2 + j, spare / 2, critical)
    found = rp.r2_power(r2, nobs, predictors=predictors, alpha=alpha, random=True)
    assert found == pytest.approx(exact, abs=1e-7)


@given(
    partial=st.floats(0.02, 0.95),
    others=st.integers(0, 5),
    df=st.integers(2, 150),
    alpha=st.sampled_from([0.05, 1e-3]),
)
def test_a_one_sided_test_of_a_sampled_predictor_is_that_of_its_partial_correlation(
    partial, others, df, alpha
):
    def density(r):
        """Hotelling's form, for a sample of df + 2."""
        n = df + 2
        log = special.gammaln(n - 1) - special.gammaln(n - 0.5) + (n - 4) / 2 * np.log1p(-(r**2))
        log += (n - 1) / 2 * np.log1p(-(partial**2)) - (n - 1.5) * np.log1p(-partial * r)
        series = special.hyp2f1(0.5, 0.5, n - 0.5, (1 + partial * r) / 2)
        return (n - 2) / np.sqrt(2 * np.pi) * np.exp(log) * series

    t = stats.t.isf(alpha, df)
    exact = 1 - integrate.quad(density, -1, t / np.sqrt(t**2 + df), points=[0], epsabs=1e-10)[0]
    reduced = 0.2 if others else 0
    options = {"predictors": others + 1, "tested": 1, "r2_reduced": reduced, "alpha": alpha}
    r2 = reduced + partial**2 * (1 - reduced)
    found = rp.r2_power(r2, df + others + 2, random=True, alternative="larger", **options)
    assert found == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("alternative", ["larger", "smaller"])
def test_a_one_sided_test_of_a_set_predictor_is_the_t_test_of_two_groups(alternative):
    # Two equal groups half an SD apart explain 1/17 of the variance.
    exact = stats.nct.sf(stats.t.isf(0.05, 98), 98, 0.5 * np.sqrt(50 / 2))
    assert rp.r2_power(1 / 17, 100, predictors=1, alternative=alternative) == pytest.approx(exact)
    assert exact < 0.8 < stats.nct.sf(stats.t.isf(0.05, 99), 99, 0.25 * np.sqrt(101))
    assert rp.r2_sample_size(1 / 17, predictors=1, alternative=alternative) == 101


@pytest.mark.parametrize("test", [{"tested": 2}, {"tested": 1, "alternative": "smaller"}])
@pytest.mark.parametrize("random", [False, True])
def test_the_size_is_the_smallest(random, test):
    r2, options = np.linspace(0.11, 0.7, 30), {"predictors": 8, "r2_reduced": 0.1, **test}
    sizes = rp.r2_sample_size(r2, power=0.9, random=random, **options)
    assert (rp.r2_power(r2, sizes, random=random, **options) >= 0.9).all()
    assert (rp.r2_power(r2, sizes - 1, random=random, **options) < 0.9).all()
    assert_allclose(rp.r2_sample_size([0, np.nan], predictors=2, random=random), [np.inf, np.nan])
    assert rp.r2_power(0, 50, predictors=2, random=random) == 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"r2": 1}, "r2 must be at least 0 and below 1"),
        ({"r2": 13}, "not a percentage"),
        ({"r2_reduced": 0.3, "tested": 1}, "r2_reduced=0.3 is above r2=0.2"),
        ({"r2_reduced": 0.1}, "pass tested="),
        ({"tested": 4}, "tested=4 is above predictors=3"),
        ({"alternative": "larger"}, "3 predictors are tested; pass tested=1"),
        ({"alternative": "greater"}, "alternative must be one of"),
        ({"nobs": 4}, "no error df"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        rp.r2_power(**{"r2": 0.2, "nobs": 50, "predictors": 3} | options)
