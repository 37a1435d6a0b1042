import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js
from tests.samples import assert_close, assert_trees_close, fit_quietly

TIME, OTHER = np.arange(1.0, 7), np.array([0.3, -1, 0.5, 2, -0.2, 0.1])
MIXED = np.array([1.0, 0, 1, 0, 0, 1])
SEPARATING = np.array([1.0, 1, 1, 0, 0, 0])
EVERY = np.ones(6)

CASES = {
    js.Status.CONVERGED: (TIME, EVERY, np.column_stack([MIXED, OTHER])),
    js.Status.INFINITE_ESTIMATE: (TIME, SEPARATING, np.column_stack([SEPARATING, OTHER])),
    js.Status.NOT_IDENTIFIED: (TIME, EVERY, np.column_stack([OTHER, 2 * OTHER])),
    js.Status.NO_EVENTS: (TIME, 0 * EVERY, np.column_stack([MIXED, OTHER])),
    js.Status.INVALID_DATA: (np.where(TIME == 3, np.nan, TIME), EVERY, np.column_stack([MIXED, OTHER])),
}
MODELS = pytest.mark.parametrize("model", [js.cox(), js.aft("weibull")], ids=["cox", "weibull"])


@MODELS
def test_each_failure_has_its_own_status_and_spares_its_neighbours(model):
    fits = js.fit_many(model, js.survival_data(*map(np.array, zip(*CASES.values(), strict=True))))
    assert fits.status.tolist() == list(CASES)
    alone = js.fit(model, js.survival_data(*CASES[js.Status.CONVERGED]))
    assert_trees_close((fits[0].params, fits[0].se, fits[0].loglik), (alone.params, alone.se, alone.loglik))
    assert "infinite estimate" in repr(fits)


def test_a_monotone_partial_likelihood_warns_and_names_the_covariate():
    with pytest.warns(js.FitWarning, match=r"infinite estimate for dose\. .*js\.firth"):
        fit = js.fit(
            js.cox(), js.survival_data(TIME, x=np.column_stack([SEPARATING, OTHER]), names=["dose", "z"])
        )
    assert fit.status == js.Status.INFINITE_ESTIMATE
    assert fit_quietly(js.cox(), js.survival_data(TIME, x=SEPARATING)).status == js.Status.INFINITE_ESTIMATE


@MODELS
@pytest.mark.parametrize("second", [2 * OTHER, 7 + 0 * OTHER], ids=["collinear", "constant"])
def test_a_redundant_column_is_named_and_gets_no_standard_error(model, second):
    with pytest.warns(js.FitWarning, match=r"not identified for x2\."):
        fit = js.fit(model, js.survival_data(TIME, x=np.column_stack([OTHER, second]), names=["x1", "x2"]))
    assert np.isnan(fit.se["beta"]).all()


def test_identical_times_drive_a_weibulls_shape_to_infinity():
    fit = fit_quietly(js.aft("weibull"), js.survival_data(0 * TIME + 3, x=np.column_stack([MIXED, OTHER])))
    assert fit.status == js.Status.INFINITE_ESTIMATE


@pytest.mark.parametrize(
    ("loglik", "status"),
    [
        (lambda theta: jnp.log(theta - 5), js.Status.BAD_START),
        (lambda theta: theta**2, js.Status.STALLED),
        (lambda theta: -jnp.exp(theta), js.Status.INFINITE_ESTIMATE),
    ],
    ids=["not finite", "a minimum", "no maximum"],
)
def test_a_users_likelihood_without_a_maximum(loglik, status):
    assert fit_quietly(js.Model(lambda theta, data: loglik(theta), lambda data: 0.0), None).status == status


def test_inside_a_trace_bad_input_is_a_status():
    def status(time, event):
        return js.fit(js.aft("exponential"), js.survival_data(time, event)).status

    times, events = np.array([TIME, -TIME, TIME - 1, TIME]), np.array([EVERY, EVERY, EVERY, MIXED + 1])
    assert jax.jit(jax.vmap(status))(times, events).tolist() == [0, *[js.Status.INVALID_DATA] * 3]


@MODELS
def test_iteration_limits(model):
    data = js.survival_data(*CASES[js.Status.CONVERGED])
    start = jax.tree.map(lambda leaf: leaf + 0.05, js.fit(model, data).params)
    still = js.fit(model, data, start=start, max_iterations=0)
    assert (still.status, still.iterations) == (js.Status.ITERATION_LIMIT, 0)
    assert_trees_close(still.params, start, 0, 0)
    assert_close(still.loglik, model.loglik(start, data), 1e-12)
    with pytest.warns(js.FitWarning, match="iteration limit"):
        assert js.fit(model, data, start=start, max_iterations=1).iterations == 1
