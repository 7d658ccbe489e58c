"""Figures printed in papers, and the output of other programs."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_retropower as rp
from tests.support import PUBLISHED, SEVEN, assert_published, published_data, typed

DRUG = PUBLISHED["sas_power_macro_drug"]
DRUG_EFFECT = typed(DRUG["inputs"]["ss_hyp"], 2, 26, DRUG["inputs"]["mse"], 30)
SAS_NAMES = {"adj_power": "power_adj", "power_lower": "power_low", "power_upper": "power_upp"}


def test_warpbreaks(warp):
    table = rp.anova_power(warp)
    assert list(table) == ["sum_sq", "df", "F", "PR(>F)", *SEVEN]
    assert list(table.index) == ["wool", "tension", "wool:tension", "Residual"]
    expected = [
        [450.6667, 3.7653, 2.6084, 0.4768, 0.3532, 0.0500, 0.9705, 58],
        [2034.2593, 16.9961, 14.2879, 0.9561, 0.9168, 0.3211, 0.9999, 23],
        [1002.7778, 8.3781, 6.0290, 0.7098, 0.5579, 0.0573, 0.9904, 43],
        [5745.1111, *[np.nan] * 7],
    ]
    assert_allclose(table[["sum_sq", *SEVEN]], expected, atol=5e-5, rtol=0)


@pytest.mark.parametrize(
    ("test", "points", "two_sided", "lower", "upper"),
    [
        (
            (2.578, 3, 36, 40),
            [2.86627, 0.43972, 0.58559, 0.34739, 0.43970],
            [(0.20442, 0.69879), (0.07534, 0.86986), (0.05, 0.96417)],
            [0.16023, 0.05],
            [0.75411, 0.93157],
        ),
        (
            (10.0, 2, 1694, 1697),
            [None, 0.10856, 0.98507, 0.97408, 0.98027],
            [(0.91753, 0.99684), (0.78425, 0.99958), (0.54656, 0.99997)],
            [0.88928, 0.66548],
            [0.99812, 0.99989],
        ),
    ],
)
def test_hogarty_and_kromrey_tables_1_and_2(test, points, two_sided, lower, upper):
    table = rp.ftest_power(*test, conf_level=[0.5, 0.8, 0.95])
    row = table.iloc[0]
    if points[0] is None:  # printed to three decimals only
        assert round(row["crit"], 3) == 3.001
    else:
        assert row["crit"] == pytest.approx(points[0], abs=1e-5)
    assert_allclose(row[["cohen_f", "power", "power_adj", "power_median"]], points[1:], atol=1e-5)
    assert_allclose(table[["power_low", "power_upp"]], two_sided, atol=1e-5)
    for side, column, expected in (("lower", "power_low", lower), ("upper", "power_upp", upper)):
        found = rp.ftest_power(*test, conf_level=[0.8, 0.95], interval=side)
        assert_allclose(found[column], expected, atol=1e-5)


@pytest.mark.parametrize("row", DRUG["rows"])
def test_the_sas_power_macro(row):
    """The macro was fed a rounded σ and δ for λ, and a rounded F for the limits."""
    rounded = DRUG["inputs"]["macro_rounded"]
    options = {"alpha": row["given"]["alpha"], "nobs": row["given"]["N"], "convention": "sas"}
    by_delta = typed(30 * rounded["delta"] ** 2, 2, 26, rounded["sigma"] ** 2, 30)
    found = rp.power_details(by_delta, **options).iloc[0]
    limits = rp.power_details(typed(2 * rounded["F"], 2, 26, 1, 30), **options).iloc[0]
    found[["power_low", "power_upp"]] = limits[["power_low", "power_upp"]]
    assert_published(row, **{name: found[SAS_NAMES.get(name, name)] for name in row["expected"]})


@pytest.mark.parametrize("row", DRUG["unrounded_recomputed"])
def test_the_drug_example_at_full_precision(row):
    found = rp.power_details(DRUG_EFFECT, alpha=row["alpha"], nobs=row["N"], convention="sas").iloc[
        0
    ]
    for name in row.keys() - {"N"}:
        assert found[SAS_NAMES.get(name, name)] == pytest.approx(row[name], abs=1e-9)


def test_the_drug_example_under_each_convention():
    found = rp.power_details(DRUG_EFFECT)[["lsn", "lsn_exact", "lsv"]]
    assert_allclose(found, [(46, 45.2789, 1.8984)], atol=5e-5, rtol=0)
    for convention, expected in {"exact": 0.3863, "jmp": 0.5774, "sas": 0.5513}.items():
        table = rp.power_details(DRUG_EFFECT, nobs=60, convention=convention)
        assert table["power_adj"].item() == pytest.approx(expected, abs=5e-5)


def test_the_drug_example_from_its_data():
    fit = smf.ols("y ~ C(drug) + x", published_data("sas_power_macro_drug")).fit()
    assert_allclose(rp.effects(fit).iloc[:1, :5], DRUG_EFFECT, rtol=1e-12)


@pytest.mark.parametrize("row", PUBLISHED["spss_unbalanced_twoway"]["rows"])
def test_spss(row):
    fit = smf.ols(
        f"{row['given']['response']} ~ A * B", published_data("spss_unbalanced_twoway")
    ).fit()
    found = rp.anova_power(fit).loc[row["given"]["term"]]
    assert_published(row, ncp=found["nc"], power=found["power"])


def assert_limits(row, table):
    assert_published(
        row, **{name: table[SAS_NAMES.get(name, name)].item() for name in row["expected"]}
    )


@pytest.mark.parametrize("row", PUBLISHED["powerlib_ci_effect_and_sigma_estimated"]["rows"])
def test_powerlib_with_effect_and_sigma_estimated(row):
    given = row["given"]
    side = (
        "upper" if not given["tail_lower"] else "lower" if not given["tail_upper"] else "two-sided"
    )
    f = 6 * given["mean_diff"] ** 2 / 0.068
    assert_limits(row, rp.ftest_power(f, 1, 22, alpha=0.01, interval=side))


@pytest.mark.parametrize("row", PUBLISHED["powerlib_ci_sigma_estimated"]["rows"])
def test_powerlib_with_sigma_estimated(row):
    given = row["given"]
    # A one-sided 95% limit is one end of the 90% interval.
    level = 1 - 2 * max(given["tail_lower"], given["tail_upper"])
    found = rp.power_details(
        typed(1, 1, 22, 0.068, 24), delta=given["mean_diff"] / 2, alpha=0.01, conf_level=level
    ).iloc[0]
    ends = {
        f"power_{end}": found[f"power_{end[:3]}"]
        for end in ("lower", "upper")
        if given[f"tail_{end}"]
    }
    assert_published(row, power=found["power"], **ends)


def test_steiger():
    found = rp.ftest_power(5, 3, 76).iloc[0]
    row = PUBLISHED["steiger_2004_ncp_ci"]["rows"][0]
    assert_published(row, lower=found["nc_low"], upper=found["nc_upp"])
