import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxsurv as js
from experiments.single_precision import MODELS, compare
from tests.montecarlo.replicates import lifetimes
from tests.samples import assert_close


@pytest.mark.parametrize("name", ["cox", "weibull"])
def test_errors_are_far_below_the_standard_error(name):
    converged, estimate_error, se_error = compare(MODELS[name], 200, 200)
    assert converged == 1
    assert max(estimate_error, se_error) < 1e-3


@pytest.mark.parametrize("family", ["lognormal", "loglogistic", "frechet"])
def test_second_derivatives_hold_far_in_the_tails(family):
    def curvature(z):
        return jax.hessian(
            lambda mu: js.aft(family).loglik(
                {"intercept": mu, "beta": np.zeros(0), "log_scale": 0.0}, js.survival_data([1.0, 1.0], [0, 1])
            )
        )(z)

    tails = np.linspace(-30, 12, 43)
    with jax.enable_x64(False):
        single = jax.jit(jax.vmap(curvature))(tails)
    assert_close(single, jax.jit(jax.vmap(curvature))(tails), 1e-3, 1e-4)


def test_a_study_stays_in_float32():
    with jax.enable_x64(False):
        found = js.run_study(lifetimes, replicates=600, seed=1).results
    assert found["estimate"].dtype == np.float32
    events = found["time"].sum(axis=1)[found["status"] == 0] / np.exp(found["estimate"][found["status"] == 0])
    assert_close(events, np.round(events), 1e-5)


def test_the_users_choice_of_precision_stands():
    code = "import jaxsurv as js; print(js.survival_data([1.0]).time.dtype)"
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"JAX_ENABLE_X64": "0"}, capture_output=True, text=True
    )
    assert done.stdout.strip() == "float32"
