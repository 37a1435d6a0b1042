from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsurv as js
from tests.samples import (
    COLUMNS,
    EVENT,
    TIME,
    R,
    X,
    assert_aft_equals_r,
    assert_close,
    assert_cox_equals_r,
    assert_trees_close,
    central_differences,
    flat,
    tied_data,
)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", optax.adam(0.05)], ids=["bfgs", "lbfgs", "adam"])
def test_every_method_reaches_rs_answer(method):
    assert_aft_equals_r(js.fit(js.aft("weibull"), tied_data(), method), R["aft"]["weibull"]["plain"])


class Normal(NamedTuple):
    mean: jax.Array
    spread: dict


def test_any_pytrees():
    def loglik(params, data):
        return jax.scipy.stats.norm.logpdf(data["y"][0], params.mean, jnp.exp(params.spread["log"])).sum()

    fit = js.fit(js.Model(loglik, lambda data: Normal(0.0, {"log": 0.0})), {"y": (TIME,)})
    assert_trees_close(fit.params, Normal(TIME.mean(), {"log": np.log(TIME.std())}))
    assert_trees_close(fit.se, Normal(TIME.std() / 120**0.5, {"log": 240**-0.5}), 1e-7)
    assert fit.names == ("mean", "spread.log")


def test_newton_is_safeguarded_on_rosenbrocks_valley():
    model = js.Model(
        lambda p, _: -((1 - p[0]) ** 2) - 100 * (p[1] - p[0] ** 2) ** 2, lambda _: jnp.array([-1.2, 3.0])
    )
    fit = js.fit(model, None)
    assert_close(fit.params, [1, 1], 1e-10)
    assert_close(fit.cov, np.linalg.inv([[802, -400], [-400, 200]]))


def test_a_weibull_with_its_scale_held_at_one_is_an_exponential():
    fit, expected = (
        js.fit(js.aft("weibull"), tied_data(), fixed={"log_scale": 0.0}),
        R["aft"]["exponential"]["plain"],
    )
    assert_aft_equals_r(fit, expected | {"se": [*expected["se"], 0]})
    assert not fit.free["log_scale"]
    assert "Held fixed: log_scale" in repr(fit)


def test_a_coefficient_held_by_name_is_an_offset():
    held = js.fit(js.aft("weibull"), tied_data(), fixed={"b": 0.7})
    offset = js.fit(js.aft("weibull"), js.survival_data(TIME, EVENT, X[:, 0], offset=0.7 * X[:, 1]))
    assert_close(np.delete(flat(held.params), 1), flat(offset.params), 1e-9)
    assert_close(np.delete(flat(held.se), 1), flat(offset.se))


def test_a_start_far_away():
    assert_cox_equals_r(js.fit(js.cox(), tied_data(), start={"beta": [30, -30]}), R["cox"]["efron"]["plain"])


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.permutations(range(120)),
    st.floats(-8, 8),
    st.floats(-1e5, 1e5),
    st.floats(-6, 6),
    st.integers(0, 8),
)
def test_row_order_units_origins_and_padding_change_nothing(order, log_unit, origin, log_stretch, padding):
    stretch = 10**log_stretch
    columns = TIME * 10**log_unit, EVENT, (X + np.array([origin, 0])) * stretch, np.ones(120)
    time, event, x, weights = (np.concatenate([c[order], np.nan * c[:padding]]) for c in columns)
    data = js.survival_data(time, event, x, weights=np.nan_to_num(weights))
    assert_close(js.fit(js.cox(), data).params["beta"] * stretch, R["cox"]["efron"]["plain"]["beta"])
    assert_close(
        js.fit(js.aft("weibull"), data).se["beta"] * stretch, R["aft"]["weibull"]["plain"]["se"][1:3]
    )


def test_the_derivative_in_the_weights_is_dfbeta():
    model, data = js.cox("breslow"), tied_data("weights")
    jacobian = jax.jit(jax.jacrev(lambda w: js.fit(model, data.replace(weights=w)).params["beta"]))(
        data.weights
    )
    assert_close(jacobian.T * COLUMNS["weights"][:, None], R["dfbeta"])


def test_reverse_mode_through_a_hyperparameter_and_a_held_value():
    def beta(strength, held):
        return js.fit(js.ridge(js.cox(), strength), tied_data(), fixed={"b": held}).params["beta"][0]

    plain = js.fit(js.cox(), tied_data())
    information = np.linalg.inv(plain.cov)
    expected = np.array([-plain.params["beta"][0], -information[0, 1]]) / information[0, 0]
    assert_close(jax.grad(beta, (0, 1))(0.0, plain.params["beta"][1]), expected)


def test_derivatives_in_the_data_and_a_hyperparameter_equal_finite_differences():
    def results(change):
        data = js.survival_data(TIME ** change[0], EVENT, X + change[1] * X**2)
        fit = js.fit(js.ridge(js.aft("weibull"), change[2]), data)
        return jnp.array([*fit.params["beta"], fit.se["beta"][0], fit.loglik])

    both = jax.jit(jax.jacfwd(lambda change: (results(change),) * 2, has_aux=True))
    point = np.array([1.1, 0.2, 5.0])
    assert_close(
        both(point)[0].T, central_differences(lambda change: both(change)[1], point, 1e-3), 1e-6, 1e-9
    )
