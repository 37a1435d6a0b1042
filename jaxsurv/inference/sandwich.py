"""Robust covariances."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxsurv.core.compiling import compiled
from jaxsurv.core.fit import Fit, per_replicate, require_rows
from jaxsurv.core.model import Params, require
from jaxsurv.numerics.search import dense_codes


def row_gradients(fit: Fit, field: str, purpose: str) -> Array:
    """(n, d) The gradient of each of the model's per-row terms, at the estimate."""
    terms, data = require(fit.model, field, purpose), require_rows(fit, purpose)
    flat, unflatten = ravel_pytree(fit.params)
    if flat.size == 0:
        return jnp.zeros((*terms(fit.params, data).shape, 0), flat.dtype)
    return jax.jacfwd(lambda flat: terms(unflatten(flat), data))(flat)


@per_replicate
def robust_cov(fit: Fit) -> Array:
    """The sandwich covariance, laid out as `fit.cov`: R's `robust=TRUE`. Clustered if the data have clusters.

    It is the sum of squares of the dfbeta residuals, added up within clusters first. A weight scales its row's
    residual, as a sampling weight should.
    """
    require(fit.model, "terms", "A robust covariance")
    require_rows(fit, "A robust covariance")
    return _robust_cov(fit)


@compiled()
def _robust_cov(fit: Fit) -> Array:
    influence = row_gradients(fit, "terms", "A robust covariance") @ fit.cov
    cluster = fit.data.get("cluster") if isinstance(fit.data, dict) else getattr(fit.data, "cluster", None)
    if cluster is not None:
        influence = jax.ops.segment_sum(influence, dense_codes(cluster), num_segments=cluster.size)
    return influence.T @ influence


@per_replicate
def robust_se(fit: Fit) -> Params:
    """Standard errors from `robust_cov`, in the structure of `fit.se`.

    >>> fit = js.fit(js.aft("exponential"), js.survival_data([1.0, 2.0, 6.0]))
    >>> print(f"{js.robust_se(fit)['intercept']:.4f}")  # sqrt(14) / 9
    0.4157
    """
    return ravel_pytree(fit.params)[1](jnp.sqrt(jnp.diagonal(robust_cov(fit))))


def covariance(fit: Fit, robust: bool) -> Array:
    """The covariance that an operation's `robust=` asks for."""
    return robust_cov(fit) if robust else fit.cov
