import numpy as np
import pytest

import jaxsurv as js
from tests.samples import (
    EVENT,
    LOWER,
    TIME,
    UPPER,
    R,
    X,
    assert_aft_equals_r,
    assert_close,
    assert_cox_equals_r,
    options,
    tied_data,
)

COX_OPTIONS = {
    "plain": (),
    "weighted": ("weights", "offset", "strata"),
    "entry": ("weights", "offset", "strata", "entry"),
}
FAMILIES = ["exponential", "weibull", "lognormal", "loglogistic"]


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("case", COX_OPTIONS)
def test_cox_with_heavy_ties(ties, case):
    data, expected = tied_data(*COX_OPTIONS[case]), R["cox"][ties][case]
    fit = js.fit(js.cox(ties), data)
    assert_cox_equals_r(fit, expected)
    assert_close(js.cox(ties).loglik({"beta": np.zeros(2)}, data), expected["null"])


@pytest.mark.parametrize("family", FAMILIES)
def test_aft_with_heavy_ties(family):
    assert_aft_equals_r(js.fit(js.aft(family), tied_data()), R["aft"][family]["plain"])


@pytest.mark.parametrize("family", FAMILIES)
def test_aft_with_every_kind_of_censoring_weights_and_offsets(family):
    data = js.interval_data(LOWER, UPPER, X, **options("weights", "offset"))
    assert_aft_equals_r(js.fit(js.aft(family), data), R["aft"][family]["mixed"])


def test_frechet_is_a_weibull_of_the_reciprocals():
    assert_aft_equals_r(js.fit(js.aft("frechet"), tied_data()), R["frechet"])


def test_a_covariate_on_the_scale_is_rs_stratified_scale():
    fit, expected = js.fit(js.aft("weibull", ancillary={"log_scale": [1]}), tied_data()), R["two_scales"]
    assert_close([fit.params["intercept"], *fit.params["beta"]], expected["coef"])
    assert_close(fit.params["log_scale"] + np.append(0, fit.params["beta_log_scale"]), expected["log_scale"])
    assert_close(fit.loglik, expected["loglik"])


def test_weibull_proportional_hazards_is_the_aft_model_rescaled():
    fit, expected = js.fit(js.ph("weibull"), tied_data()), R["aft"]["weibull"]["plain"]
    assert_close(
        [fit.params["intercept"], *fit.params["beta"]],
        -np.array(expected["coef"]) / np.exp(expected["log_scale"]),
    )
    assert_close(fit.params["log_shape"], -expected["log_scale"])
    assert_aft_equals_r(js.as_aft(fit), expected)


@pytest.mark.parametrize("varying", [False, True])
def test_piecewise_is_a_poisson_glm_with_events_on_the_cuts(varying):
    assert EVENT[TIME == 3].any()
    fit = js.fit(js.piecewise([3, 7], varying=varying), tied_data("entry", "weights", "offset"))
    expected = R["piecewise"]["varying" if varying else "common"]
    assert_close([*fit.params["log_rate"], *fit.params["beta"].T.ravel()], expected["coef"])
    assert_close([*fit.se["log_rate"], *fit.se["beta"].T.ravel()], expected["se"])
    assert_close(fit.loglik, expected["loglik"])


def test_ridge():
    fit = js.fit(js.ridge(js.cox(), 4), tied_data())
    assert_close(fit.params["beta"], R["ridge"]["beta"])
    assert_close(fit.se["beta"], R["ridge"]["se"])
    assert_close(fit.loglik + 2 * np.sum(fit.params["beta"] ** 2), R["ridge"]["loglik"])
    assert "Penalised log-likelihood" in repr(js.summary(fit))


def test_machines():
    assert_aft_equals_r(
        js.fit(js.aft("exponential"), js.survival_data(js.datasets.machines()["days"])), R["machines"]
    )


def test_seven_units():
    units = js.datasets.seven_units()
    data = js.survival_data(units["time"], units["failed"], units["x"])
    assert_cox_equals_r(js.fit(js.cox(), data), R["seven_units"]["cox"])
    assert_aft_equals_r(js.fit(js.aft("weibull"), data), R["seven_units"]["weibull"])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_batteries(ties):
    batteries = js.datasets.batteries()
    data = js.survival_data(batteries["cycles"], batteries["failed"], batteries["batch"])
    assert_cox_equals_r(js.fit(js.cox(ties), data), R["batteries"][ties])


def test_tires():
    tires = js.datasets.tires()
    time, failed = tires.pop("time"), tires.pop("failed")
    assert_cox_equals_r(
        js.fit(js.cox(), js.survival_data(time, failed, np.column_stack(list(tires.values())))), R["tires"]
    )


def test_five_failures_among_a_hundred_survivors():
    data = js.survival_data([1, 2, 3, 4, 5] + [6] * 100, [1] * 5 + [0] * 100)
    assert_aft_equals_r(js.fit(js.aft("weibull"), data), R["few_failures"])


def test_an_event_at_time_zero_in_cox():
    assert EVENT[TIME == 1].any()
    assert_cox_equals_r(js.fit(js.cox(), js.survival_data(TIME - 1, EVENT, X)), R["time_zero"])


@pytest.mark.parametrize(
    ("case", "data"),
    [
        ("skewed", (TIME, EVENT, np.column_stack([np.exp(3 * X[:, 0]), X[:, 1]]))),
        ("uncensored", (TIME, None, X)),
    ],
)
def test_a_very_skewed_covariate_and_no_censoring(case, data):
    assert_cox_equals_r(js.fit(js.cox(), js.survival_data(*data)), R[case]["cox"])
    assert_aft_equals_r(js.fit(js.aft("weibull"), js.survival_data(*data)), R[case]["weibull"])


def test_cox_without_covariates():
    fit = js.fit(js.cox(), js.survival_data(TIME, EVENT))
    assert fit.converged
    assert_close(fit.loglik, R["no_covariates"])


@pytest.mark.parametrize("kind", [bool, int, float])
def test_events_of_any_type(kind):
    assert_cox_equals_r(
        js.fit(js.cox(), js.survival_data(TIME, EVENT.astype(kind), X)), R["cox"]["efron"]["plain"]
    )


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_times_in_other_units_and_a_calendar_year(factor):
    data, expected = (
        js.survival_data(TIME * factor, EVENT, X + np.array([2000, 0])),
        R["aft"]["weibull"]["plain"],
    )
    assert_cox_equals_r(js.fit(js.cox(), data), R["cox"]["efron"]["plain"])
    fit = js.fit(js.aft("weibull"), data)
    assert_close(fit.params["beta"], expected["coef"][1:])
    assert_close(fit.se["beta"], expected["se"][1:3])
    assert_close(fit.params["intercept"], expected["coef"][0] + np.log(factor) - 2000 * expected["coef"][1])
    assert_close(fit.loglik, expected["loglik"] - EVENT.sum() * np.log(factor))
