"""SAS OUTSTAT frames, AnovaRM and MANOVA."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import AnovaRM

import sm_retropower as rp
from tests.support import random_data, scipy_power


@pytest.fixture
def outstat():
    rows = [("ERROR", "ERROR", 18, 297.6708), ("A", "SS1", 1, 94.0104), ("B", "SS1", 2, 95.29)]
    rows += [("A*B", "SS1", 2, 4.1847), ("A", "SS3", 1, 122.2926), ("B", "SS3", 2, 98.6863)]
    rows += [("A*B", "SS3", 2, 4.1847), ("linear B", "CONTRAST", 1, 90.0)]
    rows = [(name, *row[:3], row[3] * k) for name, k in (("y", 1), ("größe", 4)) for row in rows]
    return pd.DataFrame(rows, columns=["_NAME_", "_SOURCE_", "_TYPE_", "DF", "SS"])


def as_read_sas(table, encoding):
    text = {c: [f"{x:10}".encode(encoding) for x in table[c]] for c in table.columns[:3]}
    return table.assign(**text, DF=table["DF"].astype(float))


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t,
        lambda t: t.rename(columns=str.lower).assign(_type_=t["_TYPE_"].str.lower()),
        lambda t: as_read_sas(t, "utf-8"),
        lambda t: as_read_sas(t, "cp1252"),
    ],
)
def test_outstat(outstat, form):
    table = rp.effects(form(outstat))
    assert list(table.index) == list(
        itertools.product(["y", "größe"], ["A", "B", "A*B", "linear B"])
    )
    assert (table["nobs"] == 24).all()
    assert_allclose(table.xs("A", level="term")["F"], 122.2926 / (297.6708 / 18))
    assert rp.effects(form(outstat), typ=1).loc[("y", "A"), "sum_sq"] == 94.0104


def test_outstat_with_one_response_and_add_power(outstat):
    assert rp.effects(outstat[:8]).index.names == ["term"]
    added = rp.add_power(outstat)
    assert added["power"].notna().tolist() == ([False] * 4 + [True] * 4) * 2
    assert added.loc[4, "power"] == pytest.approx(scipy_power(122.2926 / 297.6708 * 18, 1, 18))


def test_bad_outstat(outstat):
    with pytest.raises(ValueError, match="no SS2 rows; it has 'SS3', 'SS1'"):
        rp.effects(outstat, typ=2)
    with pytest.raises(ValueError, match=r"2 ERROR rows.*BY groups"):
        rp.effects(pd.concat([outstat, outstat]))
    with pytest.raises(ValueError, match="lacks 'SS'"):
        rp.effects(outstat.drop(columns="SS"))


def repeated(subjects):
    index = pd.MultiIndex.from_product(
        [range(subjects), range(3), range(4)], names=["id", "p", "q"]
    )
    data = index.to_frame(index=False)
    data["y"] = np.random.default_rng(3).normal(0.15 * data.p + 0.1 * data.q)
    return AnovaRM(data, "y", "id", within=["p", "q"]).fit()


def test_anovarm_counts_subjects_and_each_effect_has_its_own_error():
    result = repeated(8)
    assert_allclose(rp.effects(result)[["F", "df_num", "df_denom", "pvalue"]], result.anova_table)
    assert_allclose(
        rp.power_details(result, nobs=13)["df_denom"], repeated(13).anova_table["Den DF"]
    )
    table = rp.add_power(result.anova_table)
    for f, u, lsn in table[["F Value", "Num DF", "lsn"]].to_numpy():
        sizes = np.arange(2, 5000)
        assert lsn == sizes[stats.f.sf(f * sizes / 8, u, u * (sizes - 1)) <= 0.05][0]
    assert_allclose(rp.anova_power(result)["lsn"], table["lsn"])
    assert rp.anova_power(result)["sum_sq"].isna().all()
    with pytest.raises(ValueError, match="without sums of squares"):
        rp.power_details(result, sigma=1)


def manova(data):
    return sm.MANOVA.from_formula("y + x + z ~ A + B", data).mv_test()


def test_manova_uses_pillai():
    small, large = random_data(0), random_data(1, least=6)
    result = manova(small)
    table = rp.effects(result)
    assert list(table.index) == ["A", "B"]
    assert (table["nobs"] == len(small)).all()
    details = rp.power_details(result, nobs=len(large)).set_index("term")
    for term in table.index:
        pillai = result.results[term]["stat"].loc["Pillai's trace"]
        assert table.loc[term, "pvalue"] == pytest.approx(pillai["Pr > F"])
        at_size = manova(large).results[term]["stat"].loc["Pillai's trace", "Den DF"]
        assert details.loc[term, "df_denom"] == pytest.approx(at_size)


@pytest.mark.parametrize(
    "function", [rp.anova_power, rp.power_details, rp.sensitivity, rp.followup]
)
def test_every_function_takes_every_source(outstat, function):
    for source in (outstat, repeated(5), manova(random_data(0))):
        pd.testing.assert_frame_equal(function(source), function(rp.effects(source)))
