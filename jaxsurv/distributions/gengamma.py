"""Generalised gamma in Prentice's form.

log T = mu + sigma * W, where W = log(q**2 * G) / q and G ~ gamma(1 / q**2).
q = 1 is the Weibull, q = 0 the lognormal, q = -1 the Fréchet and q = sigma the gamma.
"""

import jax.numpy as jnp
from jax import Array

from jaxsurv.core.distribution import Distribution
from jaxsurv.distributions.family import (
    Family,
    Theta,
    add_to_intercept,
    from_tail_ratio,
    location_and_scale,
    on_log_time,
)
from jaxsurv.numerics import incomplete_gamma


def generalised_gamma(theta: Theta) -> Distribution:
    """The distribution with this `intercept`, `log_scale` and `q`."""
    q = jnp.asarray(theta["q"])
    standard = from_tail_ratio(
        lambda w: incomplete_gamma.log_density(w, q), lambda w: incomplete_gamma.log_tail_ratio(w, q)
    )
    return on_log_time(standard, theta)


def _theta(mu: Array, sigma: Array, q: Array) -> Theta:
    return {**location_and_scale(mu, sigma), "q": q}


GENGAMMA = Family(
    "gengamma",
    generalised_gamma,
    start=lambda location, scale: _theta(location, scale, jnp.full_like(scale, 0.5)),
    natural=lambda theta: {
        "mu": (theta["intercept"], False),
        "sigma": (jnp.exp(theta["log_scale"]), True),
        "q": (theta["q"], False),
    },
    forms={("mu", "sigma", "q"): _theta},
    real=("mu", "q"),
    stretch=add_to_intercept,
)
