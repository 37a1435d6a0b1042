import jax
import numpy as np
import pytest
from scipy import integrate

import jaxsurv as js
from tests.reference import from_r
from tests.reference.awkward import COLUMNS, EVERY_OPTION, X, awkward, close, fitted

R = from_r("inference")
COX = ["plain_efron", "full_efron", "full_breslow"]
AFT = ["weibull", "lognormal"]


def events_in_r_order(case):
    """R lists Schoenfeld residuals for the events alone, by stratum and time."""
    order = np.lexsort((COLUMNS["time"], COLUMNS["stratum"]) if "full" in case else (COLUMNS["time"],))
    return order[COLUMNS["event"][order] == 1]


@pytest.mark.parametrize("case", COX)
@pytest.mark.parametrize("kind", ["martingale", "deviance", "score", "dfbeta"])
def test_cox_residuals_equal_r(case, kind):
    close(js.residuals(fitted(case), kind), R[case]["residuals"][kind])


@pytest.mark.parametrize("case", COX)
def test_cox_snell_residuals_are_events_less_martingale_residuals(case):
    close(js.residuals(fitted(case), "cox-snell"), COLUMNS["event"] - R[case]["residuals"]["martingale"])


@pytest.mark.parametrize("case", COX)
def test_schoenfeld_residuals_equal_r(case):
    expected, events = R[case]["residuals"], events_in_r_order(case)
    plain, scaled = (
        np.asarray(js.residuals(fitted(case), kind)) for kind in ("schoenfeld", "scaled-schoenfeld")
    )
    close(plain[events], expected["schoenfeld"])
    assert np.isnan(plain[COLUMNS["event"] == 0]).all()
    # R scales by the number of events and we by their weight, so that doubling every weight changes nothing.
    mean_weight = COLUMNS["weight"][events].mean() if "full" in case else 1
    beta = np.array(R[case]["beta"])
    close(beta + (scaled[events] - beta) / mean_weight, expected["scaledsch"])


@pytest.mark.parametrize("case", AFT)
@pytest.mark.parametrize("kind", ["standardised", "dfbeta"])
def test_parametric_residuals_equal_r(case, kind):
    close(js.residuals(fitted(case), kind), R[case][kind])


def test_weibull_deviance_residuals_are_those_of_survreg_with_the_sign_of_coxph():
    close(-js.residuals(fitted("weibull"), "deviance"), R["weibull"]["deviance"])
    close(js.residuals(fitted("weibull"), "cox-snell"), np.exp(R["weibull"]["standardised"]))


def test_brake_pad_standardised_residual():
    pads = {"intercept": 3.45156, "beta": np.array([0.173254, 0.496124]), "log_scale": np.log(0.319886)}
    residual = js.aft("lognormal").standardised(pads, js.survival_data([22.6], [1], [[0, 0]]))
    assert residual[0] == pytest.approx(-1.04, abs=5e-3)


def test_residuals_follow_shuffled_rows():
    rows = np.random.default_rng(0).permutation(60)
    fit, expected = js.fit(js.cox(), awkward(rows, **EVERY_OPTION)), R["full_efron"]["residuals"]
    for kind in ("martingale", "score"):
        close(js.residuals(fit, kind), np.array(expected[kind])[rows])


def test_a_row_of_weight_zero_is_absent():
    data, is_kept = awkward(**EVERY_OPTION), np.arange(60) % 7 != 0
    masked = data.replace(weights=data.weights * is_kept)
    spoiled = masked.replace(
        time=np.where(is_kept, data.time, np.nan), x=np.where(is_kept[:, None], X, np.nan)
    )
    first, second = js.fit(js.cox(), masked), js.fit(js.cox(), spoiled)
    martingale = np.asarray(js.residuals(second))
    assert np.array_equal(np.isnan(martingale), ~is_kept)
    close(martingale[is_kept] @ COLUMNS["weight"][is_kept], 0)
    close(js.robust_cov(second), js.robust_cov(first))
    assert np.isfinite(js.robust_cov(second)).all()


def test_interval_censored_residuals_are_conditional_means():
    data = js.interval_data([0, 2, 3, 4, 5], [2, 2, 6, np.inf, 9], entry=[0, 1, 1, 2, 0])
    fit = js.fit(js.aft("exponential"), data)
    rate = float(np.exp(-fit.params["intercept"]))

    def mean_within(low, high):
        return integrate.quad(lambda t: t * rate * np.exp(-rate * t), low, high)[0] / (
            np.exp(-rate * low) - np.exp(-rate * high)
        )

    lives = np.array([mean_within(0, 2), 2, mean_within(3, 6), 4, mean_within(5, 9)])
    close(js.residuals(fit, "cox-snell"), rate * (lives - data.entry))
    close(js.residuals(fit).sum(), 0)  # the score of the rate
    with pytest.raises(ValueError, match="no standardised residual"):
        js.residuals(fit, "standardised")


@pytest.mark.parametrize("case", COX + AFT)
def test_robust_covariance_equals_r(case):
    close(js.robust_cov(fitted(case)), R[case]["robust_cov"])
    close(js.robust_se(fitted(case))["beta"], np.sqrt(np.diagonal(R[case]["robust_cov"]))[:3])


@pytest.mark.parametrize("case", AFT)
def test_clustered_errors_without_weights_equal_survreg(case):
    fit = js.fit(js.aft(case), fitted(case).data.replace(weights=np.ones(60)))
    close(js.robust_cov(fit), R[case]["unweighted_robust_cov"])


def test_robust_errors_of_a_piecewise_model_with_delayed_entry_and_an_empty_piece():
    time, event, entry, weight = (COLUMNS[name] for name in ("time", "event", "entry", "weight"))
    data = js.survival_data(time, event, entry=entry, weights=weight, cluster=COLUMNS["cluster"])
    se = js.robust_se(js.fit(js.piecewise([0.5, 6]), data))["log_rate"]
    for piece, start, end in [(1, 0.5, 6), (2, 6, np.inf)]:
        events = weight * event * (time > start) * (time <= end)
        exposure = weight * np.maximum(np.minimum(time, end) - np.maximum(entry, start), 0)
        scores = np.bincount(COLUMNS["cluster"], events - exposure * events.sum() / exposure.sum())
        close(se[piece], np.sqrt(scores @ scores) / events.sum())
    assert se[0] == 0


def test_a_model_of_ones_own_gets_a_sandwich_from_its_terms():
    def terms(params, data):
        return -((data["y"] - params["mean"]) ** 2) / 2

    model = js.Model(lambda params, data: terms(params, data).sum(), lambda data: {"mean": 0.0}, terms=terms)
    data = {"y": np.array([1.0, 2.0, 4.0, 9.0]), "cluster": np.array([70, 70, 5, 5])}
    close(js.robust_se(js.fit(model, data))["mean"], np.sqrt(5**2 + 5**2) / 4)
    with pytest.raises(ValueError, match="needs the model's `terms`"):
        js.robust_se(js.fit(model.replace(terms=None), data))


def test_under_jit_and_vmap():
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), fitted("plain_efron"))
    deviance, cov = jax.jit(jax.vmap(lambda fit: (js.residuals(fit, "deviance"), js.robust_cov(fit))))(batch)
    close(deviance[1], R["plain_efron"]["residuals"]["deviance"])
    close(cov[1], R["plain_efron"]["robust_cov"])


def test_bad_input_names_its_cause():
    with pytest.raises(ValueError, match="kind must be one of"):
        js.residuals(fitted("weibull"), "pearson")
    with pytest.raises(ValueError, match="needs the model's `event_terms`"):
        js.residuals(fitted("weibull"), "schoenfeld")
    with pytest.raises(TypeError, match=r"needs the result of js\.fit"):
        js.residuals(awkward())
