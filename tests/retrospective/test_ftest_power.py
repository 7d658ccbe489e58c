import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import sm_retropower as rp
from tests.support import SEVEN, scipy_power

TESTS = {"u": st.integers(1, 30), "v": st.integers(1, 3000), "alpha": st.floats(1e-6, 0.5)}


def test_columns():
    first = ["F", "df_num", "df_denom", "nobs", "alpha", "pvalue", "crit", "cohen_f"]
    table = rp.ftest_power(3, 2, 20)
    assert list(table) == [*first, *SEVEN, "nc_median", "nc_low", "nc_upp", "power_median"]
    assert list(table.columns[table.isna().any()]) == ["nobs", "cohen_f", "lsn"]
    assert rp.ftest_power([], 2, 20).shape == (0, 19)


@given(f=st.floats(0.02, 300), **TESTS)
def test_lsn_is_the_first_significant_size(f, u, v, alpha):
    n = u + v + 1
    row = rp.ftest_power(f, u, v, n, alpha=alpha).iloc[0]

    def pvalue(size):
        return stats.f.sf(f * size / n, u, size - u - 1)

    assert pvalue(row.lsn) <= alpha
    assert row.lsn == u + 2 or pvalue(row.lsn - 1) > alpha
    assert (row.lsn <= n) == (row.pvalue <= alpha)


@given(**TESTS)
def test_lsn_agrees_with_the_pvalue_to_the_last_bit(u, v, alpha):
    f = stats.f.isf(alpha, u, v) * (1 + np.arange(-20, 21) * 2e-16)
    table = rp.ftest_power(f, u, v, u + v + 1, alpha=alpha)
    assert ((table.lsn <= table.nobs) == (table.pvalue <= alpha)).all()


@given(**TESTS)
def test_power_rises_with_the_effect(u, v, alpha):
    table = rp.ftest_power(np.geomspace(0.01, 100, 30), u, v, alpha=alpha)
    for name in ("power", "power_adj", "power_median", "power_low", "power_upp"):
        assert (np.diff(table[name]) >= -1e-14).all()
    assert (table.nc_low <= table.nc_median).all()
    assert (table.nc_median <= table.nc_upp).all()


@pytest.mark.parametrize(("u", "v", "nc"), [(1, 4, 6), (3, 36, 8), (10, 200, 30)])
def test_limits_cover_the_true_value_95_percent_of_the_time(u, v, nc):
    reps = 20_000
    table = rp.ftest_power(np.random.default_rng(u).noncentral_f(u, v, nc, reps), u, v)
    covered = ((table.nc_low <= nc) & (nc <= table.nc_upp)).mean()
    assert covered == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / reps))
    assert (table.nc_median < nc).mean() == pytest.approx(0.5, abs=3.5 * np.sqrt(0.25 / reps))


def test_limits_solve_their_equation_across_blocks():
    rng, size = np.random.default_rng(0), 60_000
    u, v = rng.integers(1, 9, size), rng.integers(2, 300, size)
    table = rp.ftest_power(rng.noncentral_f(u, v, 15), u, v)
    assert_allclose(table.power, scipy_power(table.nc, u, v), atol=1e-10)
    for name, tail in (("nc_low", 0.025), ("nc_median", 0.5), ("nc_upp", 0.975)):
        solved = table[table[name] > 0]
        assert_allclose(
            stats.ncf.sf(solved.F, solved.df_num, solved.df_denom, solved[name]), tail, atol=1e-9
        )
        assert (table.pvalue[table[name] == 0] >= tail).all()


def test_edges():
    null, few_df, chi2 = rp.ftest_power([0, 9, 5], 2, [20, 2, np.inf], [23, 5, 100]).to_dict(
        "records"
    )
    assert (null["power"], null["power_upp"], null["lsn"]) == (0.05, 0.05, np.inf)
    assert few_df["nc_adj"] == 0
    assert chi2["nc_adj"] == 8
    assert chi2["lsn"] == np.ceil(100 * stats.chi2.isf(0.05, 2) / 10)


@pytest.mark.parametrize("name", ["F", "df_num", "df_denom", "nobs", "alpha"])
def test_a_missing_input_stays_in_its_row(name):
    inputs = {"F": 3, "df_num": 2, "df_denom": 20, "nobs": 23, "alpha": 0.05}
    gap = pd.Series([inputs[name], None], index=["a", "b"], dtype="Float64")
    table = rp.ftest_power(**{**inputs, name: gap})
    assert_frame_equal(table.loc[["a"]].reset_index(drop=True), rp.ftest_power(**inputs))
    assert np.isnan(table.loc["b", "lsn"])


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"F": -1}, ValueError, "F must be a finite number, 0 or more; got -1"),
        ({"F": np.inf}, ValueError, "F must be"),
        ({"F": "3"}, TypeError, "F must be a number"),
        ({"df_num": 0}, ValueError, "df_num"),
        ({"df_denom": 0}, ValueError, "df_denom"),
        ({"nobs": 22.5}, ValueError, "whole number"),
        ({"alpha": 5}, ValueError, "alpha must be between 0 and 1"),
        ({"alpha": np.nan}, ValueError, "alpha"),
        ({"conf_level": 95}, ValueError, "conf_level"),
        ({"interval": "both"}, ValueError, "'two-sided', 'lower', 'upper'"),
        ({"F": [1, 2], "df_num": [1, 2, 3]}, ValueError, "same length"),
        ({"F": pd.Series([1, 2]), "df_num": pd.Series([1, 2], [1, 0])}, ValueError, "indexes"),
        ({"F": np.ones((4000, 1)), "df_num": np.ones(4000)}, ValueError, "10,000,000"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        rp.ftest_power(**{"F": 3, "df_num": 2, "df_denom": 20, **change})


def test_a_size_for_each_group_is_noticed():
    with pytest.warns(rp.PowerWarning, match="nobs is the total"):
        rp.ftest_power(3, 3, 36, 10)
