"""Models on which anova_lm is wrong. Right values are from R (stats, car, sasLM)."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

import sm_retropower as rp
from tests.support import random_data

CODINGS = ["{}", "C({})", "C({}, Sum)", "C({}, Helmert)", "C({}, Poly)", "C({}, Diff)"]


def check(table, *rows, error=None):
    assert_allclose(table[["sum_sq", "df_num"]], rows, atol=5e-5, rtol=0)
    if error:
        first = table.iloc[0]
        assert_allclose([first.mse * first.df_denom, first.df_denom], error, atol=5e-5, rtol=0)


@pytest.mark.parametrize("a", CODINGS)
@pytest.mark.parametrize("b", CODINGS[::2])
def test_type_3_under_every_coding(d, fit_of, a, b):
    table = rp.effects(fit_of(f"y ~ {a.format('A')} * {b.format('B')}", d))
    check(table, (122.2926, 1), (98.6863, 2), (4.1847, 2), error=(297.6708, 18))


@pytest.mark.parametrize("coding", CODINGS)
def test_an_empty_cell(e, fit_of, coding):
    fit = fit_of(f"y ~ {coding.format('A')} * {coding.format('B')}", e)
    check(rp.effects(fit, typ=2), (79.5057, 1), (66.0750, 2), (4.1396, 1), error=(211.4833, 15))
    with pytest.warns(rp.PowerWarning, match=r"empty: \(A='a2', B='b3'\)\."):
        check(rp.effects(fit), (77.7316, 1), (68.1794, 2), (4.1396, 1))


@pytest.mark.parametrize("levels", [["b1", "b2", "b3", "b4"], ["b0", "b1", "b2", "b3"]])
def test_an_unused_category(d, fit_of, levels):
    d["B"] = pd.Categorical(d.B, levels)
    check(rp.effects(fit_of("y ~ B + x", d), typ=2), (64.3007, 2), (158.5191, 1))
    check(rp.effects(fit_of("y ~ A * B", d)), (122.2926, 1), (98.6863, 2), (4.1847, 2))


def test_a_level_lost_to_missing_responses(d, fit_of):
    d.loc[d.B == "b3", "y"] = np.nan
    check(rp.effects(fit_of("y ~ B + x", d)), (9.3864, 1), (87.0272, 1))


@pytest.mark.parametrize("typ", [2, 3])
@pytest.mark.parametrize("multiple", [2, 1e-7, 1e6 / 3])
def test_aliased_covariates(d, fit_of, typ, multiple):
    with pytest.warns(rp.PowerWarning, match="no df are left to test 'x', 'x2'"):
        table = rp.anova_power(fit_of("y ~ x + x2 + w", d.assign(x2=multiple * d.x)), typ=typ)
    assert_allclose(table[["sum_sq", "df"]][:3], [(0, 0), (0, 0), (11.2208, 1)], atol=5e-5)
    assert table["power"].isna().tolist() == [True, True, False, True]


@pytest.mark.parametrize("value", [0, 0.1, 1e9 / 7])
def test_a_constant_covariate_has_no_df(d, fit_of, value):
    with pytest.warns(rp.PowerWarning, match="no df are left to test 'k'"):
        table = rp.effects(fit_of("y ~ A + x + k", d.assign(k=value)))
    check(table.loc[["x", "k"]], (92.9244, 1), (0, 0))


def test_nesting(d, fit_of):
    fit = fit_of("y ~ A / U", d.assign(U=d.A + d.B))
    check(rp.effects(fit, typ=1), (94.0104, 1), (99.4750, 4))
    check(rp.effects(fit), (122.2926, 1), (99.4750, 4))


@pytest.mark.parametrize("typ", [1, 2, 3])
@pytest.mark.parametrize("terms", ["A", "A + B", "A * B", "A * x"])
def test_cell_means_coding_is_the_same_model(d, fit_of, typ, terms):
    with_intercept, without = (rp.effects(fit_of(f"y ~ {i} + {terms}", d), typ=typ) for i in "10")
    assert_allclose(without, with_intercept, rtol=1e-10)


def test_no_intercept(d, fit_of):
    check(rp.effects(fit_of("y ~ 0 + A + B", d), typ=2).loc[["A"]], (124.9619, 1))
    through_origin = rp.effects(fit_of("y ~ 0 + x", d))
    check(through_origin, ((d.x @ d.y) ** 2 / (d.x @ d.x), 1))


def test_the_order_of_type_1(d, fit_of):
    fit = fit_of("y ~ x + A", d)
    check(rp.effects(fit, typ=1).loc[["A", "x"]], (94.0104, 1), (92.9244, 1))
    check(rp.effects(fit, typ="I", order=["x", "A"]), (158.5572, 1), (28.3775, 1))
    with pytest.raises(ValueError, match="Type I only"):
        rp.effects(fit, order=["x", "A"])
    with pytest.raises(ValueError, match="each of the terms"):
        rp.effects(fit, typ=1, order=["x"])


def test_weights(d, fit_of):
    table = rp.effects(fit_of("y ~ A + B", d, smf.wls, weights=d.w), typ=1)
    check(table, (194.0052, 1), (176.1798, 2), error=(552.8098, 20))


@pytest.mark.parametrize("zero", [slice(0, 6), slice(0, 24, 4)])
def test_rows_of_weight_zero_are_no_observations(d, fit_of, zero):
    weights = np.ones(24)
    weights[zero] = 0
    contrasts = {"A at mean x": {"A": [1, -1]}}
    table = rp.effects(fit_of("y ~ A * x", d, smf.wls, weights=weights), contrasts=contrasts)
    assert_allclose(table, rp.effects(fit_of("y ~ A * x", d[weights > 0]), contrasts=contrasts))
    assert (table["nobs"] == 18).all()


def test_the_error_term_with_six_weights_of_zero(d, fit_of):
    table = rp.effects(fit_of("y ~ A + x", d, smf.wls, weights=np.repeat([0.0, 1.0], [6, 18])))
    assert_allclose(table[["df_denom", "mse", "nobs"]], [(15, 13.3075, 18)] * 2, atol=5e-5, rtol=0)


def test_a_robust_covariance(d, fit_of):
    fit = fit_of("y ~ A * B", d, fit_options={"cov_type": "HC3"})
    with pytest.warns(rp.PowerWarning, match="HC3.*robust=True"):
        check(rp.effects(fit, typ=2).loc[["A"]], (124.9619, 1))


@pytest.mark.parametrize("offset", [1.7e9, 1.7e12])
@pytest.mark.parametrize("typ", [1, 2, 3])
def test_a_timestamp(d, fit_of, offset, typ):
    with pytest.warns(rp.PowerWarning, match="lost a rank"):
        table = rp.effects(fit_of("y ~ A + x", d.assign(x=d.x + offset)), typ=typ)
    check(table.loc[["x"]], (92.9244, 1), error=(304.2215, 21))
    assert_allclose(table, rp.effects(fit_of("y ~ A + x", d), typ=typ), rtol=1e-10)


def test_one_factor_under_two_names(d, fit_of):
    table = rp.effects(fit_of("y ~ C(A, Sum) + C(B) + A:B", d))
    check(table, (122.2926, 1), (98.6863, 2), (4.1847, 2))


def test_a_covariate_with_several_columns(fit_of):
    data = random_data(1)
    table = rp.effects(fit_of("y ~ bs(x, df=3) * A", data))
    direct = smf.ols("y ~ bs(x, df=3) * C(A, Sum)", data).fit()
    expected = sm.stats.anova_lm(direct, typ=3).iloc[1:-1]
    assert_allclose(np.sort(table["sum_sq"]), np.sort(expected["sum_sq"]), rtol=1e-8)


def test_a_coding_that_drops_levels_is_refused(d):
    fit = smf.ols("y ~ A + C(B, [[-1], [0], [1]])", d).fit()
    with pytest.raises(ValueError, match="does not span"):
        rp.effects(fit)


def test_many_chunks_give_the_same_answer_as_one_fit():
    data = random_data(2, least=2500)
    fit = smf.ols("y ~ C(A, Sum) * C(B, Sum) + x", data).fit()
    expected = sm.stats.anova_lm(fit, typ=3)["sum_sq"].iloc[1:-1]
    assert_allclose(rp.effects(fit)["sum_sq"], expected, rtol=1e-9)


def indicator_ss(data, terms, term, typ):
    """The definitions, applied literally to one indicator column for each cell of each term."""

    def columns(names):
        blocks = [np.ones((len(data), 1))]
        for name in names:
            factors = [part for part in name if part != "x"]
            labels = data[factors].sum(axis=1) if factors else np.zeros(len(data))
            block = pd.get_dummies(labels).to_numpy(float)
            blocks.append(block * data[["x"]].to_numpy() if "x" in name else block)
        return np.hstack(blocks) * np.sqrt(data[["w"]].to_numpy())

    def basis(matrix):
        return linalg.orth(matrix, 1e-9)

    containing = [t for t in terms if t > term and (typ == 2 or ("x" in t) == ("x" in term))]
    rest = [t for t in terms if t != term and t not in containing]
    reduced, larger = columns(rest), basis(columns([*rest, term]))
    if typ == 3:
        whole, x2 = basis(columns(terms)), columns(containing)[:, 1:]
        k = whole @ linalg.null_space(larger.T @ whole, 1e-9)
        reduced, larger = np.hstack([reduced, x2 @ x2.T @ k]), whole
    reduced, y = basis(reduced), (data.y * np.sqrt(data.w)).to_numpy()
    return np.sum((y @ larger) ** 2) - np.sum((y @ reduced) ** 2), larger.shape[1] - reduced.shape[
        1
    ]


@pytest.mark.slow
@given(
    seed=st.integers(0, 10_000),
    formula=st.sampled_from(
        [
            "A * B * D",
            "A * B + A * D",
            "A / B",
            "A * B * x",
            "A:B + A:D",
            "D * (A / B)",
            "A + A:x + B",
        ]
    ),
    typ=st.sampled_from([2, 3]),
)
def test_any_pattern_of_empty_cells_follows_the_definition(fit_of, seed, formula, typ):
    data = random_data(seed, (3, 3, 2), least=3)
    cell = (data.A + data.B + data.D).factorize()[0]
    data = data[np.random.default_rng(seed).random(18)[cell] > 0.35]
    fit = fit_of(f"y ~ {formula}", data, smf.wls, weights=data.w)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "these cells are empty|no df are left")
        table = rp.effects(fit, typ=typ)
    terms = [frozenset(name.split(":")) for name in table.index]
    expected = [indicator_ss(data, terms, term, typ) for term in terms]
    assert_allclose(table[["sum_sq", "df_num"]], expected, rtol=1e-8, atol=1e-9)


@given(
    seed=st.integers(0, 10_000),
    codings=st.lists(st.sampled_from(CODINGS), min_size=2, max_size=2),
    unit=st.sampled_from([1e-12, -1.0, 1e9]),
    typ=st.sampled_from([1, 2, 3]),
)
def test_coding_level_order_row_order_and_unit_do_not_matter(fit_of, seed, codings, unit, typ):
    data, rng = random_data(seed), np.random.default_rng(seed)
    contrasts = {"c": {"A": {"a1": 1, "a3": -1}}}
    plain = rp.anova_power(fit_of("y ~ A * B + A * x", data), typ=typ, contrasts=contrasts)
    changed = data.sample(frac=1, random_state=seed).assign(y=lambda t: (t.y + 100) * unit)
    changed["A"] = pd.Categorical(changed.A, rng.permutation(["a1", "a2", "a3"]))
    a, b = codings[0].format("A"), codings[1].format("B")
    other = rp.anova_power(
        fit_of(f"y ~ {a} * {b} + {a} * x", changed), typ=typ, contrasts=contrasts
    )
    other["sum_sq"] /= unit**2
    assert_allclose(other, plain, rtol=1e-7)


def test_a_two_valued_covariate_in_an_interaction_warns(d, fit_of, engine):
    second = d.A == "a2"
    for values in [1 * second, 1 + second] + [second] * (engine == "formulaic"):
        with pytest.warns(rp.PowerWarning, match=r"'B' is tested where it is 0.*C\(k\)"):
            rp.effects(fit_of("y ~ k * B", d.assign(k=values)))
    check(rp.effects(fit_of("y ~ k * B", d.assign(k=2 * second - 1))).loc[["B"]], (98.6863, 2))
