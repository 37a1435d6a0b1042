import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxsurv as js
from tests.samples import assert_close

LOMAX = js.family(
    "lomax",
    cumulative_hazard=lambda t, shape, scale: shape * jnp.log1p(t / scale),
    start={"shape": 2.0, "scale": 1.0},
    positive=["shape", "scale"],
)
CASES = [
    ("exponential", {"rate": 0.4}, stats.expon(scale=2.5)),
    ("weibull", {"shape": 3, "scale": 4}, stats.weibull_min(3, scale=4)),
    ("lognormal", {"mu": 1, "sigma": 0.7}, stats.lognorm(0.7, scale=np.e)),
    ("loglogistic", {"shape": 2.5, "rate": 0.5}, stats.fisk(2.5, scale=2)),
    ("frechet", {"shape": 1.8, "scale": 2}, stats.invweibull(1.8, scale=2)),
    ("gamma", {"shape": 2, "scale": 2}, stats.gamma(2, scale=2)),
    ("gengamma", {"mu": 1, "sigma": 0.5, "q": -0.5}, stats.gengamma(4, -1, scale=4 * np.e)),
    ("gompertz", {"shape": 0.3, "rate": 0.06}, stats.gompertz(0.2, scale=1 / 0.3)),
    (LOMAX, {"shape": 3, "scale": 10}, stats.lomax(3, scale=10)),
]
T, P = np.array([0.05, 1.0, 3.0, 9.0]), np.array([1e-6, 0.1, 0.5, 0.999])


@pytest.mark.parametrize(
    ("family", "parameters", "frozen"), CASES, ids=lambda v: v if isinstance(v, str) else ""
)
def test_each_family_equals_scipy(family, parameters, frozen):
    @jax.jit
    def evaluate(key):
        life = js.distribution(family, **parameters)
        return (
            life.density(T),
            life.cdf(T),
            life.hazard(T),
            life.quantile(P),
            life.mean(),
            life.sample(key, 4000),
        )

    density, cdf, hazard, quantile, mean, sample = evaluate(jax.random.key(0))
    assert_close(density, frozen.pdf(T), 1e-10, 0)
    assert_close(cdf, frozen.cdf(T), 1e-10, 0)
    assert_close(hazard, frozen.pdf(T) / frozen.sf(T), 1e-10, 0)
    assert_close(quantile, frozen.ppf(P), 1e-9, 0)
    assert_close(mean, frozen.mean(), 1e-8)
    assert stats.kstest(sample, frozen.cdf).pvalue > 0.01


def test_the_ends_of_time():
    life = js.distribution("weibull", shape=0.5, scale=4)
    assert life.survival(np.array([-1, 0, np.inf])).tolist() == [1, 1, 0]
    assert life.hazard(np.array([-1, 0, np.inf])).tolist() == [0, np.inf, 0]
    assert life.quantile(np.array([0.0, 1.0])).tolist() == [0, np.inf]


def test_the_gamma_hazard_far_in_the_tail_and_through_q_zero():
    hazard = jax.jit(lambda t: js.distribution("gamma", shape=2, scale=2).hazard(t))(np.array([1.0, 1600.0]))
    assert_close(hazard, [1 / 6, 800 / 1602], 1e-12)
    near = jax.jit(lambda q: js.distribution("gengamma", mu=0, sigma=1, q=q).survival(2.0))
    assert_close(near(np.array([-1e-9, 0, 1e-9])), stats.lognorm(1).sf(2), 1e-8)


def test_a_gompertz_with_negative_shape_is_defective():
    @jax.jit
    def evaluate(key):
        life = js.distribution("gompertz", shape=-0.5, rate=0.4)
        return (
            life.survival(np.inf),
            life.quantile(0.9),
            life.mean(),
            life.rmst(5.0),
            life.sample(key, 20_000),
        )

    never, quantile, mean, rmst, sample = evaluate(jax.random.key(0))
    assert_close(never, np.exp(-0.8))
    assert quantile == mean == np.inf
    assert_close(rmst, integrate.quad(lambda t: np.exp(0.8 * np.expm1(-t / 2)), 0, 5)[0], 1e-9)
    assert abs(np.mean(sample == np.inf) - np.exp(-0.8)) < 3 * 0.0035


def test_the_share_that_never_fails_has_a_derivative():
    slope = jax.jit(
        jax.grad(lambda rate: js.distribution("gompertz", shape=-0.5, rate=rate).survival(np.inf))
    )
    assert_close(slope(0.4), -2 * np.exp(-0.8))


def test_a_heavy_tail_has_no_mean():
    assert jax.jit(lambda: js.distribution("loglogistic", shape=0.9, scale=1).mean())() == np.inf


@pytest.mark.parametrize(
    ("family", "parameters", "message"),
    [
        ("wiebull", {}, "Unknown family 'wiebull'. The known ones are: exponential, weibull"),
        ("weibull", {"shape": 1}, r"takes \(shape, scale\) or \(shape, rate\)"),
        ("gamma", {"shape": -1, "rate": 1}, "shape must be positive"),
    ],
)
def test_bad_parameters(family, parameters, message):
    with pytest.raises(ValueError, match=message):
        js.distribution(family, **parameters)
