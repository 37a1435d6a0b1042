"""Faster derivatives equal autodiff, and Cox's baselines are indifferent to how rows are cut up."""

import jax
import numpy as np
import pytest

import jaxsurv as js
from tests.samples import COLUMNS, EVENT, TIME, X, assert_close, assert_trees_close, tied_data

UNTIED = TIME + np.linspace(0, 0.5, TIME.size)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (js.cox(), ()),
        (js.cox(), ("weights", "offset", "strata")),
        (js.cox("breslow"), ("weights",)),
        (js.cox(), ("weights", "offset", "strata", "entry")),
        (js.aft("weibull"), ("weights", "offset")),
        (js.ph("weibull"), ("offset",)),
    ],
    ids=str,
)
def test_fast_derivatives_equal_autodiff_under_vmap(model, options):
    def both(time):
        data = tied_data(*options).replace(time=time)
        space = model.workspace(data, None)
        point, unflatten = jax.flatten_util.ravel_pytree(space.from_params(model.init(data)))
        point += 0.3

        def loglik(point):
            return model.loglik(space.to_params(unflatten(point)), data)

        return space.derivatives(unflatten(point)), (
            *jax.value_and_grad(loglik)(point),
            jax.hessian(loglik)(point),
        )

    compare = jax.jit(jax.vmap(both))
    assert_trees_close(*compare(np.array([TIME, UNTIED] * 4)), 1e-10)
    assert_trees_close(*compare(np.array([UNTIED] * 8)), 1e-10)


@pytest.mark.parametrize("method", ["breslow", "product-limit"])
def test_episodes_leave_the_baselines_unchanged(method):
    entry, middle = COLUMNS["entry"], (COLUMNS["entry"] + TIME) / 2
    twice = {name: np.tile(COLUMNS[name], 2) for name in ("weights", "offset", "strata")}
    split = js.survival_data(
        np.append(middle, TIME),
        np.append(0 * EVENT, EVENT),
        np.tile(X, (2, 1)),
        entry=np.append(entry, middle),
        **twice,
    )
    absent = twice | {"weights": np.append(0 * TIME, COLUMNS["weights"])}
    whole = js.survival_data(
        np.tile(TIME, 2), np.tile(EVENT, 2), np.tile(X, (2, 1)), entry=np.tile(entry, 2), **absent
    )
    found, expected = (
        js.baseline(js.fit(js.cox(), data), strata=[1, 2, 3, 4], method=method).survival(np.arange(12.0))
        for data in (split, whole)
    )
    assert_close(found.value, expected.value, 1e-9)
    assert_close(found.se, expected.se, 1e-9)
    assert np.all(found.value[3] == 1)
