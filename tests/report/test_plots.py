import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sm_retropower as rp
from tests.support import REFERENCE, ROOT


def curves(ax):
    """The data lines, without the guides."""
    return [line.get_xydata() for line in ax.lines if line.get_color() != "0.45"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_terms_are_dots_with_intervals(warp):
    table = rp.anova_power(warp)
    ax = rp.plot_power(table)
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "wool",
        "tension",
        "wool:tension",
    ]
    assert_allclose(curves(ax)[0][:, 0], table["power"][:3])
    assert_allclose(
        np.array(ax.collections[0].get_segments())[:, :, 0], table[["power_low", "power_upp"]][:3]
    )
    assert_frame_equal(table, rp.anova_power(warp))


def test_a_grid_is_curves_with_bands_and_a_target(warp):
    table, given = rp.power_details(warp, nobs=[90, 30, 60]), pyplot.subplots()[1]
    ax = rp.plot_power(table, ax=given)
    assert ax is given
    assert legend(ax) == ["wool", "tension", "wool:tension"]
    assert_allclose(curves(ax)[0], table[["nobs", "power"]].iloc[[1, 2, 0]])
    assert len(ax.collections) == 3
    assert list(ax.lines[-1].get_ydata()) == [0.8, 0.8]


def test_the_x_axis_can_be_chosen(warp):
    table = rp.power_details(warp, delta=[1, 2, 3], nobs=[30, 60]).query("term == 'wool'")
    assert legend(rp.plot_power(table)) == ["nobs = 30", "nobs = 60"]
    assert legend(rp.plot_power(table, x="nobs")) == ["delta = 1", "delta = 2", "delta = 3"]
    assert_allclose(curves(rp.plot_power(table, x="nc"))[0][:, 0], table.nc[::2])


def test_the_papers_figures():
    bounds = rp.power_bounds(np.linspace(0, 2.5, 11), 5, 15, alpha=0.1)
    assert_allclose(
        [line[:, 1] for line in curves(rp.plot_power(bounds))], bounds[["power_max", "power_min"]].T
    )
    study = rp.estimator_study([0.1, 0.3, 0.5], 3, 40, reps=200, rng=0)
    assert len(curves(rp.plot_power(study.drop(columns="width")))) == 3
    assert_allclose(curves(rp.plot_power(study[["power", "width"]]))[0], study[["power", "width"]])


def test_every_kind_of_table_draws_with_labelled_axes(warp):
    design = rp.Design("case1 + case2 ~ species * C(rate)", rp.datasets.fertilizer())
    for table in [
        rp.anova_power({"a": warp, "b": warp}),
        rp.parameter_power(warp),
        rp.power_details(warp),
        rp.ftest_power([2, 4], [1, 2], 30),
        rp.sensitivity(warp),
        rp.followup(warp),
        rp.retrodesign(warp, {"wool[T.B]": 5}),
        design.sample_size(4),
        design.sample_size([3, 4, 5]),
        design.detectable([24, 48], 4),
        design.simulate(24, 4, reps=20),
        rp.fpowtab(REFERENCE / "fpowtab_example.txt").query("sigma == 0.3 and alpha == 0.1"),
        rp.approximate_power(0.25, 3, [30, 90]),
        rp.power_bounds(1, 3, 30),
    ]:
        ax = rp.plot_power(table)
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        assert np.isfinite(curves(ax)[0]).all()
        pyplot.close(ax.figure)


def test_the_means_plot():
    means = rp.datasets.fertilizer()
    ax = rp.Design("case1 ~ species * C(rate)", means).plot_means()
    assert (ax.get_xlabel(), legend(ax)) == ("rate", ["species = Fir", "species = Spruce"])
    assert_allclose(np.vstack(curves(ax)), means[["rate", "case1"]])


def test_the_noncentrality_plot_marks_steigers_limits():
    left, right = rp.plot_noncentrality(5, 3, 76)
    low, _, upp = (line[1] for line in curves(right)[1:])
    assert_allclose([low, upp], [(1.8666, 0.975), (32.563, 0.025)], atol=5e-4)
    density = curves(left)[1]
    assert density[:, 1].sum() * (density[1, 0] - density[0, 0]) == pytest.approx(1, abs=1e-3)


def test_names_stay_text():
    name = r"_$\nonsense$"
    table = pd.DataFrame([[0, 1], [1, 3]], pd.Index([name, "b"], name=name), [name, "c"])
    design = rp.Design.from_table(table, contrasts={name: {name: [1, -1]}})
    for ax in (
        design.plot_means(),
        rp.plot_power(design.power(8, 1)),
        rp.plot_power(design.power([8, 12], 1)),
    ):
        ax.figure.canvas.draw()  # mathtext would fail here
    assert legend(ax)[-1] == r"_\$\nonsense\$"


def test_bad_input(warp):
    with pytest.raises(TypeError, match="DataFrame"):
        rp.plot_power(warp)
    with pytest.raises(ValueError, match="no power to draw"):
        rp.plot_power(rp.effects(warp))
    with pytest.raises(ValueError, match="x must be one of"):
        rp.plot_power(rp.anova_power(warp), x="N")
    with pytest.raises(TypeError, match="2 matplotlib Axes"):
        rp.plot_noncentrality(5, 3, 76, axes=pyplot.subplots()[1])


def test_matplotlib_loads_only_for_a_plot_and_its_absence_gives_a_hint():
    script = """
import sys, sm_retropower as rp
table = rp.ftest_power(3, 2, 20)
assert "matplotlib" not in sys.modules
sys.modules["matplotlib"] = None
rp.plot_power(table)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert "ImportError: plots need matplotlib: run pip install" in run.stderr


def test_effects_that_share_their_inputs_get_their_own_curves():
    table = rp.ss_power([10, 60], 1, basis_nobs=240, rank=12, nobs=[100, 200], sigma=4)
    assert_allclose(np.vstack(curves(rp.plot_power(table))), table[["nobs", "power"]])
