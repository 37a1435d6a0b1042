import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from tests.reference import from_r
from tests.reference.awkward import COLUMNS, awkward, close, fields, fitted, seven_units, with_factor

R = from_r("inference")


def null_of(fit):
    return js.fit(fit.model, fit.data, fixed={"beta": 0})


def check(test, statistic, df):
    close([test.statistic, test.df, test.p_value], [statistic, df, stats.chi2.sf(statistic, df)], atol=0)


@pytest.mark.parametrize("case", ["plain_efron", "full_efron"])
def test_wald_and_score_tests_equal_r(case):
    check(js.wald_test(fitted(case)), R[case]["wald"], 3)
    check(js.wald_test(fitted(case), robust=True), R[case]["robust_wald"], 3)
    check(js.score_test(fitted(case)), R[case]["score"], 3)


@pytest.mark.parametrize("case", ["plain_efron", "weibull"])
def test_likelihood_ratio_tests_equal_r(case):
    check(js.lr_test(null_of(fitted(case)), fitted(case)), R[case]["lr"], 3)


@pytest.mark.parametrize("case", ["plain_efron", "full_breslow", "weibull", "lognormal"])
def test_information_criteria_equal_r(case):
    close([js.aic(fitted(case)), js.bic(fitted(case))], [R[case]["aic"], R[case]["bic"]])


def test_a_factor_is_tested_whole():
    fit = js.fit(js.cox(), with_factor())
    smaller = js.fit(js.cox(), with_factor(), fixed={"group2": 0, "group3": 0})
    tests = {
        "wald": js.wald_test(fit, "group"),
        "score": js.score_test(fit, "group"),
        "lr": js.lr_test(smaller, fit),
    }
    for name, test in tests.items():
        check(test, R["factor"][name], 2)


def test_contrasts_in_every_form():
    fit, beta, cov = (
        fitted("plain_efron"),
        np.array(R["plain_efron"]["beta"]),
        np.array(R["plain_efron"]["cov"]),
    )
    row = np.array([1.0, -1.0, 0.0])
    expected = (row @ beta - 0.2) ** 2 / (row @ cov @ row)
    for test in (
        js.wald_test(fit, row, 0.2),
        js.wald_test(fit, [row, 2 * row], [0.2, 0.4]),
        js.wald_test(fit, lambda params: params["beta"][0] - params["beta"][1], 0.2),
    ):
        close([test.statistic, test.df], [expected, 1])
    close(js.wald_test(fit, "c").statistic, beta[2] ** 2 / cov[2, 2])


def test_seven_units():
    fit = seven_units(js.cox())
    assert js.lr_test(null_of(fit), fit).statistic == pytest.approx(4.464728, abs=5e-7)


def test_equal_betas_in_epoxy():
    epoxy = js.datasets.epoxy()
    data = js.survival_data(epoxy["minutes"], x=epoxy["kv"] - 52.5)
    test = js.equal_betas_test(data, [174, 234, 288, 348, 408, 498, 546, 745, 1000])
    close([test.statistic, test.df, test.p_value], [6.72286, 9, 0.66595], rtol=0, atol=5e-6)


def test_brake_pads_need_neither_covariate():
    # A model whose maximum is the published -132.772, and -135.335 with both coefficients at 0.
    model = js.Model(
        lambda params, _: -132.772 - 2.563 * jnp.mean((params["b"] - 1) ** 2), lambda _: {"b": np.zeros(2)}
    )
    test = js.lr_test(js.fit(model, None, fixed={"b": 0}), js.fit(model, None))
    close([test.statistic, test.df, test.p_value], [5.126, 2, np.exp(-2.563)])


def test_fits_that_cannot_be_compared_are_refused():
    fit = fitted("plain_efron")
    null, shuffled = null_of(fit), awkward(np.random.default_rng(0).permutation(60))
    close(js.lr_test(null, js.fit(js.cox(), shuffled)).statistic, R["plain_efron"]["lr"])
    other = js.fit(js.cox(), awkward().replace(event=np.roll(COLUMNS["event"], 1) == 1))
    for small, large, message in [
        (null, other, "not of the same data"),
        (null, fitted("full_efron"), "not of the same data"),
        (null, fitted("weibull"), "cannot be compared"),
        (fitted("full_efron"), fitted("full_breslow"), "cannot be compared"),
        (fit, null, "more free parameters"),
        (
            js.fit(js.cox(), fit.data, fixed={"b": 0, "c": 0}),
            js.fit(js.cox(), fit.data, fixed={"a": 0}),
            "not nested",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            js.lr_test(small, large)
    assert np.isnan(jax.jit(js.lr_test)(null, other).statistic)


def test_a_monotone_likelihood_has_score_and_ratio_tests_but_no_wald_test():
    data = js.survival_data([1, 2, 3, 4, 5, 6], x=[1, 1, 1, 0, 0, 0])
    with pytest.warns(js.FitWarning, match="infinite estimate"):
        fit = js.fit(js.cox(), data)
    close(js.lr_test(null_of(fit), fit).statistic, 2 * np.log(720 / 36))
    close(js.score_test(fit).statistic, (1 / 2 + 3 / 5 + 3 / 4) ** 2 / (1 / 4 + 6 / 25 + 3 / 16))
    assert np.isnan(js.wald_test(fit).p_value)


def test_under_jit_and_vmap():
    def analyse(null, fit):
        tests = js.wald_test(fit), js.score_test(fit), js.lr_test(null, fit)
        first = js.delta_method(fit, lambda params: params["beta"][0])
        return [*(test.statistic for test in tests), js.aic(fit), js.bic(fit), first.se**2]

    fit, expected = fitted("plain_efron"), R["plain_efron"]
    results = jax.jit(jax.vmap(analyse))(
        *jax.tree.map(lambda leaf: np.stack([leaf, leaf]), (null_of(fit), fit))
    )
    close(
        np.array(results)[:, 1],
        [*(expected[name] for name in ("wald", "score", "lr", "aic", "bic")), expected["cov"][0][0]],
    )


def test_families_are_ranked_by_aic():
    table = js.rank_families(fitted("weibull").data, ["lognormal", "weibull"])
    best, worst = sorted(["lognormal", "weibull"], key=lambda family: R[family]["aic"])
    assert table["family"].tolist() == [best, worst]
    close(table["aic - best"], [0, R[worst]["aic"] - R[best]["aic"]])
    with pytest.raises(ValueError, match="one kind of likelihood"):
        js.rank_families(awkward(), ["weibull", js.cox()])


def test_the_weibull_shape_of_the_seven_units():
    natural = js.natural_parameters(seven_units(js.aft("weibull")))
    # As published, to the digits that its optimiser reached.
    close(
        [part["shape"] for part in vars(natural).values()], [2.05563, 0.872169, 0.894943, 4.72167], rtol=1e-5
    )


def test_the_weibull_as_proportional_hazards():
    fit = seven_units(js.aft("weibull"))
    beta, shape = fit.params["beta"][0], np.exp(-fit.params["log_scale"])
    gradient = np.array([-shape, 0, shape * beta])
    estimate = js.delta_method(fit, lambda params: -params["beta"][0] * jnp.exp(-params["log_scale"]))
    assert estimate.value == pytest.approx(0.9625, abs=5e-5)
    close(estimate.se, np.sqrt(gradient @ fit.cov @ gradient))
    close([js.as_ph(fit).params["beta"][0], js.as_ph(fit).se["beta"][0]], [estimate.value, estimate.se])
    close(js.as_aft(js.as_ph(fit)).cov, fit.cov)


def test_the_scales_of_the_delta_method():
    fit, beta, cov = fitted("plain_efron"), R["plain_efron"]["beta"], R["plain_efron"]["cov"]
    limits = beta[0] + np.sqrt(cov[0][0]) * stats.norm.ppf([0.05, 0.95])
    for scale, link in (("log", jnp.exp), ("logit", jax.nn.sigmoid)):
        estimate = js.delta_method(
            fit, lambda params, link=link: link(params["beta"][0]), limits=scale, level=0.9
        )
        close(fields(estimate)[2:], link(limits))
        outside = js.delta_method(fit, lambda params, link=link: -link(params["beta"][0]), limits=scale)
        assert np.isnan([outside.lower, outside.upper]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: js.wald_test(fit, "age"), "The parameters are: a, b, c"),
        (lambda fit: js.wald_test(fit, [1, -1]), "one column for each of: a, b, c"),
        (lambda fit: js.score_test(fit, ["a", "b"], [0, 0, 0]), "value must be one number, or 2"),
        (lambda fit: js.equal_betas_test(js.survival_data([1, 2]), [1]), "one covariate"),
        (lambda fit: js.rank_families(fit.data, "weibull"), "must be a list"),
        (js.as_ph, "has both forms"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(fitted("plain_efron"))
