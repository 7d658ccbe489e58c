import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sm_retropower as rp
from tests.support import SEVEN, scipy_power, typed


def test_the_default_is_the_observed_study(warp):
    table = rp.power_details(warp)
    inputs = ["term", "alpha", "sigma", "delta", "nobs", "df_num", "df_denom"]
    assert list(table) == [*inputs, *SEVEN, "lsn_exact", "power_at_lsn", "lsv"]
    assert_allclose(table[SEVEN], rp.anova_power(warp)[SEVEN][:3])
    at_lsn = stats.f.sf(
        table.nc / table.df_num * table.lsn_exact / 54, table.df_num, table.lsn_exact - 6
    )
    assert_allclose(at_lsn, 0.05, rtol=1e-9)


def test_the_grid(warp):
    axes = {"alpha": [0.01, 0.05], "sigma": [8, 12], "delta": [1, 3], "nobs": [30, 90]}
    table = rp.power_details(warp, **axes)
    expected = itertools.product(["wool", "tension", "wool:tension"], *axes.values())
    assert list(table[["term", *axes]].itertuples(index=False, name=None)) == list(expected)
    nc = table.nobs * (table.delta / table.sigma) ** 2
    assert_allclose(table.power, scipy_power(nc, table.df_num, table.nobs - 6, table.alpha))
    f_at_lsv = table.nobs * (table.lsv / table.sigma) ** 2 / table.df_num
    assert_allclose(stats.f.sf(f_at_lsv, table.df_num, table.nobs - 6), table.alpha)


def test_which_columns_are_nan(warp):
    def blank(**options):
        table = rp.power_details(warp, **options)
        return list(table.columns[table.isna().any()])

    assert blank(nobs=80) == []
    assert blank(delta=2) == ["nc_adj", "power_adj"]
    assert blank(sigma=9) == ["nc_adj", "power_adj", "power_low", "power_upp"]
    assert blank(delta=0) == ["nc_adj", "power_adj", "power_at_lsn"]


def test_a_huge_effect_is_significant_with_one_error_df():
    row = rp.power_details(typed(1e9, 2, 27, 1, 30)).iloc[0]
    assert (row.lsn, row.lsn_exact) == (4, 4)


@given(f=st.floats(0.01, 20), u=st.integers(1, 8), v=st.integers(3, 200))
def test_power_rises_with_size(f, u, v):
    table = rp.power_details(typed(f * u, u, v, 1, u + v + 1), nobs=np.geomspace(u + 2, 1e9, 40))
    for name in ("power", "power_adj", "power_low", "power_upp"):
        assert (np.diff(table[name]) >= -1e-14).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nobs": 6}, "nobs=6 leaves no error df.*at least 7"),
        ({"sigma": 0}, "sigma must be"),
        ({"delta": []}, "at least one value"),
        ({"convention": "spss"}, "'exact', 'jmp', 'sas'"),
        ({"convention": "jmp", "conf_level": 0.9}, "does not apply"),
        ({"sigma": range(1, 3000), "delta": range(1, 3000)}, "limit is 10,000,000"),
    ],
)
def test_bad_input(warp, options, message):
    with pytest.raises(ValueError, match=message):
        rp.power_details(warp, **options)
