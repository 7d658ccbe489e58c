"""A report says what was computed, where that is easily taken for something else."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_retropower as rp
from tests.support import cells, one_way

VISITS = cells(arm=["old", "new"], time=["t1", "t2", "t3"]).assign(y=[0, 1, 3, 0, 2, 5])


def flat(shown):
    return " ".join(str(shown).split())


@pytest.fixture(scope="module")
def mixed_pilot():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"school": np.repeat(range(12), 5), "arm": np.repeat(["old", "new"], 30)})
    data["score"] = rng.normal(size=12)[data["school"]] + rng.normal(size=60)
    return smf.mixedlm("score ~ arm", data, groups="school").fit()


def test_a_printed_design_says_who_is_shared():
    sites = rp.RandomEffects("site", {"site": 0.1, "site:patient": 0.6}, counts={"patient": 10})
    text = flat(rp.Design("y ~ arm", {"arm": ["old", "new"], "y": [0, 0.3]}, random=sites))
    assert "the same 10 patients are measured in both arms" in text
    assert "Every site has both arms" in text


@pytest.mark.parametrize("alternative", ["smaller", "larger"])
def test_a_one_sided_test_of_a_term_is_in_the_direction_of_its_effect(alternative):
    text = flat(one_way([0, 0.3]).summary(1, alternative=alternative))
    assert "than 0" not in text
    assert "direction of" in text


def test_one_sided_tukey_is_hayters_test():
    design = one_way([0, 1, 2]).pairwise("g")
    one_sided = flat(design.summary(1, term="c - a", alternative="larger"))
    assert "Hayter's" in one_sided
    assert "Kramer" not in one_sided
    assert "Tukey-Kramer" in design.summary(1, term="c - a").paragraph


def test_pairs_of_occasions_have_their_own_errors():
    design = rp.Design("y ~ arm * time", VISITS, within="time", corr=0.5)
    with pytest.warns(rp.PowerWarning, match="simulate gives it"):
        assert "own paired error" in design.pairwise("time").summary(2).paragraph
    assert "paired" not in design.pairwise("arm").summary(2).paragraph


def test_all_that_came_from_a_pilot_is_named(mixed_pilot):
    def credited(design, sigma=None):
        (sentence,) = [s for s in design.summary(sigma).paragraph.split(". ") if "pilot" in s]
        return [word for word in ("means", "variance", "standard deviation") if word in sentence]

    fitted = rp.Design.from_fit(mixed_pilot)
    stated = rp.Design.from_fit(mixed_pilot, pd.DataFrame({"arm": ["old", "new"], "score": [0, 1]}))
    assert credited(fitted) == ["means", "variance", "standard deviation"]
    assert credited(stated) == ["variance", "standard deviation"]
    typed = rp.RandomEffects("school", {"school": 0.5}, "arm", {"pupil": 5})
    assert credited(rp.Design.from_fit(mixed_pilot, random=typed)) == [
        "means",
        "standard deviation",
    ]
    assert credited(fitted, sigma=1) == ["means", "variance"]


def test_the_root_of_the_noncentrality_is_not_called_cohens_f():
    design = rp.Design.from_effect({"time": 4}, f=0.25, within="time", corr=0.5)
    with pytest.warns(rp.PowerWarning, match="not on the scale"):
        table = design.detectable(52)
    assert "Cohen" not in rp.plot_power(table).get_xlabel()
    assert "√(λ/N)" in rp.plot_power(table.drop(columns="scale")).get_xlabel()


def test_a_vast_size_is_reported():
    # Each arm needs 2·(1.96 + 0.8416)²·1e20 = 1.5698e21.
    assert (
        "randomize 3,139,5"
        in rp.Design("y ~ arm", {"arm": ["a", "b"], "y": [0, 1e-10]}).summary(1).paragraph
    )


def test_a_power_that_peaks_is_not_said_to_level_off():
    variances = {"s": 0.2, "i": 0.2, "s:g": 0.5, "i:g": 0.01}
    design = one_way([0, 0.8], random=rp.RandomEffects("s", variances, counts={"i": 2}))
    with pytest.warns(rp.PowerWarning):
        paragraph = design.summary(0.3, power=0.99).paragraph
    assert "Power peaks at 97." in paragraph
    assert "levels off" not in paragraph
