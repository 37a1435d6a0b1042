"""What every model promises. Each is compiled as few times as can show it."""

import functools

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxsurv as js
from experiments.model_coverage import DESIGNS, simulate
from tests.samples import assert_close, central_differences, flat

ROWS, REPLICATES = 200, 96
ORIGINAL, SHUFFLED, SPLIT, HOURS, INVALID, EMPTY = range(6)
# Their cuts and knots are in units of time, so each needs a second model to be tried in other units.
IN_HOURS = {
    "piecewise": js.piecewise([12, 28.8]),
    "piecewise, varying": js.piecewise([12, 28.8], varying=True),
    "spline hazard": js.spline_hazard([7.2, 48]),
    "royston-parmar": js.royston_parmar([2.4, 24, 72]),
}


def padded(data):
    """With as many rows again, of weight 0 and full of NaN."""
    junk = jax.tree.map(lambda a: np.full_like(a, np.nan if a.dtype.kind == "f" else 1), data).replace(
        weights=np.zeros(ROWS)
    )
    return jax.tree.map(lambda *parts: np.concatenate(parts), data, junk)


def episodes(data):
    middle = (data.entry + data.time) / 2
    early, late = data.replace(time=middle, event=np.zeros(ROWS, bool)), data.replace(entry=middle)
    return jax.tree.map(lambda *parts: np.concatenate(parts), early, late)


@functools.cache
def case(name):
    design, rng = DESIGNS[name], np.random.default_rng(0)
    entry, offset = rng.uniform(0, 0.4, ROWS) * (rng.random(ROWS) < 0.5), rng.normal(0, 0.2, ROWS)
    draw = jax.jit(jax.vmap(lambda key: simulate(design, key, ROWS, entry=entry, offset=offset)))
    draws = jax.device_get(draw(jax.random.split(jax.random.key(1), REPLICATES))).replace(
        weights=np.ones((REPLICATES, ROWS))
    )
    draws = [jax.tree.map(lambda a, i=i: a[i], draws) for i in range(REPLICATES)]
    data = draws[0].replace(weights=rng.uniform(0.5, 2, ROWS))
    order = rng.permutation(2 * ROWS)
    variants = [
        padded(data),
        jax.tree.map(lambda a: a[order], padded(data)),
        episodes(data),
        padded(data.replace(time=24 * data.time, entry=24 * data.entry)),
        padded(data.replace(time=np.append(data.time[1:], np.nan))),
        padded(data.replace(event=np.zeros(ROWS, bool))),
    ]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *variants, *map(padded, draws))
    return design, data, draws, jax.device_get(js.fit_many(design.model, batch))


pytestmark = pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in DESIGNS]
)


def assert_same_fit(found, expected):
    assert found.converged
    assert_close(flat(found.params), flat(expected.params), 1e-7, 1e-9)
    assert_close(found.cov, expected.cov, 1e-6, 1e-9)
    assert_close(found.loglik, expected.loglik, 1e-10)


def test_row_order_and_episodes_change_nothing(name):
    fits = case(name)[-1]
    assert_same_fit(fits[SHUFFLED], fits[ORIGINAL])
    assert_same_fit(fits[SPLIT], fits[ORIGINAL])


def test_time_units_change_only_the_constant(name):
    design, data, _, fits = case(name)
    days, hours = fits[ORIGINAL], fits[HOURS]
    shift = 0 if design.baseline else np.log(24) * np.sum(data.weights * data.event)
    if name in IN_HOURS:
        params = {
            key: value - np.log(24) * (days.params["gamma"][0] if "gamma" in days.params else 1)
            if key in ("intercept", "log_rate")
            else value
            for key, value in days.params.items()
        }
        assert_close(IN_HOURS[name].loglik(params, hours.data), days.loglik - shift, 1e-10)
    else:
        assert_close(hours.params["beta"], days.params["beta"], 1e-7)
        assert_close(hours.se["beta"], days.se["beta"])
        assert_close(hours.loglik, days.loglik - shift, 1e-10)


def test_bad_replicates_have_their_own_status(name):
    fits = case(name)[-1]
    assert (fits.status[INVALID], fits.status[EMPTY]) == (js.Status.INVALID_DATA, js.Status.NO_EVENTS)


def test_the_batched_padded_fit_is_the_maximum_of_the_plain_loglik(name):
    """By finite differences, which hold autodiff and every faster path to the same answer."""
    design, data, _, fits = case(name)
    fit = fits[ORIGINAL]
    point, unflatten = ravel_pytree(fit.params)
    point, root, zero = np.asarray(point), np.linalg.cholesky(fit.cov), np.zeros(point.size)
    loglik = jax.jit(lambda point, data: design.model.loglik(unflatten(point), data))

    def whitened(z):
        return float(loglik(point + root @ z, data))

    assert_close(whitened(zero), fit.loglik, 1e-11)
    assert_close(central_differences(whitened, zero, 1e-3), 0, atol=1e-7)
    assert_close(
        central_differences(lambda z: central_differences(whitened, z, 3e-3), zero, 3e-3),
        -np.eye(point.size),
        atol=1e-5,
    )


def test_simulated_data_converge_and_cover(name):
    design, _, draws, fits = case(name)
    assert all(np.all(data.time > data.entry) for data in draws)
    fits = fits[EMPTY + 1 :]
    assert fits.converged.mean() >= 0.97
    found = js.performance(fits.params, fits.se, design.truth, valid=fits.converged)
    assert flat(found.coverage.value).min() > 0.95 - 4 * np.sqrt(0.95 * 0.05 / REPLICATES)
    assert np.all(abs(flat(found.bias.value)) < flat(found.empirical_se.value) / 2)
