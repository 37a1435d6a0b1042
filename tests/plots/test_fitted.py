import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js
from tests.plots.reading import COX_BETA, legend, lines, product_limit, units_breslow, units_weibull


def test_a_regression_is_averaged_over_its_rows(units, weibull, cox):
    x = np.asarray(units.x)[:, 0]
    ax = js.plots.fitted(weibull)
    ((time, observed),), ((grid, model),) = lines(ax, "-"), lines(ax, "--")
    assert_allclose(observed, product_limit(units.time, units.event, time))
    assert_allclose(model, np.exp(-units_weibull(grid[:, None], x)).mean(axis=1), atol=1e-5)
    assert legend(ax) == ["Kaplan-Meier", "Model"]

    ((grid, model),) = lines(js.plots.fitted(cox), "--")
    assert_allclose(grid, [0, 10, 120, 400, 600])
    assert_allclose(
        model, np.exp(-np.outer(units_breslow(grid), np.exp(COX_BETA * x))).mean(axis=1), atol=1e-5
    )


def test_few_covariate_patterns_get_a_pair_of_curves_each(cells):
    time, event, batch = np.asarray(cells.time), np.asarray(cells.event), np.asarray(cells.x)[:, 0]
    ax = js.plots.fitted(js.fit(js.aft("exponential"), cells))
    assert legend(ax) == ["batch = 1", "batch = 2", "Kaplan-Meier", "Model"]
    for group, observed, model in zip((1, 2), lines(ax, "-"), lines(ax, "--"), strict=True):
        own = batch == group
        assert_allclose(observed[1], product_limit(time[own], event[own], observed[0]), atol=1e-12)
        assert_allclose(model[1], np.exp(-model[0] * event[own].sum() / time[own].sum()), rtol=1e-7)


def test_with_delayed_entry_and_strata_a_null_cox_model_is_each_stratums_nelson_aalen():
    time, entry = [3, 4, 6, 7, 2, 5, 8], [1, 1, 3.5, 5, 0, 0, 3]
    data = js.survival_data(time, x=np.arange(7), entry=entry, strata=list("aaaabbb"))
    ax = js.plots.fitted(js.fit(js.cox(), data, fixed={"beta": 0}))
    assert legend(ax)[:2] == ["a", "b"]
    first, second = lines(ax, "--")
    assert (first[0, 0], first[1, 0]) == (1, 1)
    assert_allclose(np.interp([3, 4, 6, 7], *first), np.exp(-np.cumsum([1 / 2, 1 / 2, 1 / 2, 1])))
    assert_allclose(np.interp([2, 5, 8], *second), np.exp(-np.cumsum([1 / 2, 1 / 2, 1])))


def test_with_delayed_entry_the_model_follows_those_at_risk():
    # Rate 1/2 where x is 0, who are there until 3; rate 1/4 where x is 1, who enter then.
    data = js.survival_data([3, 3, 7, 7], x=[0, 0, 1, 1], entry=[1, 1, 3, 3])
    ((grid, model),) = lines(js.plots.fitted(js.fit(js.aft("exponential"), data)), "--")
    exact = np.exp(-(np.minimum(grid, 3) - 1) / 2 - np.maximum(grid - 3, 0) / 4)
    assert_allclose(model, exact, rtol=(grid[1] - grid[0]) / 4)


def test_interval_data_are_drawn_with_turnbulls_estimate():
    data = js.interval_data([0] * 5 + [50] * 7, [50] * 5 + [np.inf] * 7)
    ax = js.plots.fitted(js.fit(js.aft("exponential"), data))
    assert legend(ax) == ["Turnbull", "Model"]
    assert_allclose([lines(ax, "-")[0][:, -1], lines(ax, "--")[0][:, -1]], [[50, 7 / 12]] * 2, rtol=1e-7)
    assert_allclose(lines(js.plots.probability(data), "None")[0], [[50], [np.log(-np.log(7 / 12))]])


@pytest.mark.parametrize(
    ("family", "height"),
    [
        ("exponential", stats.gumbel_l.isf),
        ("weibull", stats.gumbel_l.isf),
        ("lognormal", stats.norm.isf),
        ("loglogistic", stats.logistic.isf),
        ("frechet", lambda r: -stats.gumbel_r.isf(r)),
    ],
)
def test_probability_points_are_the_middles_of_the_jumps(units, family, height):
    ax = js.plots.probability(units, family, line=False)
    middles = np.array([1 + 5 / 6, 5 / 6 + 5 / 9, 5 / 9 + 5 / 18]) / 2
    assert_allclose(lines(ax, "None")[0], [[10, 120, 400], height(middles)])
    assert ax.get_xscale() == "log"
    percent = ax.child_axes[0].yaxis
    shares = np.array([float(label.get_text()) for label in percent.get_ticklabels()]) / 100
    assert shares.size >= 3
    assert_allclose(percent.get_ticklocs(), height(1 - shares), atol=1e-12)


def test_the_frechet_line_is_the_fit_and_has_slope_minus_alpha():
    days = js.datasets.machines()["days"]
    # The reciprocal of a Fréchet lifetime is a Weibull one of the same shape.
    alpha, _, reciprocal = stats.weibull_min.fit(1 / days, floc=0, scale=0.02)
    ((time, height),) = lines(js.plots.probability(js.survival_data(days), "frechet"), "-")
    assert_allclose(np.polyfit(np.log(time), height, 1), [-alpha, -alpha * np.log(reciprocal)], rtol=1e-3)


def test_bad_input_is_named(units, cox):
    with pytest.raises(TypeError, match=r"result of js\.fit"):
        js.plots.fitted(units)
    with pytest.raises(ValueError, match="Lengths differ"):
        js.plots.fitted(cox, groups=[1, 2])
    with pytest.raises(ValueError, match=r"family must be one of.*'frechet'"):
        js.plots.probability(units, "gamma")
    with pytest.raises(ValueError, match="needs failures"):
        js.plots.probability(units.replace(event=np.zeros(7, bool)))
