import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import sm_retropower as rp
from tests.support import reference

MEASURES = ["eta_sq", "epsilon_sq", "omega_sq"]


@pytest.mark.parametrize("case", reference("effect_sizes_and_manova.json")["sizes"])
def test_against_rs_effectsize(d, case):
    table = rp.effect_sizes(smf.ols(case["formula"], d).fit(), typ=case["typ"])
    assert list(table) == [*MEASURES, "eta_sq_low", "eta_sq_upp"]
    expected = pd.DataFrame(case).set_index("term")[MEASURES].clip(lower=0)
    assert_allclose(table[MEASURES], expected.loc[table.index], atol=1e-10)


def test_the_limits_count_the_within_subject_df():
    table = pd.DataFrame({"F Value": [9.0], "Num DF": [2], "Den DF": [18]})
    limits = rp.effect_sizes(table, conf_level=0.9)[["eta_sq_low", "eta_sq_upp"]].to_numpy()[0]
    assert_allclose(stats.ncf.sf(9, 2, 18, 20 * limits / (1 - limits)), [0.05, 0.95])
    assert np.isclose(rp.effect_sizes(table)["omega_sq"].item(), 16 / 36)
