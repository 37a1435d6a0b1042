import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.montecarlo.redraw import redraw
from tests.samples import COLUMNS, EVENT, TIME, X, assert_close, fit_quietly, tied_data

DAYS = js.datasets.machines()["days"]
MEAN = js.Model(lambda mean, y: -jnp.sum((y - mean) ** 2) / 2, lambda y: 0.0)


@pytest.mark.parametrize("limits", ["percentile", "bca"])
def test_limits_equal_scipys_from_the_same_draws(limits):
    found = js.bootstrap(js.fit(MEAN, DAYS), limits=limits, level=0.9)
    draws = type("Draws", (), {"bootstrap_distribution": found.draws})
    expected = stats.bootstrap(
        [DAYS], np.mean, n_resamples=0, bootstrap_result=draws, method=limits, confidence_level=0.9
    )
    assert_close((found.lower, found.upper), expected.confidence_interval, 1e-3 if limits == "bca" else 1e-12)
    assert_close(found.se, DAYS.std() / 12**0.5, 0.05)
    assert "All 2,000 refits converged" in repr(found)


def test_cases_are_repeated_rows_and_not_weights_under_efrons_ties():
    def statistic(fit):
        return {"beta": fit.params["beta"], "time": fit.data.time, "event": fit.data.event, "x": fit.data.x}

    draws = js.bootstrap(js.fit(js.cox(), tied_data()), statistic, replicates=3).draws
    rows = js.survival_data(draws["time"][0], draws["event"][0], draws["x"][0])
    assert len(np.unique(rows.x[:, 0])) < 90
    assert_close(draws["beta"][0], js.fit(js.cox(), rows).params["beta"], 1e-9)


def test_whole_clusters_of_unequal_size_are_resampled():
    cluster = np.repeat(np.arange(30), np.arange(30) % 3 + 2)
    life = np.random.default_rng(0).gamma(4, size=30)[cluster]
    fit = js.fit(js.aft("exponential"), js.survival_data(life, cluster=cluster))

    def statistic(fit):
        weights = jnp.ones_like(fit.data.time) if fit.data.weights is None else fit.data.weights
        return {
            "log mean": fit.params["intercept"],
            "clusters": jnp.sum(jnp.bincount(fit.data.cluster, weights, length=30) > 0),
        }

    found = js.bootstrap(fit, statistic, limits="bca")
    assert np.all(found.draws["clusters"] == 30)
    deviations = np.bincount(cluster, life - life.mean())
    assert_close(found.se["log mean"], np.sqrt(np.sum(deviations**2)) / life.sum(), 0.06)
    assert found.lower["log mean"] < np.log(life.mean()) < found.upper["log mean"]


def test_the_parametric_bootstrap_and_the_check_match_the_exact_gamma_law():
    fit, law = js.fit(js.aft("exponential"), js.survival_data(DAYS[:4])), stats.gamma(4, scale=1 / 4)
    draws = js.bootstrap(fit, method="parametric", replicates=4000).draws["intercept"]
    assert stats.kstest(np.exp(draws) / DAYS[:4].mean(), law.cdf).pvalue > 0.005
    check = js.check_fit(fit, replicates=20_000)
    bias, coverage = check.performance.bias, check.performance.coverage
    assert abs(bias.value["intercept"] - law.expect(np.log)) < 3 * bias.mcse["intercept"]
    assert (
        abs(coverage.value["intercept"] - np.diff(law.cdf(np.exp([-0.98, 0.98]))))
        < 3 * coverage.mcse["intercept"]
    )
    assert "cover too seldom for: intercept" in repr(check)


def test_checking_a_cox_fit_with_strata_and_entry():
    rng, strata = np.random.default_rng(0), np.arange(120) % 2
    entry = rng.uniform(0, 0.3, 120)
    life = entry + rng.exponential(size=120) * np.exp(-X @ [0.6, -0.4]) * (1 + 9 * strata)
    end = entry + rng.uniform(0, 8, 120)
    fit = js.fit(js.cox(), js.survival_data(np.minimum(life, end), life < end, X, entry=entry, strata=strata))
    found = js.check_fit(fit, replicates=600).performance
    assert np.all(abs(found.coverage.value["beta"] - 0.95) < 0.03)
    assert np.all(abs(found.bias.value["beta"]) < 0.25 * fit.se["beta"])
    assert_close(found.model_se.value["beta"], fit.se["beta"], 0.1)


@pytest.mark.parametrize("model", [js.cox(), js.aft("weibull")], ids=["cox", "weibull"])
def test_redrawn_data_are_censored_like_the_real_ones(model):
    draws = jax.jit(jax.vmap(redraw(js.fit(model, tied_data()))))(jax.random.split(jax.random.key(0), 300))
    assert np.all(draws.time[:, EVENT == 0] <= TIME[EVENT == 0][None])
    assert np.isin(draws.time[~draws.event], [*TIME[EVENT == 0], TIME.max()]).all()
    assert abs(draws.event.mean() - EVENT.mean()) < 0.03


def test_a_whole_weight_is_that_many_units():
    fit = js.fit(
        js.aft("weibull"), js.survival_data([1, 2, 3, 4, 5, 6], [1, 1, 1, 1, 1, 0], weights=[1] * 5 + [100])
    )
    assert jax.eval_shape(redraw(fit), jax.random.key(0)).time.shape == (105,)


def test_what_cannot_be_resampled_says_why():
    with pytest.raises(ValueError, match=r"needs a fit that converged.*no events"):
        js.check_fit(fit_quietly(js.cox(), js.survival_data(TIME, 0 * EVENT, X)))
    with pytest.raises(ValueError, match="no clusters"):
        js.bootstrap(js.fit(js.cox(), tied_data()), method="clusters")
    intervals = js.interval_data(TIME - 1, TIME, X, weights=COLUMNS["weights"], offset=COLUMNS["offset"])
    with pytest.raises(ValueError, match=r"js\.censoring\.inspections"):
        js.check_fit(js.fit(js.aft("weibull"), intervals))


def test_power_and_sample_size_agree_with_schoenfelds_formula():
    def p_value(key, n):
        arm = np.arange(n) % 2
        data = js.simulate(
            key,
            js.ph("exponential"),
            {"intercept": 0.0, "beta": [0.4]},
            arm,
            js.censoring.after_failures(n // 2),
        )
        return js.logrank(data, arm).p_value

    curve = js.power_curve(p_value, [320, 480], replicates=3000)
    expected = stats.norm.cdf(0.4 * np.sqrt(curve.sizes / 2 / 4) - stats.norm.ppf(0.975))
    assert np.all(abs(curve.power.value - expected) < 3 * curve.power.mcse)
    size = curve.sample_size(0.8)
    assert (
        abs(size.value - 8 * ((stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) / 0.4) ** 2) < 3 * size.mcse < 25
    )
    with pytest.raises(ValueError, match="either side"):
        curve.sample_size(0.99)
