"""Models that R's survival lacks, against likelihoods written afresh with SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, interpolate, optimize, special, stats

import jaxsurv as js
from tests.samples import (
    COLUMNS,
    EVENT,
    LOWER,
    TIME,
    UPPER,
    R,
    X,
    assert_aft_equals_r,
    assert_close,
    assert_maximises,
    options,
    tied_data,
)

ENTRY, WEIGHTS, OFFSET = (COLUMNS[name] for name in ("entry", "weights", "offset"))
KNOTS = [1.0, 6.0, 20.0]


def everything():
    """Exact, right-, left- and interval-censored rows, with entry inside some of the intervals."""
    assert np.any((ENTRY > LOWER) & (LOWER > 0))
    return js.interval_data(LOWER, UPPER, X, **options("entry", "weights", "offset"))


def mixed_loglik(survival, lower=LOWER, upper=UPPER, entry=ENTRY, weights=WEIGHTS):
    """From a pair of functions: survival and density."""
    survival, density = survival

    def at(t):
        return np.where(
            t == 0, 1, np.where(t == np.inf, 0, survival(np.where((t == 0) | (t == np.inf), 1.0, t)))
        )

    start = np.maximum(lower, entry)
    chance = np.where(lower == upper, density(np.where(lower == upper, lower, 1.0)), at(start) - at(upper))
    return np.sum(weights * np.log(chance / at(entry)))


def by_complex_step(survival):
    return survival, lambda t: -survival(t + 1e-30j).imag / 1e-30


def from_scipy(frozen):
    return frozen.sf, frozen.pdf


def predictor(params):
    return params.get("intercept", 0) + X @ params["beta"] + OFFSET


def gengamma(p):
    q, sigma = p["q"], np.exp(p["log_scale"])
    return from_scipy(stats.gengamma(1 / q**2, q / sigma, scale=np.exp(predictor(p)) * (q**2) ** (sigma / q)))


def royston_parmar(inverse_link):
    def survival(p):
        low, middle, high = np.log(KNOTS)

        def spline(u):
            cube = [np.where(u.real > k, (u - k) ** 3, 0) for k in (low, middle, high)]
            share = (high - middle) / (high - low)
            return p["gamma"][0] * u + p["gamma"][1] * (cube[1] - share * cube[0] - (1 - share) * cube[2])

        return by_complex_step(lambda t: inverse_link(predictor(p) + spline(np.log(t))))

    return survival


def spline_hazard(p):
    roots = np.append(p["root_weight"], 5 - p["root_weight"].sum())
    hazard = interpolate.BSpline(np.pad(KNOTS, 3, mode="edge"), roots**2, 3)

    def survival(t):
        within = np.clip(t, KNOTS[0], KNOTS[-1])
        area = hazard.antiderivative()(within) + hazard(within) * (t - within) + hazard(KNOTS[0]) * KNOTS[0]
        return np.exp(-np.exp(predictor(p)) * area)

    return survival, lambda t: survival(t) * np.exp(predictor(p)) * hazard(np.clip(t, KNOTS[0], KNOTS[-1]))


def gompertz_aft(p):
    stretch = np.exp(predictor(p))
    return by_complex_step(
        lambda t: np.exp(-np.exp(p["log_rate"]) * np.expm1(p["shape"] * t / stretch) / p["shape"])
    )


def piecewise(p):
    def survival(t):
        spent = np.clip(t[:, None] - [0, 3, 7], 0, [3, 4, np.inf])
        return np.exp(-np.exp(predictor(p)) * (spent @ np.exp(p["log_rate"])))

    return survival, lambda t: survival(t) * np.exp(predictor(p) + p["log_rate"][np.searchsorted([3, 7], t)])


CASES = {
    "weibull": (
        js.aft("weibull"),
        lambda p: from_scipy(stats.weibull_min(np.exp(-p["log_scale"]), scale=np.exp(predictor(p)))),
    ),
    "frechet": (
        js.aft("frechet"),
        lambda p: from_scipy(stats.invweibull(np.exp(-p["log_scale"]), scale=np.exp(predictor(p)))),
    ),
    "gamma": (
        js.aft("gamma"),
        lambda p: from_scipy(stats.gamma(np.exp(p["log_shape"]), scale=np.exp(predictor(p)))),
    ),
    "gengamma": (js.aft("gengamma"), gengamma),
    "gompertz aft": (js.aft("gompertz"), gompertz_aft),
    "gompertz ph": (
        js.ph("gompertz"),
        lambda p: by_complex_step(
            lambda t: np.exp(-np.exp(predictor(p)) * np.expm1(p["shape"] * t) / p["shape"])
        ),
    ),
    "loglogistic ph": (
        js.ph("loglogistic"),
        lambda p: by_complex_step(
            lambda t: (
                (1 + (t / np.exp(p["intercept"])) ** np.exp(-p["log_scale"]))
                ** -np.exp(X @ p["beta"] + OFFSET)
            )
        ),
    ),
    "piecewise": (js.piecewise([3, 7]), piecewise),
    "royston-parmar": (js.royston_parmar(KNOTS), royston_parmar(lambda g: np.exp(-np.exp(g)))),
    "royston-parmar odds": (
        js.royston_parmar(KNOTS, scale="odds"),
        royston_parmar(lambda g: 1 / (1 + np.exp(g))),
    ),
    "spline hazard": (js.spline_hazard(KNOTS), spline_hazard),
}


@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_row_at_once(name):
    model, survival = CASES[name]
    assert_maximises(js.fit(model, everything()), lambda params: mixed_loglik(survival(params)), rtol=1e-4)


@pytest.mark.parametrize(("q", "family"), [(1, "weibull"), (0, "lognormal")])
def test_generalised_gamma_reduces_to_simpler_families(q, family):
    expected = R["aft"][family]["plain"]
    params = {
        "intercept": expected["coef"][0],
        "beta": np.array(expected["coef"][1:]),
        "log_scale": expected["log_scale"],
    }
    assert_close(js.aft("gengamma").loglik(params | {"q": float(q)}, tied_data()), expected["loglik"], 1e-10)


def test_a_users_family_needs_only_its_log_survival():
    mine = js.family(
        "mine",
        log_survival=lambda t, shape, scale: -((t / scale) ** shape),
        start=lambda typical: {"shape": 1.0, "scale": typical},
        positive=["shape", "scale"],
    )
    fit, expected = js.fit(js.aft(mine), tied_data()), R["aft"]["weibull"]["plain"]
    assert_close([fit.params["log_scale"], *fit.params["beta"]], expected["coef"])
    assert_close([fit.se["log_scale"], *fit.se["beta"], fit.se["log_shape"]], expected["se"])
    assert_close(fit.loglik, expected["loglik"])


def test_a_model_from_its_hazard_alone():
    def hazard(t, params, x):
        shape = jnp.exp(-params["log_scale"])
        return shape / t * jnp.exp(shape * (jnp.log(t) - params["intercept"] - x @ params["beta"]))

    model = js.hazard_model(hazard, lambda data: {"intercept": 2.0, "beta": jnp.zeros(2), "log_scale": 0.0})
    assert_aft_equals_r(js.fit(model, tied_data()), R["aft"]["weibull"]["plain"])


def test_cure_fraction_with_its_own_covariate():
    rng = np.random.default_rng(1)
    life = np.where(
        rng.random(120) < special.expit(-1 + X[:, 1]), np.inf, 3 * rng.weibull(2, 120) * np.exp(0.3 * X[:, 0])
    )
    time, event = np.minimum(life, 12), life < 12

    def loglik(p):
        cured, rest = (
            special.expit(p["cure_intercept"] + X[:, 1] * p["cure_beta"][0]),
            stats.weibull_min(np.exp(-p["log_scale"]), scale=np.exp(p["intercept"] + X @ p["beta"])),
        )
        return np.log(
            np.where(event, (1 - cured) * rest.pdf(time), cured + (1 - cured) * rest.sf(time))
        ).sum()

    fit = js.fit(js.cure(js.aft("weibull"), columns=[1]), js.survival_data(time, event, X))
    assert_maximises(fit, loglik)
    assert_close(js.predict(fit, [0, 0]).survival(1e9).value, special.expit(fit.params["cure_intercept"]))


def test_gamma_frailty_equals_the_integral_over_the_frailty():
    rng, cluster = np.random.default_rng(2), np.arange(120) // 6
    life = (rng.exponential(size=120) / rng.gamma(2, 0.5, 20)[cluster] / np.exp(0.5 * X[:, 0])) ** (1 / 1.5)
    time, event = np.minimum(life, 2), life < 2

    def parts(p):
        shape, risk = np.exp(p["log_shape"]), np.exp(p["intercept"] + X @ p["beta"])
        sums = (np.bincount(cluster, values) for values in (event, risk * time**shape))
        return (
            np.sum(event * np.log(risk * shape * time ** (shape - 1))),
            *sums,
            np.exp(-p["log_frailty_variance"]),
        )

    def loglik(p):
        own, d, h, a = parts(p)
        return own + np.sum(
            special.gammaln(a + d) - special.gammaln(a) + a * np.log(a) - (a + d) * np.log(a + h)
        )

    fit = js.fit(js.gamma_frailty(js.ph("weibull")), js.survival_data(time, event, X, cluster=cluster))
    assert_maximises(fit, loglik)
    own, events, hazards, a = parts({name: np.asarray(value) for name, value in fit.params.items()})
    integrals = [
        integrate.quad(
            lambda z, d=d, h=h: z**d * np.exp(-z * h) * stats.gamma.pdf(z, a, scale=1 / a),
            0,
            np.inf,
            epsabs=0,
        )[0]
        for d, h in zip(events, hazards, strict=True)
    ]
    assert_close(fit.loglik, own + np.log(integrals).sum(), 1e-8)
    expected = (1 + np.exp(fit.params["intercept"]) / a) ** -a
    assert_close(js.predict(fit, [0, 0]).survival(1.0).value, expected)


def test_firth_is_finite_under_separation():
    x = np.array([1.0, 1, 1, 0, 0, 0])

    def loglik(beta):
        share = np.array([np.exp(beta) * x[i:].sum() / np.exp(beta * x[i:]).sum() for i in range(6)])
        partial = sum(beta * x[i] - np.log(np.exp(beta * x[i:]).sum()) for i in range(6))
        return partial + np.log(np.sum(share * (1 - share))) / 2

    fit = js.fit(js.firth(js.cox()), js.survival_data(np.arange(1, 7), x=x))
    assert_maximises(fit, lambda params: loglik(params["beta"][0]))
    assert_close(fit.params["beta"][0], optimize.minimize_scalar(lambda b: -loglik(b)).x)


def test_a_users_penalty():
    model = js.penalised(js.aft("exponential"), lambda params: 3 * (params["intercept"] - 1) ** 2)

    def loglik(p):
        return (
            np.sum(-EVENT * p["intercept"] - TIME * np.exp(-p["intercept"])) - 3 * (p["intercept"] - 1) ** 2
        )

    assert_maximises(js.fit(model, js.survival_data(TIME, EVENT)), loglik)


def weibull_loglik(lower, upper, entry):
    """In logs, so that it holds where survival underflows."""

    def loglik(p):
        shape = np.exp(-p["log_scale"])

        def hazard(t):
            return (t / np.exp(p["intercept"] + X @ p["beta"] + OFFSET)) ** shape

        start = np.maximum(lower, entry)
        with np.errstate(all="ignore"):
            within = np.where(
                start > 0, hazard(start) * np.expm1(shape * np.log1p((upper - start) / start)), hazard(upper)
            )
            ending = np.where(
                lower == upper, np.log(shape * hazard(start) / start), np.log(-np.expm1(-within))
            )
        return np.sum(WEIGHTS * (ending - hazard(start) + hazard(entry)))

    return loglik


def hard_rows():
    rng = np.random.default_rng(3)
    ages = rng.uniform(50, 70, 120)
    death = 80 * ((ages / 80) ** 9 + rng.exponential(size=120)) ** (1 / 9)
    exit_age = np.clip(death, 51, 90)
    yield "entry at ages 50 to 70", exit_age, np.where(death < 90, exit_age, np.inf), ages
    yield "very narrow intervals", TIME, np.where(EVENT, TIME * (1 + 1e-13), np.inf), ENTRY
    entry = rng.uniform(0, 2, 120)
    life, seen = (
        3 * ((entry / 3) ** 1.5 + rng.exponential(size=120)) ** (1 / 1.5),
        entry + rng.uniform(1, 9, 120),
    )
    assert np.mean(life <= seen) >= 0.85
    yield (
        "mostly left-censored, with entry",
        np.where(life <= seen, 0, seen),
        np.where(life <= seen, seen, np.inf),
        entry,
    )
    late = np.where(np.arange(120) < 20, 900.0, 0)
    life = (late**1.5 + rng.exponential(size=120)) ** (1 / 1.5)
    yield "entry where survival underflows", life, life, late
    yield (
        "bounds of 0 and infinity",
        np.append(LOWER[:-2], [0, 0]),
        np.append(UPPER[:-2], [np.inf, np.inf]),
        0 * ENTRY,
    )


@pytest.mark.parametrize(
    ("name", "lower", "upper", "entry"), list(hard_rows()), ids=lambda v: v if isinstance(v, str) else ""
)
def test_hard_rows(name, lower, upper, entry):
    fit = js.fit(
        js.aft("weibull"), js.interval_data(lower, upper, X, entry=entry, weights=WEIGHTS, offset=OFFSET)
    )
    assert_maximises(fit, weibull_loglik(lower, upper, entry), rtol=1e-3)


def test_a_piece_without_events_has_rate_zero_and_is_flagged():
    fit = js.fit(js.piecewise([2.0, 3.0]), js.survival_data([1, 2, 4, 6], [1, 1, 1, 0]))
    assert fit.converged
    assert_close(np.exp(fit.params["log_rate"]), [2 / 7, 0, 1 / 4])
    assert_close(fit.se["log_rate"][::2], [2**-0.5, 1])
    assert fit.flagged["log_rate"].tolist() == [False, True, False]
    assert_close(fit.loglik, 2 * np.log(2 / 7) + np.log(1 / 4) - 3)
    assert "for want of events: log_rate[1]" in repr(fit)


def test_cox_survives_risks_that_differ_by_hundreds_of_orders():
    """Those who have left, or not yet entered, outweigh the risk set by exp(600)."""
    offset = np.where(COLUMNS["strata"] == 1, 600.0, 0)
    shift = np.where(COLUMNS["strata"] == 1, 100.0, 0)
    apart = js.survival_data(
        TIME + shift, EVENT, X, entry=ENTRY + shift, weights=WEIGHTS, offset=OFFSET + offset, strata=0 * TIME
    )
    stratified = js.survival_data(TIME, EVENT, X, strata=shift, **options("entry", "weights", "offset"))
    assert_close(js.fit(js.cox(), apart).params["beta"], js.fit(js.cox(), stratified).params["beta"], 1e-9)
