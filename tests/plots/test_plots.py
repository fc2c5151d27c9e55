"""Each plot shows the numbers that it claims, and leaves the model alone."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from pyomo_ddcc import DDCCError, plots, report
from tests.helpers import draw, small_model, solve, support, values

SAMPLES = draw(np.random.default_rng(29))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_cost_against_risk(ax):
    solve(m := small_model(SAMPLES, support("box")))
    before = values(m.x)
    safe, unsafe = plots.cost_against_risk(m, [0.3, 0.05], ["covariance", "gaussian"], ax=ax).lines
    for line, method in ((safe, "covariance"), (unsafe, "gaussian")):
        fresh = [solve(small_model(SAMPLES, support("box"), method, a)) for a in (0.05, 0.3)]
        assert line.get_ydata() == pytest.approx(fresh)
    assert (safe.get_linestyle(), unsafe.get_linestyle()) == ("-", "--")
    assert m.safe.alpha == 0.2 and (values(m.x) == before).all()


def test_a_guarantee_in_doubt_looks_like_neither_a_sound_one_nor_none(ax):
    m = small_model(np.repeat(SAMPLES, 5, axis=0), support("box"))
    methods = ["robust", "covariance", "gaussian"]
    lines = plots.cost_against_risk(m, [0.2], methods, ax=ax).lines
    looks = [(line.get_linestyle(), line.get_markerfacecolor() == "white") for line in lines]
    assert looks == [("-", False), ("-", True), ("--", False)]
    assert [line.get_color() for line in lines] == list(map(plots.colour, methods))
    assert "in doubt" in ax.get_legend().get_title().get_text()


def test_distribution(ax):
    solve(m := small_model(SAMPLES, method="gaussian"))
    excess = SAMPLES @ (values(m.x) + [0, 0.3, 0]) - 2
    plots.distribution(m.safe, ax=ax)
    assert [bar.get_height() for bar in ax.patches] == np.histogram(excess, 50)[0].tolist()
    assert f"{(excess > 0).mean():.1%} fail" in ax.lines[0].get_label()


def test_margin_against_samples(ax):
    solve(m := small_model(SAMPLES, support("box")))
    plots.margin_against_samples(m.safe, ["covariance", "plug_in"], [10, 100, 400], ax=ax)
    ours, raw = (line.get_ydata() for line in ax.lines)
    assert np.isnan(ours[0]) and ours[2] == pytest.approx(report(m)["margin"].item())
    assert raw[1] == pytest.approx(2 * (SAMPLES[:100] @ (values(m.x) + [0, 0.3, 0])).std())


def test_plots_need_one_solved_constraint():
    m = small_model(SAMPLES, support("box"))
    with pytest.raises(DDCCError, match="not one chance constraint"):
        plots.distribution(m)
    with pytest.raises(DDCCError, match="[Ss]olve"):
        plots.distribution(m.safe)
