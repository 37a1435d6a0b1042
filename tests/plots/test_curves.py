import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js
from jaxsurv.plots.canvas import thinned
from tests.plots.reading import (
    COX_BETA,
    SHAPE,
    band_at,
    legend,
    lines,
    product_limit,
    texts,
    units_breslow,
    units_weibull,
)


def test_kaplan_meier_steps_marks_and_band(units):
    ax = js.plots.survival(js.kaplan_meier(units))
    (steps,), (marks,) = lines(ax, "-"), lines(ax, "None")
    assert ax.lines[0].get_drawstyle() == "steps-post"
    assert_allclose(steps[0], [0, 5, 10, 40, 80, 120, 400, 600])
    assert_allclose(steps[1], [1, 1, 5 / 6, 5 / 6, 5 / 6, 5 / 9, 5 / 18, 5 / 18])
    assert_allclose(marks, [[5, 40, 80, 600], [1, 5 / 6, 5 / 6, 5 / 18]])
    greenwood = np.sqrt(1 / (6 * 5) + 1 / (3 * 2))
    assert_allclose(band_at(ax.collections[0], 200), [5 / 9 * np.exp(-stats.norm.ppf(0.975) * greenwood), 1])


def test_the_band_lasts_until_the_curve_falls_to_zero():
    ax = js.plots.survival(js.kaplan_meier(js.survival_data(np.arange(1.0, 8))), at_risk=False)
    lower = np.exp(-stats.norm.ppf(0.975) * np.sqrt(1 - 1 / 7)) / 7
    assert_allclose(band_at(ax.collections[0], 6.5)[0], lower)


def test_each_group_has_its_curve_and_its_numbers_under_the_ticks(cells):
    time, event, batch = np.asarray(cells.time), np.asarray(cells.event), np.asarray(cells.x)[:, 0]
    ax = js.plots.survival(js.kaplan_meier(cells, batch))
    expected = ["Number at risk"]
    for group, (x, y) in zip((1, 2), lines(ax, "-"), strict=True):
        own = batch == group
        assert x[-1] == time[own].max()
        assert_allclose(y, product_limit(time[own], event[own], x), atol=1e-12)
        expected += [str(group), *(str(np.sum(time[own] >= tick)) for tick in ax.get_xticks())]
    assert texts(ax) == expected
    assert [text.xy[0] for text in ax.texts[-len(ax.get_xticks()) :]] == ax.get_xticks().tolist()
    assert legend(ax) == ["1", "2"]


def test_options_of_the_survival_plot(units):
    curve = js.kaplan_meier(units)
    assert texts(js.plots.survival(curve, at_risk=[0, 10, 11, 600]))[1:] == ["7", "6", "5", "1"]
    bare = js.plots.survival(curve, band=False, censor_marks=False, at_risk=False, until=200)
    assert (len(bare.lines), len(bare.collections), len(bare.texts)) == (1, 0, 0)
    assert_allclose(lines(bare, "-")[0][:, -1], [200, 5 / 9])


@pytest.mark.parametrize("is_own_figure", [True, False])
@pytest.mark.parametrize("name", ["treated group", "a name that is far too long to stand beside its numbers"])
def test_the_table_is_inside_the_figure_and_overlaps_nothing(units, name, is_own_figure):
    curve, given = js.kaplan_meier(units), None if is_own_figure else plt.subplots()[1]
    ax = js.plots.survival({name: curve, "b": curve, "c": curve}, ax=given)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in (*ax.texts, ax.xaxis.label)]
    assert all(box.x0 >= 0 and box.y0 >= 0 and box.x1 <= ax.figure.bbox.x1 for box in boxes)
    assert not any(a.overlaps(b) for k, a in enumerate(boxes) for b in boxes[:k])


def test_a_second_plot_on_the_same_axes_adds_to_the_legend(units):
    ax = js.plots.survival({"_data": js.kaplan_meier(units)})
    assert js.plots.survival({"truth": js.distribution("exponential", scale=300)}, until=600, ax=ax) is ax
    assert legend(ax) == ["_data", "truth"]


def test_cumulative_hazards_of_a_curve_a_baseline_and_a_prediction(units, cox, weibull):
    curves = {"data": js.kaplan_meier(units), "Cox": js.baseline(cox), "Weibull": js.baseline(weibull)}
    ax = js.plots.cumulative_hazard(curves, log=True)
    data, breslow, smooth = lines(ax, "-")
    assert ax.get_yscale() == "log"
    assert_allclose(data[1], [np.nan, np.nan, *np.cumsum([1 / 6, 0, 0, 1 / 3, 1 / 2, 0])])
    assert_allclose(breslow[1, 2:], units_breslow(breslow[0, 2:]), rtol=1e-5)
    assert smooth[0, -1] == 600
    assert_allclose(smooth[1, 1:], units_weibull(smooth[0, 1:], 0), rtol=1e-4)
    # The baselines' bands reach down through many more decades than any line does.
    assert smooth[1, 1] / 10 < ax.get_ylim()[0] < smooth[1, 1]


def test_a_prediction_for_several_rows_is_a_line_for_each(cox):
    ax = js.plots.survival(js.predict(cox, [[1], [3]]))
    for x, (time, value) in zip((1, 3), lines(ax, "-"), strict=True):
        assert_allclose(value, np.exp(-units_breslow(time) * np.exp(COX_BETA * x)), rtol=1e-5)
    assert legend(ax) == ["row 0", "row 1"]


def test_a_model_hazard_and_a_smoothed_one(units, weibull):
    curves = {"model": js.baseline(weibull), "data": js.kaplan_meier(units)}
    (time, value), smoothed = lines(js.plots.hazard(curves, bandwidth=60), "-")
    assert_allclose(value[1:], SHAPE * units_weibull(time[1:], 0) / time[1:], rtol=1e-4)
    near = abs(smoothed[0] - 400) < 100
    kernel = 0.75 * np.maximum(1 - ((smoothed[0, near] - 400) / 60) ** 2, 0) / 60
    assert_allclose(smoothed[1, near], kernel / 2, atol=1e-12)


def test_a_distribution_has_four_panels():
    axes = js.plots.distribution(js.distribution("weibull", shape=3, scale=4), until=10)
    law, time = stats.weibull_min(3, scale=4), np.linspace(0, 10, 401)
    expected = [law.pdf(time), law.cdf(time), law.sf(time), 3 / 4 * (time / 4) ** 2]
    assert [ax.get_ylabel() for ax in axes] == ["Density", "Distribution function", "Survival", "Hazard"]
    for ax, values in zip(axes, expected, strict=True):
        assert_allclose(lines(ax, "-")[0], [time, values], atol=1e-12)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e7])
def test_the_default_range_follows_the_unit_of_time(scale):
    ax = js.plots.distribution(js.distribution("weibull", shape=1, scale=scale), functions="survival")
    assert 0.003 < lines(ax, "-")[0][1, -1] <= 0.01


def test_thinning_keeps_the_ends_and_leaves_no_gap_in_rank_or_value():
    values = np.sort(np.random.default_rng(0).lognormal(0, 2, 200_000))
    kept = thinned(values)
    assert (kept[0], kept[-1]) == (0, values.size - 1)
    assert kept.size <= 4000
    assert np.diff(kept).max() < values.size / 1000
    assert np.all(values[kept[1:]] - values[kept[:-1] + 1] < np.ptp(values) / 1000)


def test_bad_input_is_named(units, cox):
    curve, life = js.kaplan_meier(units), js.distribution("weibull", shape=3, scale=4)
    with pytest.raises(TypeError, match=r"js\.baseline.*got Fit"):
        js.plots.hazard(cox)
    with pytest.raises(ValueError, match="empty"):
        js.plots.survival({})
    with pytest.raises(ValueError, match="until must be"):
        js.plots.survival(curve, until=-1)
    with pytest.raises(ValueError, match="at_risk must be"):
        js.plots.survival(curve, at_risk=[0, np.nan])
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        js.plots.survival(curve, ax=plt.subplots(2)[1])
    with pytest.raises(ValueError, match="4 axes; got 1"):
        js.plots.distribution(life, ax=plt.subplots()[1])
    with pytest.raises(TypeError, match="got StepCurve"):
        js.plots.distribution(curve)
