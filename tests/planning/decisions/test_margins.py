import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import sm_retropower as rp
from tests.support import case, cells, one_way

LIMITS = {"alternative": "equivalent", "margin": np.log([0.8, 1.25])}


def log_sd(cv):
    return np.sqrt(np.log1p(cv**2))


def crossover(sizes=(1, 1)):
    """With a correlation of 0.5, the SD within a subject is σ/√2."""
    means = cells(sequence=["RT", "TR"], drug=["R", "T"])
    means = means.assign(y=[0, np.log(0.95)] * 2, n=np.repeat(sizes, 2))
    return rp.Design("y ~ sequence * drug", means, weights="n", within="drug", corr=0.5).pairwise(
        "drug"
    )


def test_powertost_parallel_groups():
    inputs, expected, tolerance = case("tost-parallel-log")
    found = one_way([0, np.log(0.95)], inputs["n"]).pairwise("g").power(101, log_sd(0.35), **LIMITS)
    assert found["power"].item() == pytest.approx(expected["power"], abs=tolerance["power"])
    _, expected, tolerance = case("tost-parallel-raw")
    found = one_way([0, -0.05]).pairwise("g").sample_size(0.2, alternative="Equivalent", margin=0.2)
    assert_allclose(
        found[["nobs", "power"]], [list(expected.values())], atol=tolerance["power"], rtol=0
    )


def test_powertost_crossover():
    inputs, expected, tolerance = case("tost-2x2")
    found = [
        crossover(n).power(sum(n), np.sqrt(2) * log_sd(0.25), **LIMITS)["power"].item()
        for n in inputs["n"]
    ]
    assert_allclose(found, expected["exact"], atol=tolerance["exact"], rtol=0)
    _, expected, tolerance = case("noninferiority")
    options = {
        "sigma": np.sqrt(2) * log_sd(0.3),
        "alpha": 0.025,
        "alternative": "larger",
        "margin": np.log(0.8),
    }
    assert crossover().power(24, **options)["power"].item() == pytest.approx(
        expected["power"], abs=tolerance["power"]
    )
    assert crossover().sample_size(**options)["nobs"].item() == expected["N_for_target"]


@given(
    effect=st.floats(-3, 3),
    margin=st.floats(0.05, 300),
    nobs=st.sampled_from([3, 3.5, 4, 10, 200]),
    alpha=st.sampled_from([0.2, 0.05, 1e-4]),
)
def test_equivalence_against_adaptive_quadrature(effect, margin, nobs, alpha):
    df, std_err = nobs - 2, 2 / np.sqrt(nobs)
    t, s = stats.t.isf(alpha, df), stats.chi(df, scale=df**-0.5)

    def given_s(x):
        inside = margin - t * x * std_err
        return (
            stats.norm.cdf((inside - effect) / std_err)
            - stats.norm.cdf((-inside - effect) / std_err)
        ) * s.pdf(x)

    end = min(margin / t / std_err, s.isf(1e-14))
    edges = np.sort(
        [
            *np.linspace(0, end, 9),
            *np.clip((margin - abs(effect) + std_err * np.arange(-8, 9, 2)) / t / std_err, 0, end),
        ]
    )
    exact = integrate.tanhsinh(given_s, edges[:-1], edges[1:], atol=1e-12).integral.sum()
    options = {"alpha": alpha, "alternative": "equivalent", "margin": margin, "whole_cells": False}
    assert one_way([0, effect]).pairwise("g").power(nobs, 1, **options)[
        "power"
    ].item() == pytest.approx(exact, abs=1e-8)


def test_the_smallest_size_where_power_falls_at_first():
    design, options = (
        one_way([0, 0]).pairwise("g"),
        {"alternative": "equivalent", "margin": 0.3, "alpha": 0.3},
    )
    curve = design.power(range(3, 200), 1, whole_cells=False, **options)
    assert curve["power"][1] < curve["power"][0]
    found = design.sample_size(1, power=0.5, whole_cells=False, **options)["nobs"].item()
    assert found == curve["nobs"][curve["power"] >= 0.5].min()


@pytest.mark.parametrize("effect", [0.3, 0.5, -2])
def test_an_effect_outside_the_limits_needs_no_finite_size(effect):
    pair = one_way([0.1, 0.1 + effect]).pairwise("g")
    with pytest.warns(rp.PowerWarning, match="to show one between -0.3 and 0.3"):
        found = pair.sample_size(1, alternative="equivalent", margin=0.3)
    assert found[["nobs", "power"]].values.tolist() == [[np.inf, 0.05]]


def test_a_margin_is_the_null_value_of_a_contrast():
    design = one_way([0, 1, 3], contrasts={"c": {"g": {"c": 2, "a": -2}}})
    shift = (6 - 4) / np.sqrt(8 / 5)
    for alternative, power in {
        "larger": stats.nct.sf(stats.t.isf(0.05, 12), 12, shift),
        "smaller": stats.nct.sf(stats.t.isf(0.05, 12), 12, -shift),
        "two-sided": stats.ncf.sf(stats.f.isf(0.05, 1, 12), 1, 12, shift**2),
    }.items():
        table = design.power(15, 1, alternative=alternative, margin=4)
        assert_allclose(table[["nc", "power"]], [[np.nan] * 2, [shift**2, power]])


@pytest.mark.parametrize(("dropout", "enrolled"), [(0, 75), (0.15, 90), (0.25, 102), (0.2, 96)])
def test_dropout(dropout, enrolled):
    table = one_way([0, 0.7], [1, 2]).sample_size(1, dropout=dropout)
    assert list(table)[-1] == "nobs_enrolled"
    assert table[["nobs", "nobs_enrolled"]].values.tolist() == [[75, enrolled]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alternative": "equivalent"}, "needs margin="),
        ({"alternative": "equivalent", "margin": (2, -2)}, "low below upp"),
        ({"alternative": "equivalent", "margin": -1}, "above 0"),
        ({"alternative": "equivalent", "margin": 1}, "adjust='bonferroni' or 'none'"),
        ({"margin": (-1, 1)}, "alternative='equivalent'"),
        ({"dropout": 1}, "dropout must be at least 0 and below 1"),
        ({"dropout": -0.1}, "dropout must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        one_way([0, 1, 2]).pairwise("g").sample_size(1, **options)


def test_a_margin_needs_a_row_with_a_scale():
    with pytest.raises(ValueError, match=r"design.pairwise\(factor\)"):
        one_way([0, 1]).power(20, 1, margin=1)
    assert one_way([0, 1]).pairwise("g").power(20, 1, margin=1)["power"].item() == 0.05
