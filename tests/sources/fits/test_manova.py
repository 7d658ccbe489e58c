import pandas as pd
import pytest
import statsmodels.api as sm

import sm_retropower as rp
from tests.support import random_data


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
def test_every_function_takes_it(function):
    source = manova(random_data(0))
    pd.testing.assert_frame_equal(function(source), function(rp.effects(source)))
