"""Lognormal: log T is normal with mean mu and standard deviation sigma."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from jaxsurv.distributions.family import (
    Family,
    add_to_intercept,
    from_tail_ratio,
    location_and_scale,
    on_log_time,
)
from jaxsurv.numerics.logspace import log_cdf_from_log_hazard

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def _log_tail_ratio(w: Array) -> Array:
    """log(tail / density) for the smaller tail. Far out it comes from Laplace's continued fraction."""
    # In float32, the derivatives of log(erfc) overflow sooner, and the fraction is accurate enough sooner.
    size, edge = jnp.where(w >= 0, w, -w), 10 if w.dtype == jnp.float64 else 4
    is_far = size > edge
    near, far = jnp.where(is_far, 0, size), jnp.where(is_far, size, edge)
    fraction = far
    for k in range(12, 0, -1):
        fraction = far + k / fraction
    direct = jnp.log(erfc(near / math.sqrt(2)) / 2) - _log_density(near)
    return jnp.where(is_far, -jnp.log(fraction), direct)


def _log_density(w: Array) -> Array:
    return -(w**2) / 2 - _LOG_ROOT_TWO_PI


def _inverse(log_cumulative: Array) -> Array:
    is_upper = log_cumulative > math.log(math.log(2))
    log_tail = jnp.where(is_upper, -jnp.exp(log_cumulative), log_cdf_from_log_hazard(log_cumulative))
    # ndtri needs the tail itself. Where that underflows, the tail's asymptote starts Newton's method instead.
    is_far = log_tail < -80
    depth = -2 * jnp.where(is_far, log_tail, -80)
    far = jnp.sqrt(depth - jnp.log(2 * math.pi * depth))
    for _ in range(2):
        ratio = _log_tail_ratio(far)
        far += (_log_density(far) + ratio + depth / 2) * jnp.exp(ratio)
    size = jnp.where(is_far, far, -ndtri(jnp.exp(jnp.where(is_far, -1, log_tail))))
    return jnp.where(is_upper, size, -size)


NORMAL = from_tail_ratio(_log_density, _log_tail_ratio)._replace(inverse=_inverse)

LOGNORMAL = Family(
    "lognormal",
    lambda theta: on_log_time(NORMAL, theta),
    start=location_and_scale,
    natural=lambda theta: {"mu": (theta["intercept"], False), "sigma": (jnp.exp(theta["log_scale"]), True)},
    forms={("mu", "sigma"): lambda mu, sigma: location_and_scale(mu, sigma)},
    real=("mu",),
    stretch=add_to_intercept,
    standard=NORMAL,
)
