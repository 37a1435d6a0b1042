import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxsurv as js
from tests.samples import assert_close

KEY, N = jax.random.key(0), 4000
UNIT = js.aft("exponential"), {"intercept": 0.0}


def draw(censoring, **options):
    return jax.device_get(js.simulate(KEY, *UNIT, censoring=censoring, n=N, **options))


def assert_uniform(values):
    assert stats.kstest(values, "uniform").pvalue > 0.005


def test_cox_with_a_weibull_baseline_and_entry():
    x, entry, baseline = np.arange(N) % 2, np.linspace(0, 30, N), js.distribution("weibull", shape=2, scale=3)
    data = jax.jit(
        lambda: js.simulate(KEY, js.cox(), {"beta": [0.7]}, x, baseline=baseline, entry=entry, offset=-x / 5)
    )()
    assert np.all(data.time > entry)
    assert_uniform(np.exp(-np.exp(0.5 * x) * (data.time**2 - entry**2) / 9))


def test_a_hazard_whose_effect_changes_with_time():
    model, x = (
        js.hazard_model(lambda t, params, x: jnp.exp(params["slope"] * x[0] * t)),
        np.linspace(0.1, 1, N),
    )
    time = js.simulate(KEY, model, {"slope": 2.0}, x).time
    assert_uniform(np.exp(-np.expm1(2 * x * time) / (2 * x)))


def test_a_defective_distribution_draws_never():
    data = js.simulate(KEY, js.ph("gompertz"), {"intercept": 0.0, "shape": -1.0}, entry=np.ones(N))
    assert np.array_equal(data.time == np.inf, ~data.event)
    assert abs(np.mean(~data.event) - np.exp(-np.exp(-1))) < 3 * 0.0073


@pytest.mark.parametrize(
    ("censoring", "share"),
    [
        (1.5, np.exp(-1.5)),
        (js.censoring.exponential(mean=2), 1 / 3),
        (js.distribution("exponential", rate=3), 3 / 4),
        (js.censoring.uniform(0, 2), -np.expm1(-2) / 2),
        (js.censoring.accrual(2, end=3), (np.exp(-1) - np.exp(-3)) / 2),
        ([js.censoring.exponential(rate=1), js.censoring.administrative(1)], (1 + np.exp(-2)) / 2),
    ],
)
def test_the_censored_share(censoring, share):
    data = draw(censoring, entry=np.linspace(0, 5, N))
    assert np.all(data.time > data.entry)
    assert abs(np.mean(~data.event) - share) < 3 * np.sqrt(share * (1 - share) / N)


def test_stopping_at_the_rth_failure_counts_those_seen():
    data = draw([js.censoring.after_failures(700), js.censoring.exponential(rate=1)])
    assert data.event.sum() == 700
    assert data.time.max() == data.time[data.event].max()
    assert draw(js.censoring.after_failures(700), entry=np.linspace(0, 5, N)).event.sum() == 700
    assert draw(js.censoring.after_failures(N + 1)).event.all()


def test_inspections_bracket_each_lifetime():
    life, data = draw(None).time, draw(js.censoring.inspections([0.5, 1, 2]))
    place = np.searchsorted([0.5, 1, 2], life)
    np.testing.assert_array_equal(data.time, np.array([0, 0.5, 1, 2])[place])
    np.testing.assert_array_equal(data.upper, np.array([0.5, 1, 2, np.inf])[place])
    fit = js.fit(UNIT[0], draw([js.censoring.inspections([0.5, 1, 2]), js.censoring.exponential(rate=2)]))
    assert abs(fit.params["intercept"]) < 3 * fit.se["intercept"]


def test_the_rate_for_a_wanted_share():
    params = {"intercept": 5.0, "beta": [1.0], "log_scale": np.log(1 / 4)}
    rate = float(js.censoring_rate(0.3, js.aft("weibull"), params, [0.0, 1.0]))

    def censored(scale):
        return integrate.quad(lambda t: rate * np.exp(-rate * t - (t / scale) ** 4), 0, 4 * scale)[0]

    assert_close((censored(np.exp(5)) + censored(np.exp(6))) / 2, 0.3, 1e-8)
    with pytest.raises(ValueError, match="never fail"):
        js.censoring_rate(0.3, js.ph("gompertz"), {"intercept": 0.0, "shape": -1.0})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.simulate(KEY, *UNIT), "number of rows as n="),
        (lambda: js.simulate(KEY, js.cox(), {"beta": [1]}, [0, 1]), "give one, such as baseline="),
        (lambda: js.simulate(KEY, js.aft("weibull"), UNIT[1], n=3), "parameters of the shapes .*log_scale"),
        (lambda: js.simulate(KEY, UNIT[0], UNIT[1] | {"beta": [1, 2]}, [0, 1]), "With 1 covariates"),
        (lambda: js.simulate(KEY, *UNIT, entry=[0, -1]), "entry is -1 in row 1"),
        (
            lambda: js.simulate(KEY, js.Model(lambda p, d: p, lambda d: 0.0), 0.0, n=3),
            "needs the model's `distribution`",
        ),
        (lambda: js.censoring.uniform(2, 1), "high - low must be 0 or more"),
        (lambda: js.censoring.exponential(), "exactly one of rate and mean"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
