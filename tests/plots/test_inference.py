import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsurv as js
from jaxsurv.plots.diagnostics import _trend
from tests.plots.reading import (
    COX_BETA,
    COX_SE,
    INTERCEPT,
    SLOPE,
    legend,
    lines,
    texts,
    units_breslow,
    units_weibull,
)

RISK_SETS = [np.array(x) for x in ([10, 3, 5, 3, 4, 1], [3, 4, 1], [4, 1])]


@pytest.fixture(scope="module")
def separated():
    with pytest.warns(js.FitWarning):
        return js.fit(js.cox(), js.survival_data(np.arange(1, 8), x=[1, 1, 1, 0, 0, 0, 0]))


def test_a_forest_shows_ratios_on_a_log_scale(cox):
    ax = js.plots.forest(cox, level=0.9)
    limits = np.exp(COX_BETA + stats.norm.ppf([0.05, 0.95]) * COX_SE)
    assert_allclose(lines(ax, "None")[0], [[np.exp(COX_BETA)], [0]], rtol=1e-5)
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], limits, rtol=1e-5)
    assert_allclose(lines(ax, "--")[0][0], 1)
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Hazard ratio with 90% limits")
    assert texts(ax) == [f"2.149 ({limits[0]:.4g}, {limits[1]:.4g})"]


def test_other_parameters_are_shown_as_they_are(weibull):
    assert js.plots.forest(weibull).get_xlabel().startswith("Time ratio")
    ax = js.plots.forest(weibull, ["intercept", "x"])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["intercept", "x"]
    assert_allclose(lines(ax, "None")[0], [[INTERCEPT, SLOPE], [0, 1]], atol=1e-6)
    assert (ax.get_xscale(), ax.yaxis_inverted()) == ("linear", True)


def test_a_ratio_that_would_overflow_stays_a_coefficient(cox):
    ax = js.plots.forest(dataclasses.replace(cox, params={"beta": np.array([900.0])}))
    ax.figure.canvas.draw()
    assert (ax.get_xlabel(), lines(ax, "None")[0][0, 0]) == ("Estimate with 95% limits", 900)


def test_an_infinite_estimate_gets_words_and_no_point(separated):
    ax = js.plots.forest(separated)
    ax.figure.canvas.draw()
    assert texts(ax) == ["infinite estimate"]
    assert np.isnan(lines(ax, "None")[0][0]).all()
    assert "failed" in ax.get_title()


def test_the_profile_crosses_its_cut_off_at_the_interval(cox):
    ax = js.plots.profile(cox)
    ((beta, loglik),), ((_, cutoff),), (ends, peak) = lines(ax, "-"), lines(ax, "--"), lines(ax, "None")
    assert_allclose(
        loglik, sum(beta * x[0] - special.logsumexp(np.outer(beta, x), axis=1) for x in RISK_SETS)
    )
    assert_allclose(cutoff, -1.351155 - stats.chi2.ppf(0.95, 1) / 2, atol=1e-6)
    assert_allclose(ends, [[0.043035, 3.233086], cutoff], atol=1e-6)
    assert_allclose(peak[:, 0], [COX_BETA, -1.351155], atol=1e-6)
    assert beta[0] < ends[0, 0] < ends[0, 1] < beta[-1]


def test_a_monotone_profile_has_one_end_and_no_peak(separated):
    ax = js.plots.profile(separated)
    assert legend(ax)[-1].endswith(", inf)")
    assert [marks.shape for marks in lines(ax, "None")] == [(2, 1)]
    assert_allclose(lines(ax, "-")[0][1, -1], -np.log(6 * 24), atol=1e-6)


def test_martingale_residuals_against_each_abscissa(units, cox):
    time, failed, x = np.asarray(units.time), np.asarray(units.event), np.asarray(units.x)[:, 0]
    expected = failed - units_breslow(time) * np.exp(COX_BETA * x)
    for against, abscissa in [(None, COX_BETA * x), ("x", x), ("time", time), (x**2, x**2)]:
        dots, circles = lines(js.plots.residuals(cox, against=against), "None")
        assert_allclose(dots, [abscissa[failed], expected[failed]], atol=1e-5)
        assert_allclose(circles, [abscissa[~failed], expected[~failed]], atol=1e-5)


def test_cox_snell_residuals_are_drawn_as_their_cumulative_hazard(units, weibull):
    residual = units_weibull(np.asarray(units.time), np.asarray(units.x)[:, 0])
    order = np.argsort(residual)
    ax = js.plots.residuals(weibull, "cox-snell")
    jumps = np.asarray(units.event)[order] / np.arange(7, 0, -1)
    assert_allclose(lines(ax, "-")[0][:, 1:], [residual[order], np.cumsum(jumps)], rtol=1e-4)
    assert_allclose(*lines(ax, "--")[0])


def test_schoenfeld_residuals_are_scaled_and_centred(cox):
    raw = np.array([x[0] - np.average(x, weights=np.exp(COX_BETA * x)) for x in RISK_SETS])
    ax = js.plots.schoenfeld(cox)
    assert_allclose(lines(ax, "None")[0], [[10, 120, 400], COX_BETA + 3 * COX_SE**2 * raw], atol=1e-5)
    assert_allclose(lines(ax, "--")[0][1], COX_BETA, atol=1e-6)


def test_a_trend_reproduces_a_line_and_its_band_is_the_spread_of_repeats():
    rng = np.random.default_rng(1)
    x = np.append(np.zeros(90), rng.exponential(size=20))
    trend = _trend(x, 2 - 3 * x, np.ones(x.size), 1.0)
    assert_allclose(trend.value, 2 - 3 * trend.time, atol=1e-9)
    # The trend is linear in y, so unit vectors give its variance under unit noise.
    shares = np.array([_trend(x, unit, np.ones(x.size), 1.0).value for unit in np.eye(x.size)])
    assert_allclose(trend.upper - trend.value, np.linalg.norm(shares, axis=0))


def test_bad_input_is_named(cox, weibull):
    with pytest.raises(ValueError, match="Name one of: x, intercept, log_scale"):
        js.plots.profile(weibull)
    with pytest.raises(ValueError, match="no parameter 'age'"):
        js.plots.forest(cox, "age")
    with pytest.raises(ValueError, match=r"against must be one of.*'x'"):
        js.plots.residuals(cox, against="age")
    with pytest.raises(ValueError, match="belongs to no parameter"):
        js.plots.residuals(cox, parameter="x")
    with pytest.raises(ValueError, match="event_terms"):
        js.plots.schoenfeld(weibull)
    with pytest.raises(ValueError, match=r"fits\[i\]"):
        js.plots.forest(dataclasses.replace(cox, status=np.zeros(2, int)))
