import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sm_retropower as rp
from tests.support import REFERENCE


def test_all_623_cells_of_the_tables():
    table = pd.read_csv(REFERENCE / "lenth_tables.csv").fillna({"alternative": "two-sided"})
    assert len(table) == 623
    for (test, alternative), part in table.groupby(["test", "alternative"]):
        options = {"df_num": part.df_num, "df_denom": part.df_denom, "alternative": alternative}
        assert_allclose(
            rp.posthoc_power(part.pvalue, test=test, **options), part.power, atol=1e-4, rtol=0
        )


def test_the_examples_in_the_text():
    assert rp.posthoc_power(0.225, test="t", df_denom=38) == pytest.approx(0.2251, abs=5e-5)
    adjusted = rp.posthoc_power(0.25, df_num=10, df_denom=50, estimator="adjusted")
    assert isinstance(adjusted, float)
    assert adjusted == pytest.approx(0.1290, abs=5e-5)


def test_the_median_estimator_is_hogarty_and_kromreys():
    found = rp.posthoc_power(stats.f.sf(2.578, 3, 36), df_num=3, df_denom=36, estimator="median")
    assert found == pytest.approx(0.43970, abs=1e-5)


@pytest.mark.parametrize("df_denom", [2, 30, np.inf])
@pytest.mark.parametrize(
    ("options", "at_one"),
    [
        ({}, 0.05),
        ({"estimator": "adjusted"}, 0.05),
        ({"estimator": "median"}, 0.05),
        ({"estimator": "outcome"}, 0),
        ({"test": "random"}, 0),
        ({"test": "t", "alternative": "smaller"}, 0),
    ],
)
def test_the_ends_and_a_missing_value(options, at_one, df_denom):
    at_zero = 0.05 if df_denom == 2 and options == {"estimator": "adjusted"} else 1
    found = rp.posthoc_power([0, 1, np.nan], df_denom=df_denom, **options)
    assert_allclose(found, [at_zero, at_one, np.nan], atol=1e-15)


@pytest.mark.parametrize(
    "options",
    [
        {"alternative": "larger"},
        {"test": "t", "df_num": 38},
        {"test": "random", "estimator": "median"},
        {"test": "t", "alternative": "larger", "estimator": "adjusted"},
    ],
)
def test_options_that_cannot_apply(options):
    with pytest.raises(ValueError, match="does not apply"):
        rp.posthoc_power(0.2, **options)
