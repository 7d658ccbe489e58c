import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_retropower as rp
from tests.support import random_data


def row(fit, spec, **options):
    return rp.effects(fit, contrasts={"c": spec}, **options).loc["c"]


def cell_contrast_ss(data, by, weights):
    cells = data.groupby(by, observed=True)["y"]
    return (np.dot(weights, cells.mean())) ** 2 / (np.square(weights) / cells.size()).sum()


@pytest.mark.parametrize(
    "spec",
    [
        {"B": [-1, 0, 1]},
        {"B": np.array([[2, 0, -2]])},
        {"B": {"b3": 1, "b1": -1}},
        {"B": pd.Series({"b3": 1, "b1": -1})},
        {"B": "linear"},
        {"B": [[-1, 0, 1], [-3, 0, 3]]},
    ],
)
def test_the_forms_of_one_contrast(d, fit_of, spec):
    d = d.astype({"B": "category"})
    found = row(fit_of("y ~ A * C(B, Helmert)", d), spec)
    assert found["sum_sq"] == pytest.approx(cell_contrast_ss(d, ["A", "B"], [-1, 0, 1] * 2))
    assert found["df_num"] == 1


def test_a_full_set_of_contrasts_is_the_type_3_test(d, fit_of):
    fit, b = fit_of("y ~ A * B", d), [[1, -1, 0], [0, 1, -1]]
    assert row(fit, {"B": b})["sum_sq"] == pytest.approx(98.6863, abs=5e-5)
    assert row(fit, {"A": [1, -1], "B": b})["sum_sq"] == pytest.approx(4.1847, abs=5e-5)


def test_polynomials_are_spaced_by_numeric_levels(fit_of):
    dose = np.repeat([0, 1, 2, 5, 10], 4)
    data = pd.DataFrame({"dose": dose, "y": np.random.default_rng(0).normal(np.sqrt(dose))})
    names = ["linear", "quadratic", "cubic"]
    table = rp.effects(fit_of("y ~ C(dose)", data), contrasts={n: {"dose": n} for n in names})
    ssr = [np.polyfit(dose, data.y, degree, full=True)[1][0] for degree in range(4)]
    assert_allclose(table.loc[names, "sum_sq"], -np.diff(ssr))


@pytest.mark.parametrize(
    "spec",
    ["x = 0.5", "B[T.b2] = B[T.b3], x = 0", np.eye(4)[1:3], [0, 1, -1, 0], (np.eye(4)[3], 2.0)],
)
def test_whatever_f_test_takes(d, spec):
    fit = smf.ols("y ~ B + x", d).fit()
    assert row(fit, spec)["F"] == pytest.approx(fit.f_test(spec).fvalue)


def test_an_empty_cell_allows_only_estimable_contrasts(e, fit_of):
    fit = fit_of("y ~ A * B", e)
    found = row(fit, {"B": [1, -1, 0]}, typ=2)["sum_sq"]
    assert found == pytest.approx(cell_contrast_ss(e, ["A", "B"], [1, -1, 0, 1, -1]))
    with pytest.raises(ValueError, match=r"'c'.*not estimable.*A='a2', B='b3'"):
        row(fit, {"A": [1, -1]}, typ=2)


def test_unused_levels_are_left_out(d, fit_of):
    fit = fit_of("y ~ A * B", d.assign(B=pd.Categorical(d.B, ["b0", "b1", "b2", "b3"])))
    assert row(fit, {"A": [1, -1]})["sum_sq"] == pytest.approx(122.2926, abs=5e-5)
    expected = cell_contrast_ss(d, ["A", "B"], [-1, 0, 1] * 2)
    assert row(fit, {"B": [-1, 0, 1]})["sum_sq"] == pytest.approx(expected)


def test_levels_of_a_nested_factor(d, fit_of):
    fit = fit_of("y ~ A / U", d.assign(U=d.A + d.B))
    expected = cell_contrast_ss(d, ["A", "B"], [1, 0, 0, 0, -1, 0])
    assert row(fit, {"U": {"a1b1": 1, "a2b2": -1}})["sum_sq"] == pytest.approx(expected)


def test_a_quoted_column_name(d):
    fit = smf.ols("y ~ C(Q('my factor'), Sum)", d.rename(columns={"B": "my factor"})).fit()
    expected = cell_contrast_ss(d, "B", [1, -1, 0])
    assert row(fit, {"my factor": [1, -1, 0]})["sum_sq"] == pytest.approx(expected)


def test_doubtful_contrasts_warn():
    data = random_data(0)
    with pytest.warns(rp.PowerWarning, match="sum to -0.02"):
        row(smf.ols("y ~ A", data).fit(), {"A": [0.49, 0.49, -1]})
    with pytest.warns(rp.PowerWarning, match=r"mean of 'np.log\(w\)'"):
        row(smf.ols("y ~ A * np.log(w)", data).fit(), {"A": [1, 0, -1]})


@pytest.mark.parametrize(
    ("contrasts", "error", "message"),
    [
        ({"c": {"B": [1, -1]}}, ValueError, "needs 3 weights.*'b1', 'b2', 'b3'; got 2"),
        ({"c": {"B": {"b9": 1}}}, ValueError, "no level 'b9'"),
        ({"c": {"Z": [1, -1]}}, ValueError, "no factor 'Z'; its factors are 'A', 'B'"),
        ({"c": {"x": "linear"}}, ValueError, r"write C\(x\)"),
        ({"c": {"A": "quadratic"}}, ValueError, "needs 3 levels"),
        ({"c": {"B": "quartic"}}, ValueError, "'linear', 'quadratic', 'cubic'"),
        ({"c": {"B": [0, 0, 0]}}, ValueError, "not all 0"),
        ({"c": {"B": [1, np.nan, 0]}}, ValueError, "finite"),
        ({"c": {"B": ["1", "0", "-1"]}}, TypeError, "must be numbers"),
        ({"c": {"A": [1, -1], "B": [1, -1, 0]}}, ValueError, "needs that interaction"),
        ({"c": {}}, ValueError, "empty"),
        ({"c": "nonsense = 0"}, ValueError, "no hypothesis about the 5 coefficients"),
        ({"c": [1, 0, -1]}, ValueError, "'factor': weights"),
        ({"c": "x = 1, x = 2"}, ValueError, "contradict"),
        ({"B": [1, 0, -1]}, ValueError, "name of a row"),
        ([{"B": "linear"}], TypeError, "must be a dict"),
    ],
)
def test_bad_contrasts(d, fit_of, contrasts, error, message):
    with pytest.raises(error, match=message):
        rp.effects(fit_of("y ~ A + B + x", d), contrasts=contrasts)


@pytest.mark.parametrize("columns", [None, [10, 5, 0]])
def test_a_frame_of_weights_has_a_row_for_each_df(d, columns):
    fit = smf.ols("y ~ C(k) + x", d.assign(k=d.B.map({"b1": 0, "b2": 5, "b3": 10}))).fit()
    found = row(fit, {"k": pd.DataFrame([[1, -1, 0], [0, 1, -1]], columns=columns)})
    assert_allclose(found[["sum_sq", "df_num"]], [64.3007, 2], atol=5e-5)


@pytest.mark.filterwarnings("ignore:no df are left")
def test_an_intercept_that_is_barely_aliased_is_not_estimable(d, fit_of):
    fit = fit_of("y ~ p + q", d.assign(p=500 * d.x, q=500 * d.x + 1))
    with pytest.raises(ValueError, match="not estimable"):
        row(fit, "Intercept = 0", typ=1, order=["p", "q"])
