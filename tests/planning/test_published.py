"""Nemec's handbook and other programs' output, from the means alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_retropower as rp
from tests.support import PUBLISHED, assert_published, cells


def oneway(means, **options):
    return rp.Design("m ~ C(g)", pd.DataFrame({"g": range(len(means)), "m": means}), **options)


def test_example_3_3():
    row = (
        rp.Design("height ~ treatment", rp.datasets.vegetation()).power(15, 200, alpha=0.1).iloc[0]
    )
    assert_allclose(row[["sum_sq", "nc", "df_num", "df_denom"]].tolist(), [84000, 2.1, 4, 10])
    assert row["power"] == pytest.approx(0.22378, abs=5e-6)


def test_example_3_4():
    design = rp.Design("height ~ treatment", rp.datasets.vegetation(), blocks=True)
    table = design.power(15, 200 / np.sqrt(np.arange(1, 11)), alpha=0.1)
    expected = [
        0.21417,
        0.33325,
        0.44749,
        0.55115,
        0.64145,
        0.7177,
        0.78053,
        0.83125,
        0.87152,
        0.90303,
    ]
    assert_allclose(table["power"], expected, atol=5e-6, rtol=0)
    assert (table["df_denom"] == 8).all()


def test_example_3_5():
    contrasts = {"linear": {"rate": [-5, -3, -1, 1, 3, 5]}, "quadratic": {"rate": "quadratic"}}
    design = rp.Design(
        "case1 + case2 ~ species * C(rate)", rp.datasets.fertilizer(), contrasts=contrasts
    )
    table = design.power(240, 4).set_index(["scenario", "term"])
    rows = [("case1", "species:C(rate)")] + [
        ("case2", t) for t in ("species", "C(rate)", *contrasts)
    ]
    assert_allclose(table.loc[rows, "sum_sq"], [11.8708, 60, 268.3333, 175, 93.3333], atol=5e-5)
    assert_allclose(
        table.loc[rows, "power"], [0.0841, 0.4874, 0.898, 0.9088, 0.6719], atol=5e-5, rtol=0
    )


def test_glmpower():
    case = PUBLISHED["glmpower_error_info"]
    design = rp.Design("Y1 + Y2 ~ A", pd.DataFrame(case["inputs"]["cells"]))
    with pytest.warns(rp.PowerWarning, match="rounded down: 10 to 9"):
        table = design.power(10, 2).set_index("scenario")
    for row in case["rows"]:
        found = table.loc[row["given"]["means"]]
        assert_published(row, N=found["nobs"], power=found["power"])
    with pytest.raises(ValueError, match=r"nobs=3 leaves no error df.*at least 6"):
        design.power(3, 2)


def test_gpower_and_jmp():
    case = PUBLISHED["gpower_manual_contrast"]
    design = oneway(case["inputs"]["means"], contrasts={"c": {"g": case["inputs"]["contrast"]}})
    assert_published(case["rows"][0], power=design.power(20, 2)["power"].iloc[1])
    case = PUBLISHED["jmp_k_sample_means"]
    assert_published(
        case["rows"][0], power=oneway(case["inputs"]["means"]).power(16, 0.9)["power"].item()
    )


@pytest.mark.parametrize("row", PUBLISHED["superpower_oneway"]["rows"])
def test_superpower(row):
    means = row["given"]["means"]
    found = oneway(means).power(len(means) * row["given"]["n_per_group"], 6.4).iloc[0]
    assert_published(row, ncp=found["nc"], power=found["power"])


def flowers(case, within_test):
    inputs = PUBLISHED[case]["inputs"]
    means = cells(Group=["a", "b"], Time=["t1", "t2", "t3"]).assign(m=np.ravel(inputs["means"]))
    design = rp.Design(
        "m ~ Time * Group", means, within="Time", corr=inputs["corr"], within_test=within_test
    )
    return design.power(inputs["N"], inputs["sd"]).set_index("term")


def test_glmpower_repeated():
    table = flowers("glmpower_flowers_repeated", "hotelling-lawley")
    for row in PUBLISHED["glmpower_flowers_repeated"]["rows"]:
        assert_published(row, power=table.loc[row["given"]["effect"], "power"])


def test_superpower_mixed():
    with pytest.warns(rp.PowerWarning, match="sphericity for 'Time', 'Time:Group'"):
        table = flowers("superpower_mixed", "univariate")
    for row in PUBLISHED["superpower_mixed"]["rows"]:
        found = table.loc[row["given"]["effect"]]
        assert_published(row, ncp=found["nc"], power=found["power"])


def test_gpower_repeated():
    """G*Power's f is the SD of the effect's cell means over σ."""
    interaction, within = PUBLISHED["gpower_repeated"]["rows"]
    means = cells(g=["a", "b"], t=["t1", "t2"]).assign(m=0.25 * np.array([1, -1, -1, 1]))
    found = rp.Design("m ~ g * t", means, within="t", corr=0.5).power(46, 1).iloc[-1]
    assert_published(interaction, ncp=found["nc"], power=found["power"])
    found = (
        oneway(0.25 * np.sqrt(1.5) * np.array([-1, 0, 1]), within="g", corr=0.8)
        .power(20, 1)
        .iloc[0]
    )
    assert_published(within, ncp=found["nc"], power=found["power"])
