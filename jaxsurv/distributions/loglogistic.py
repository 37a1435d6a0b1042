"""Log-logistic: S(t) = 1 / (1 + (t / scale)**shape)."""

import jax.numpy as jnp
from jax import Array

from jaxsurv.distributions.family import from_tail_ratio, shape_scale_family
from jaxsurv.numerics.logspace import log_cdf_from_log_hazard


def _log_tail_ratio(w: Array) -> Array:
    return jnp.log1p(jnp.exp(jnp.where(w >= 0, -w, w)))


def _log_density(w: Array) -> Array:
    return jnp.where(w >= 0, -w, w) - 2 * _log_tail_ratio(w)


def _inverse(log_cumulative: Array) -> Array:
    return log_cdf_from_log_hazard(log_cumulative) + jnp.exp(log_cumulative)


LOGISTIC = from_tail_ratio(_log_density, _log_tail_ratio)._replace(inverse=_inverse)
LOGLOGISTIC = shape_scale_family("loglogistic", LOGISTIC)
