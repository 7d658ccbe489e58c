"""The handbook's worked examples, with its misprints corrected as docs/validation.md lists."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import sm_retropower as rp
from tests.support import REFERENCE, scipy_power

EXAMPLE = REFERENCE / "fpowtab_example.txt"
TEXT = EXAMPLE.read_text(encoding="ascii")


def test_table_2():
    d, nobs = [-0.25, -0.25, -0.125, -0.125, -0.25], [50, 50, 50, 50, 100]
    alpha = [0.05, 0.1, 0.05, 0.05, 0.05]
    found = rp.ttest_power(d, nobs, alpha=alpha, alternative="smaller", known_sigma=True)
    assert found[:2].round(2).tolist() == [0.55, 0.69]
    assert found[2:].round(3).tolist() == [0.223, 0.223, 0.804]


def test_example_3_1():
    expected = [
        0.09746,
        0.1717,
        0.27464,
        0.40122,
        0.53921,
        0.67257,
        0.78687,
        0.87372,
        0.93224,
        0.96721,
    ]
    found = rp.ttest_power(-0.05 * np.arange(1, 11), 50, alternative="smaller")
    assert_allclose(found, expected, atol=5e-6, rtol=0)


def test_example_3_2():
    printed = [0.11635, 0.19328, 0.27032, 0.34543, 0.41712, 0.4844, 0.54664, 0.60355, 0.65504]
    printed += [0.70122, 0.74231, 0.77863, 0.81053, 0.83839, 0.86259]
    found = rp.ttest_power(0.5 / np.sqrt(2), 20 * np.arange(1, 16), groups=2)
    assert_allclose(found, printed, atol=5e-6, rtol=0)
    assert rp.ttest_power(0.5, 100, groups=2) == pytest.approx(0.69689, abs=5e-6)
    assert rp.ttest_sample_size(0.5, groups=2) == 128


@given(
    d=st.floats(0.05, 3),
    target=st.floats(0.3, 0.99),
    groups=st.sampled_from([(1, 1), (2, 3), (3, 1)]),
)
def test_the_two_sample_size_is_minimal_with_whole_groups(d, target, groups):
    first, second = groups
    total = rp.ttest_sample_size(-d, power=target, groups=2, ratio=second / first)
    units = total / (first + second)

    def power(k):
        return scipy_power(
            d**2 * k * first * second / (first + second), 1, k * (first + second) - 2
        )

    assert units == int(units)
    assert power(units) >= target
    assert not power(units - 1) >= target


def test_sample_size_edges():
    found = rp.ttest_sample_size([0, -1, 1e6, np.nan, 0.2], alternative="larger", known_sigma=True)
    z_test = np.ceil(((stats.norm.isf(0.05) + stats.norm.ppf(0.8)) / 0.2) ** 2)
    assert_allclose(found, [np.inf, np.inf, 1, np.nan, z_test])
    with pytest.raises(ValueError, match="pass groups=2"):
        rp.ttest_power(0.5, 20, ratio=2)
    with pytest.raises(ValueError, match="at least 3"):
        rp.ttest_power(0.5, 2, groups=2)


def test_figure_3():
    row = rp.power_bounds(1, 5, 15, alpha=0.1).iloc[0]
    assert_allclose(row[["nc_min", "nc_max"]], [1.5, 3.6])
    assert (round(row.power_min, 3), round(row.power_max, 2)) == (0.187, 0.32)
    with pytest.raises(ValueError, match="no error df with 5 groups"):
        rp.power_bounds(1, 5, 3)


@pytest.mark.parametrize("k", [2, 3, 4, 7])
def test_the_bounds_are_reached_by_the_extreme_patterns(k):
    least, most = np.array([0, 2, *[1] * (k - 2)]), 2 * (np.arange(k) % 2)
    row = rp.power_bounds(2, k, 6 * k).iloc[0]
    assert_allclose(row[["nc_min", "nc_max"]], [6 * k * least.var(), 6 * k * most.var()])


def test_example_a_1():
    table = rp.fpowtab(EXAMPLE)
    assert list(table) == ["scenario", "term", "test", "alpha", "sigma", "nobs", "nc", "power"]
    assert len(table) == 8 * (2 + 3 * 2)
    species = table[table.term == "SPECIES MAIN EFFECT"]
    assert set(species.scenario) == {"CASE 2: NO INTERACTION"}
    assert species.test.tolist() == ["F"] * 8 + ["one-tailed t"] * 8
    printed = [22, 72, 7, 25, 57, 93, 29, 60, 30, 79, 11, 33, 70, 97, 42, 73]
    assert (100 * species.power).round().tolist() == printed


def test_ss_power():
    options = {"basis_nobs": 240, "rank": 12, "nobs": 240, "sigma": 4}
    assert rp.ss_power(268.33, 5, **options)["power"].item() == pytest.approx(0.898, abs=5e-5)
    assert rp.ss_power(60, [1, 5], alternative="smaller", **options).power.isna().tolist() == [
        False,
        True,
    ]
    with pytest.raises(ValueError, match="no error df"):
        rp.ss_power(60, 1, **options | {"nobs": 12})


def run(tmp_path, content):
    path = tmp_path / "input.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return rp.fpowtab(path)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    text = TEXT.replace("SPECIES", "ESPÈCE").replace("\n", newline)
    expected = rp.fpowtab(EXAMPLE)
    expected["term"] = expected["term"].str.replace("SPECIES", "ESPÈCE")
    assert_frame_equal(run(tmp_path, text.encode(encoding)), expected)


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("  ", "\t"),
        TEXT.replace(" ", "\xa0"),
        "\n \n" + TEXT.replace("\n", "\n\n   "),
        TEXT.replace("  \n", "\n").rstrip(),
        TEXT.replace("\n", "  "),
        TEXT.replace("  ", "\n").replace(" .", "\n.").replace(" 0", "\n0"),
        TEXT.replace("FERTILIZER TRIAL", "FERTILIZER  TRIAL  1991") + "\x1a",
    ],
)
def test_layouts_of_the_same_records(tmp_path, text):
    assert_frame_equal(run(tmp_path, text), rp.fpowtab(str(EXAMPLE)))


def test_the_old_limits_on_counts_are_gone(tmp_path):
    table = run(
        tmp_path, "T\n10 2\n1\nS\n1 .05\n1 1\n8 " + " ".join(map(str, range(10, 18))) + "\nE  2 5"
    )
    assert_allclose(table.power, scipy_power(table.nobs / 2, 2, pd.Series(range(8, 16))))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("240 12", "240 x", "line 2: expected the number of parameters.*'x'"),
        ("0.10", "0,10", "line 6: expected alpha 2 of 2.*'0,10'"),
        ("2 .3 .5", "2 .3 -5", "line 7: expected sigma 2 of 2"),
        ("120 360", "12 360", "line 8: expected total N 1 of 2.*at least 13"),
        ("INTERACTION  5", "INTERACTION 5", "line 9: expected two blanks"),
        ("1 . 0.600", "1 0.600", "line 11: expected the SS of 'SPECIES MAIN EFFECT' in scenario 2"),
        ("1 . 0.600", "1 . 0.600 7", "line 10: expected an effect's title.*too many"),
        (" 0.9333", "", "line 13: .*end of the file"),
        (TEXT, "", "line 1: expected the main title"),
    ],
)
def test_a_malformed_file_gets_its_line(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        run(tmp_path, TEXT.replace(old, new))


def test_a_rounded_ratio_warns():
    with pytest.warns(rp.PowerWarning, match="multiples of 167"):
        assert rp.ttest_sample_size(1, groups=2, ratio=0.67) == 167
