import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js

DATA = js.survival_data([0.0, 1.0, 3.0], [0, 1, 1])
CALLS = itertools.count()


def terms(params, data):
    return data.event * params["log_rate"] - jnp.exp(params["log_rate"]) * data.time


def loglik(params, data):
    return terms(params, data).sum()


def unsafe_where(params, data):
    log_hazard = jnp.where(data.event, jnp.log(jnp.exp(params["log_rate"]) * data.time), 0)
    return jnp.sum(log_hazard - jnp.exp(params["log_rate"]) * data.time)


def model(loglik, start=0.0, **fields):
    return js.Model(loglik, lambda data: {"log_rate": start}, **fields)


def test_a_sound_model_passes_every_check():
    check = js.check_model(model(loglik, terms=terms), DATA)
    assert check.ok and list(check.findings)[-1] == "terms"


@pytest.mark.parametrize(
    ("faulty", "check", "message"),
    [
        (model(terms), "one number", "Sum over the rows"),
        (model(lambda params, data: loglik(params, data) + next(CALLS)), "purity", "different results"),
        (model(lambda params, data: -np.exp(params["log_rate"])), "tracing", "jax.numpy"),
        (model(loglik, start=np.nan), "start", "no finite start for log_rate"),
        (model(loglik, start=1000.0), "start", "at the start"),
        (model(unsafe_where), "derivatives", "gradient is not finite for log_rate"),
        (model(lambda params, data: -jnp.exp(params["log_rate"])), "fit", "infinite estimate for log_rate"),
        (model(loglik, terms=lambda params, data: 2 * terms(params, data)), "terms", "terms sum to"),
    ],
)
def test_each_fault_is_found_and_explained(faulty, check, message):
    result = js.check_model(faulty, DATA)
    assert not result.ok and list(result.findings)[-1] == check
    assert message in repr(result)
