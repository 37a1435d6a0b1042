import numpy as np
import pytest
from scipy import optimize, stats

import jaxsurv as js
from tests.reference import from_r
from tests.reference.awkward import COLUMNS, X, close, fields, fitted, seven_units

CUTOFF = stats.chi2.ppf(0.95, 1) / 2


def weibull_profile(index, value):
    """The weighted Weibull log-likelihood, maximised over all but one of (beta, intercept, log scale)."""
    log_time, event, weight = np.log(COLUMNS["time"]), COLUMNS["event"], COLUMNS["weight"]

    def loss(others):
        flat = np.insert(others, index, value)
        z = (log_time - X @ flat[:3] - flat[3]) / np.exp(flat[4])
        return -weight @ (event * (z - flat[4] - log_time) - np.exp(z))

    start = np.delete([0, 0, 0, 2.5, 0], index)
    return -optimize.minimize(loss, start, jac="3-point", options={"gtol": 1e-8}).fun


def test_seven_units():
    interval = js.profile_interval(seven_units(js.cox()), "x")
    close(fields(interval), [0.765048, 0.605674, 0.043035, 3.233086], rtol=0, atol=5e-7)
    assert repr(interval).split()[5] == "x"


def test_each_bound_is_where_scipy_finds_the_cut_off():
    fit = fitted("weibull")
    table = js.profile_interval(fit, level=0.9).table()
    assert table["parameter"].tolist() == list(fit.names)
    assert np.all((table["lower"] < table["value"]) & (table["value"] < table["upper"]))
    falls = [
        [fit.loglik - weibull_profile(j, table[side][j]) for j in range(5)] for side in ("lower", "upper")
    ]
    close(falls, stats.chi2.ppf(0.9, 1) / 2)


def test_the_profile_itself():
    close(js.profile_loglik(fitted("weibull"), "b", [-1, 2]), [weibull_profile(1, -1), weibull_profile(1, 2)])


def test_a_monotone_likelihood_has_one_infinite_bound():
    def bounds(x):
        # The last row is censored before any event, and gives these data the shape of the seven units.
        with pytest.warns(js.FitWarning):
            fit = js.fit(js.cox(), js.survival_data([1, 2, 3, 4, 5, 6, 0.5], np.arange(7) < 6, x))
        return fields(js.profile_interval(fit, "x0"))[2:]

    bound = optimize.brentq(lambda beta: np.log1p(3 * np.exp(-beta) / [1, 2, 3]).sum() - CUTOFF, -5, 5)
    close(bounds([1, 1, 1, 0, 0, 0, 0]), [bound, np.inf])
    close(bounds([0, 0, 0, 1, 1, 1, 0]), [-np.inf, -bound])
    assert np.isnan(bounds([0] * 7)).all()  # not identified


def test_bounds_are_found_when_seven_covariates_separate_the_failures_completely():
    ranks = np.array(from_r("selection")["ranks"][9])
    x = np.column_stack(list(js.datasets.tires().values())[:7])
    x[2, 2] = 1.11
    with pytest.warns(js.FitWarning, match="infinite estimate"):
        table = js.profile_interval(js.fit(js.cox(), js.survival_data(abs(ranks), ranks > 0, x))).table()
    order = np.argsort(-abs(ranks))

    def loss(others, index, value):
        predictor = (x - x.mean(axis=0))[order] @ np.insert(others, index, value)
        return np.sum((np.logaddexp.accumulate(predictor) - predictor)[ranks[order] > 0])

    # The highest log-likelihood is 0, and each estimate runs away in one direction.
    for index, bounds in enumerate(zip(table["lower"], table["upper"], strict=True)):
        (finite,) = (bound for bound in bounds if not np.isinf(bound))
        close(optimize.minimize(loss, np.zeros(6), (index, finite), jac="3-point", tol=1e-9).fun, CUTOFF)


def test_a_group_without_events_leaves_the_intercept_bounded():
    data = js.survival_data([1, 2, 3, 4, 5, 6], [1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1])
    with pytest.warns(js.FitWarning, match="infinite estimate"):
        interval = js.profile_interval(js.fit(js.aft("exponential"), data))

    def fall(intercept):
        return 3 * (intercept - np.log(2)) + 6 * np.exp(-intercept) - 3 - CUTOFF

    expected = optimize.brentq(fall, -5, np.log(2)), optimize.brentq(fall, np.log(2), 5)
    close([interval.lower["intercept"], interval.upper["intercept"]], expected)
    # With beta held, the rate is 3 / (6 + 15 exp(-beta)).
    close(
        [interval.lower["beta"][0], interval.upper["beta"][0]],
        [-np.log(np.expm1(CUTOFF / 3) * 6 / 15), np.inf],
    )


def test_a_piece_without_events_has_an_upper_bound():
    fit = js.fit(js.piecewise([7.0]), js.survival_data([1.0, 2.0, 4.0, 9.0], [1, 1, 1, 0]))
    interval = js.profile_interval(fit, "log_rate[1]")
    close([interval.lower, interval.upper], [-np.inf, np.log(CUTOFF / 2)])
    assert np.isnan(js.natural_parameters(fit).upper["rate"][1])


def test_a_held_parameter_is_its_own_interval():
    fit = js.fit(js.cox(), seven_units(js.cox()).data, fixed={"x": 0.3})
    close(fields(js.profile_interval(fit, "x")), [0.3, 0, 0.3, 0.3])


def test_bad_input_names_its_cause():
    with pytest.raises(ValueError, match="no parameter 'shape'"):
        js.profile_interval(fitted("weibull"), "shape")
    with pytest.raises(ValueError, match="'beta' is 3 parameters"):
        js.profile_loglik(fitted("weibull"), "beta", [0])
