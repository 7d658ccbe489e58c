"""Sums of squares against R's stats and car, and contrasts against emmeans."""

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_retropower as rp
from tests.support import reference

R = reference("linear_models.json")


def fitted(case, fit_of):
    data = pd.DataFrame(case["data"])
    if case["weighted"]:
        return fit_of(case["formula"], data, smf.wls, weights=data["w"])
    return fit_of(case["formula"], data)


def check_contrasts(case, fit):
    for contrast in case["contrasts"]:
        row = rp.parameter_power(fit, contrasts={"c": contrast["weights"]}).loc["c"]
        assert row["estimate"] == pytest.approx(contrast["estimate"], rel=1e-8)
        assert row["std_err"] == pytest.approx(contrast["std_err"], rel=1e-8)


@pytest.mark.parametrize("case", R["models"], ids=lambda case: case["formula"])
def test_models(case, fit_of):
    fit = fitted(case, fit_of)
    ours = {frozenset(term.split(":")): term for term in rp.effects(fit).index}
    for typ, table in enumerate(case["types"], 1):
        names = [ours[frozenset(term.split(":"))] for term in table["term"]]
        found = rp.effects(fit, typ=typ, order=names if typ == 1 else None).loc[names]
        assert len(names) == len(ours)
        assert_allclose(found["sum_sq"], table["sum_sq"], rtol=1e-8)
        assert found["df_num"].tolist() == table["df"]
        assert_allclose(found["mse"], case["mse"], rtol=1e-8)
        assert (found["df_denom"] == case["df_denom"]).all()
    check_contrasts(case, fit)
    joint = {"joint": {"A": [{"a1": 1, "a2": -1}, {"a2": 1, "a3": -1}]}}
    assert rp.effects(fit, contrasts=joint).loc["joint", "F"] == pytest.approx(
        case["joint_F"], rel=1e-8
    )


def test_marginal_means_average_within_a_nest(fit_of):
    fit = fitted(R["nested"], fit_of)
    with pytest.warns(rp.PowerWarning, match="not estimable"):
        check_contrasts(R["nested"], fit)
