"""Rough summaries of any kind of data, from which every parametric model starts."""

import jax.numpy as jnp
from jax import Array

from jaxsurv.core.data import SurvivalData, case_weights, fill_absent, offsets


def as_right_censored(data: SurvivalData) -> SurvivalData:
    """The data with each censoring interval replaced by a failure at its middle."""
    data = fill_absent(data)
    if data.upper is None:
        return data
    lower = data.time if data.entry is None else jnp.maximum(data.time, data.entry)
    return data.replace(
        time=jnp.where(data.failed, (lower + data.upper) / 2, lower), event=data.failed, upper=None
    )


def log_time_moments(data: SurvivalData) -> tuple[Array, Array, Array]:
    """Log time measured from its mean, with that mean and the weights. Rows at time 0 are left out."""
    weights = jnp.where(data.time > 0, case_weights(data), 0)
    log_time = jnp.log(jnp.where(data.time > 0, data.time, 1))
    centre = jnp.sum(weights * log_time) / jnp.sum(weights)
    return jnp.where(data.time > 0, log_time - centre, 0), centre, weights


def rough_weibull(data: SurvivalData, effect: str, *, is_exponential: bool = False) -> tuple[Array, Array]:
    """A location and scale of log T, such that a Weibull expects as many failures as were seen.

    The scale is the spread of the log times, so the start follows any change of units, and any power too.
    """
    data = as_right_censored(data)
    deviation, centre, weights = log_time_moments(data)
    scale = jnp.sqrt(jnp.sum(weights * deviation**2) / jnp.sum(weights))
    # One far outlier would otherwise start deep in a tail, from which Newton's method returns slowly.
    scale = jnp.maximum(scale, jnp.max(abs(deviation)) / 8)
    scale = jnp.ones_like(scale) if is_exponential else jnp.where(scale > 1e-6, scale, 1)
    log_hazard = deviation / scale + offsets(data) * (1 if effect == "hazard ratio" else -1 / scale)
    top = jnp.max(log_hazard)
    exposure = jnp.exp(log_hazard - top)
    if data.entry is not None:
        exposure *= -jnp.expm1(jnp.log(data.entry / jnp.where(data.time > 0, data.time, 1)) / scale)
    events = jnp.sum(case_weights(data) * data.event)
    return centre + scale * (top + jnp.log(jnp.sum(weights * exposure) / events)), scale
