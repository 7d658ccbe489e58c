import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import sm_retropower as rp
from tests.support import cells, scipy_power

# The layout of Cohen's tables, to which the formulae were fitted.
SIZES = [*range(2, 41), *range(42, 61, 2), *range(64, 81, 4), 90, *range(100, 201, 20)]
SIZES += [*range(250, 501, 50), *range(600, 1001, 100)]
EFFECTS = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8]
GRID = cells(alpha=[0.01, 0.05, 0.1], k=[2, 3, 4, 5, 6], n=SIZES, f=EFFECTS)


@pytest.mark.parametrize(("formula", "residual_sd"), [(1, 0.024), (2, 0.024), (3, 0.012)])
def test_residual_sd_over_the_fitted_range(formula, residual_sd):
    table = rp.approximate_power(GRID.f, GRID.k, GRID.k * GRID.n, alpha=GRID.alpha, formula=formula)
    assert_allclose(
        table.exact,
        scipy_power(table.nobs * GRID.f**2, GRID.k - 1, table.nobs - GRID.k, GRID.alpha),
    )
    fitted = table[table.in_range]
    assert (fitted.exact - fitted.approx).std() == pytest.approx(residual_sd, abs=0.005)
    assert fitted.k_groups.max() == 5


def test_the_papers_extreme_case_is_flagged():
    row = rp.approximate_power(0.4, 2, 1000, formula=1).iloc[0]
    assert row.approx == pytest.approx(-13.612, abs=5e-4)
    assert not row.in_range
    with pytest.raises(ValueError, match="1, 2 or 3"):
        rp.approximate_power(0.4, 2, 1000, formula=4)


@pytest.mark.slow
def test_hogarty_and_kromreys_findings():
    low, high = rp.estimator_study([0.1, 0.4], 3, 80, reps=20_000, rng=0).to_dict("records")
    assert low["power"] < 0.15
    assert high["power"] > 0.8
    assert low["bias_plugin"] > 0.15
    assert low["bias_plugin"] > 2 * max(low["bias_adj"], low["bias_median"])
    assert max(high["bias_adj"], high["bias_median"]) < -0.05
    for row in (low, high):
        assert row["coverage"] == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / 20_000))
        assert 0.5 < row["width"] < 0.8


def test_the_bias_matches_its_integral_and_a_seed_fixes_it():
    options = {"rank": 6, "alpha": 0.1, "reps": 60_000, "rng": 1}
    study = rp.estimator_study(0.3, 2, 30, **options)
    quantiles = stats.ncf.ppf((np.arange(4000) + 0.5) / 4000, 2, 24, 2.7)
    errors = scipy_power(2 * quantiles, 2, 24, 0.1) - scipy_power(2.7, 2, 24, 0.1)
    assert study.bias_plugin[0] == pytest.approx(
        errors.mean(), abs=4 * errors.std() / np.sqrt(60_000)
    )
    assert_frame_equal(study, rp.estimator_study(0.3, 2, 30, **options))
