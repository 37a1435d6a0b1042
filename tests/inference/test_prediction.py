import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxsurv as js
from tests.reference import from_r
from tests.reference.awkward import COLUMNS, NAMES, X, awkward, close, fields, fitted, seven_units

R = from_r("inference")
NEW = np.column_stack([R["new"][name] for name in NAMES])
COX = ["plain_efron", "full_efron", "full_breslow"]


def predicted(case, **options):
    if "full" in case:
        options |= {"offset": R["new"]["offset"], "strata": R["new"]["stratum"]}
    return js.predict(fitted(case), NEW, **options)


@pytest.mark.parametrize("case", COX)
def test_cox_survival_equals_survfit(case):
    survival = fields(predicted(case).survival(R["times"]))
    for row, expected in enumerate(R[case]["curves"]):
        close(survival[:, row], [expected[name] for name in ("surv", "std.err", "lower", "upper")])


def test_every_other_quantity_of_a_cox_curve_equals_survfit():
    curve = predicted("full_efron")
    quantiles = fields(curve.quantile(R["shares"]))[[0, 2, 3]]
    for row, expected in enumerate(R["full_efron"]["curves"]):
        close(np.where(quantiles == np.inf, np.nan, quantiles)[:, row], list(expected["quantile"].values()))
        close(curve.cumulative_hazard(R["times"]).value[row], expected["cumhaz"])
        close(curve.rmst(15).value[row], expected["rmst"])
    log_log = predicted("full_efron", limits="log-log").survival(R["times"])
    close(fields(log_log)[2:, 0], [R["full_efron"]["log_log"][name] for name in ("lower", "upper")])


@pytest.mark.parametrize("case", ["plain_efron", "full_efron"])
def test_product_limit_curves_equal_survfit(case):
    close(predicted(case, method="product-limit").survival(R["times"]).value, R[case]["product_limit"])


def test_the_error_of_a_cox_restricted_mean_comes_from_the_covariance_of_its_curve():
    time, event, fit = COLUMNS["time"], COLUMNS["event"], fitted("plain_efron")
    # One jump for each death. Efron's k-th of d tied deaths has k / d of their risk removed.
    points = np.sort(time[(event == 1) & (time < 15)])[:, None]
    share = np.tril(points == points.T, -1).sum(axis=1) / (points == points.T).sum(axis=1)
    at_risk = (time >= points) - share[:, None] * (time == points) * event
    at_risk *= np.exp((X - NEW[0]) @ np.asarray(fit.params["beta"]))
    jumps, points = 1 / at_risk.sum(axis=1), points[:, 0]
    slope = np.cumsum(jumps[:, None] * (NEW[0] - at_risk @ X * jumps[:, None]), axis=0)
    own, strips = np.cumsum(jumps**2), np.exp(-np.cumsum(jumps)) * np.diff([*points, 15])
    variance = strips @ (np.minimum.outer(own, own) + slope @ np.asarray(fit.cov) @ slope.T) @ strips
    close(fields(js.predict(fit, NEW[0]).rmst(15))[:2], [points[0] + strips.sum(), np.sqrt(variance)])


def test_relative_risks_equal_r():
    curve, beta = predicted("plain_efron"), np.array(R["plain_efron"]["beta"])
    log_risk, se = NEW @ beta, np.array(R["plain_efron"]["log_risk_se"])
    close(fields(curve.relative_risk())[[0, 3]], np.exp([log_risk, log_risk + stats.norm.ppf(0.975) * se]))
    close(curve.relative_risk(NEW[1]).value, np.exp(log_risk - log_risk[1]))


def test_the_baselines_of_the_seven_units():
    fit, times = seven_units(js.cox()), [10, 120, 400]
    close(js.baseline(fit).cumulative_hazard(times).value, [0.000456448, 0.0303906, 0.0729787], rtol=2e-6)
    survival = js.baseline(fit, method="product-limit").survival(times).value
    close(survival, [0.998478, 0.963634, 0.861451], rtol=0, atol=5e-7)
    null = js.fit(js.cox(), fit.data, fixed={"beta": 0})
    close(js.baseline(null, method="product-limit").survival(times).value, [5 / 6, 5 / 9, 5 / 18])


def test_a_cox_curve_does_not_depend_on_where_a_covariate_is_centred():
    # At x = 0 the baseline is about exp(-1000), which no float can hold.
    shift = np.array([2000.0, 0, 0])
    fit = js.fit(js.cox(), awkward().replace(x=X + shift))
    survival, expected = js.predict(fit, NEW + shift).survival(R["times"]), R["plain_efron"]["curves"][0]
    close(fields(survival)[:2, 0], [expected["surv"], expected["std.err"]])


def test_a_cox_model_without_covariates_gives_nelson_aalen():
    fit, r = js.fit(js.cox("breslow"), js.survival_data(COLUMNS["time"], COLUMNS["event"])), from_r("curves")
    close(
        fields(js.predict(fit).cumulative_hazard(r["times"]))[:2], list(r["plain"]["log"]["hazard"].values())
    )
    close(fields(js.predict(fit).hazard(4.0)), fields(js.nelson_aalen(fit.data).hazard(4.0)))


@pytest.mark.parametrize("case", ["weibull", "lognormal"])
def test_quantiles_equal_predict_survreg(case):
    close(fields(predicted(case).quantile(R["shares"]))[:2], [R[case]["quantile"], R[case]["quantile_se"]])


def area(life, start, end):
    return integrate.quad(life.sf, start, end, epsabs=0, epsrel=1e-12)[0] / life.sf(start)


QUANTITIES = {
    "survival": (lambda curve: curve.survival(6.0), lambda life: life.sf(6)),
    "conditional": (lambda curve: curve.survival(9.0, given=4.0), lambda life: life.sf(9) / life.sf(4)),
    "hazard": (lambda curve: curve.hazard(6.0), lambda life: life.pdf(6) / life.sf(6)),
    "cumulative": (lambda curve: curve.cumulative_hazard(6.0), lambda life: -life.logsf(6)),
    "mean": (lambda curve: curve.mean(), lambda life: life.mean()),
    "restricted": (lambda curve: curve.rmst(12.0), lambda life: area(life, 0, 12)),
    "residual": (lambda curve: curve.mean_residual_life(8.0), lambda life: area(life, 8, np.inf)),
}


@pytest.mark.parametrize("name", QUANTITIES)
def test_weibull_predictions_and_errors_equal_scipy(name):
    fit, (ask, of_scipy) = fitted("weibull"), QUANTITIES[name]
    flat = np.array([*fit.params["beta"], fit.params["intercept"], fit.params["log_scale"]])

    def value(flat):
        return of_scipy(stats.weibull_min(np.exp(-flat[4]), scale=np.exp(flat[3] + NEW[0] @ flat[:3])))

    gradient = np.array([(value(flat + step) - value(flat - step)) / 2e-5 for step in 1e-5 * np.eye(5)])
    estimate = ask(js.predict(fit, NEW[0]))
    close(fields(estimate)[:2], [value(flat), np.sqrt(gradient @ fit.cov @ gradient)])
    assert 0 < estimate.lower < estimate.value < estimate.upper


def test_five_failures_among_1500_keep_their_limits_in_range():
    data = js.survival_data([1, 2, 3, 4, 5, 6], [1, 1, 1, 1, 1, 0], weights=[1, 1, 1, 1, 1, 1495])
    curve = js.predict(js.fit(js.aft("weibull"), data))
    times = np.array([0, 1e-3, 1, 6, 100, 1e4, 1e9])
    for estimate, top in ((curve.survival(times), 1), (curve.rmst(times), times)):
        assert np.all((estimate.lower >= 0) & (estimate.lower <= estimate.value * (1 + 1e-15)))
        assert np.all(
            (estimate.value <= estimate.upper * (1 + 1e-15)) & (estimate.upper <= top * (1 + 1e-15))
        )


def test_brake_pads_from_given_parameters():
    pads = {"intercept": 3.45156, "beta": [0.173254, 0.496124], "log_scale": np.log(0.319886)}
    life = js.predict(js.aft("lognormal"), [1, 1], params=pads)
    close([*life.quantile([0.5, 0.1]).value, life.mean().value], [61.62, 40.89, 64.85], rtol=0, atol=5e-3)
    assert np.isnan(fields(life.mean())[1:]).all()


def test_a_mean_that_does_not_exist_is_infinite():
    def mean(scale):
        params = {"intercept": 0.0, "beta": [], "log_scale": np.log(scale)}
        return js.predict(js.aft("loglogistic"), params=params).mean().value

    close([mean(0.5), mean(1.0), mean(1.5)], [np.pi / 2, np.inf, np.inf])


def test_the_share_that_never_fails_has_an_error():
    fit = js.fit(js.piecewise([7.0]), js.survival_data([1.0, 2.0, 4.0, 9.0], [1, 1, 1, 0]))
    # H levels off at 7 * 3 / 14, and its log has variance 1 / 3.
    close(fields(js.predict(fit).survival(np.inf))[:2], np.exp(-1.5) * np.array([1, 1.5 / np.sqrt(3)]))


def test_the_mean_residual_life_of_pieces_has_a_closed_form():
    params = {"log_rate": np.log([0.1, 0.5]), "beta": np.zeros(0)}
    life = js.predict(js.piecewise([4.0]), params=params).mean_residual_life([1.0, 7.0])
    close(life.value, [-np.expm1(-0.3) / 0.1 + np.exp(-0.3) / 0.5, 2])


def test_the_product_limit_equation_is_solved_when_tied_risks_differ_hugely():
    x = np.array([12.0, -9.0, 0.0, 1.0, -2.0, 0.5, 0.0])
    data = js.survival_data([1, 1, 1, 2, 3, 4, 5], [1, 1, 1, 0, 0, 0, 0], x)
    curve = js.predict(js.fit(js.cox(), data, fixed={"beta": 1}), [0.0], method="product-limit")
    risk = np.exp(x)

    def excess(jump):
        return np.sum(risk[:3] / -np.expm1(-risk[:3] * jump)) - risk.sum()

    close(curve.cumulative_hazard([1, 2, 3]).value, [optimize.brentq(excess, 1e-9, 50)] * 3)


def test_rows_may_be_a_table_or_survival_data():
    fit = fitted("full_efron")
    expected = predicted("full_efron").survival(R["times"]).value
    table = js.predict(fit, R["new"], offset=R["new"]["offset"], strata=R["new"]["stratum"])
    close(table.survival(R["times"]).value, expected)
    # These data know only the second stratum, so their code for it differs from the fit's.
    data = js.survival_data([1, 1], x=NEW[[1, 1]], offset=[R["new"]["offset"][1]] * 2, strata=["v", "v"])
    close(js.predict(fit, data).survival(R["times"]).value[0], expected[1])


def test_robust_errors_reach_a_prediction():
    gradient = np.array([*NEW[0], 1, np.log(np.log(2)) * np.exp(fitted("weibull").params["log_scale"])])
    median = predicted("weibull", robust=True).quantile(R["shares"])
    close(median.se[0, 1] / median.value[0, 1], np.sqrt(gradient @ R["weibull"]["robust_cov"] @ gradient))


def test_under_jit_and_vmap():
    def analyse(cox, weibull):
        return js.predict(cox, NEW[0]).survival(R["times"]).se, js.predict(weibull, NEW[0]).quantile(0.5).se

    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), (fitted("plain_efron"), fitted("weibull")))
    cox, weibull = jax.jit(jax.vmap(analyse))(*batch)
    close(cox[1], R["plain_efron"]["curves"][0]["std.err"])
    close(weibull[1], R["weibull"]["quantile_se"][0][1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.predict(fitted("weibull")), "Give x, with 3 covariates"),
        (lambda: js.predict(fitted("weibull"), [1, 2]), r"shape \(3,\) or \(rows, 3\)"),
        (lambda: js.predict(fitted("weibull"), [[1, 2, 3], [1, np.nan, 3]]), "row 1 is not"),
        (lambda: js.predict(fitted("weibull"), {"a": 1, "b": 2}), "no column 'c'"),
        (lambda: js.predict(fitted("weibull"), NEW, offset=[1, 2, 3]), "the same number"),
        (lambda: js.predict(fitted("weibull"), NEW, strata="u"), "has no strata"),
        (lambda: js.predict(fitted("weibull"), NEW, method="product-limit"), "no estimated baseline"),
        (lambda: js.predict(fitted("weibull"), NEW).relative_risk([1, 2]), "reference must have shape"),
        (lambda: js.baseline(fitted("full_efron")), "Its strata are: u, v"),
        (lambda: js.baseline(fitted("full_efron"), strata="w"), "no stratum 'w'"),
        (lambda: js.predict(js.aft("weibull"), [1]), "give its parameters"),
        (lambda: js.predict(js.cox(), [1], params={"beta": [1.0]}).survival(1), "Without a fitted baseline"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
