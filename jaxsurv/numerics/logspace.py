"""Functions that keep their digits, and finite derivatives, where the plain formula loses both.

Each branch of a `where` is given a harmless input where it is not taken, since 0 * NaN spoils a gradient.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array

LOG_HALF = math.log(0.5)


def log_or_minus_inf(x: Array) -> Array:
    """log(x), with a zero gradient at x = 0."""
    zero = x == 0
    return jnp.where(zero, -jnp.inf, jnp.log(jnp.where(zero, 1, x)))


def log_one_minus_exp(x: Array) -> Array:
    """log(1 - exp(x)) for x < 0."""
    near_zero = x > LOG_HALF
    return jnp.where(
        near_zero,
        jnp.log(-jnp.expm1(jnp.where(near_zero, x, -1))),
        jnp.log1p(-jnp.exp(jnp.where(near_zero, -1, x))),
    )


def log_cdf_from_log_hazard(log_cumulative: Array) -> Array:
    """log(1 - exp(-H)) from log H."""
    tiny, huge = log_cumulative < -18, log_cumulative > 7
    series = log_cumulative - jnp.exp(jnp.where(tiny, log_cumulative, 0)) / 2
    direct = log_one_minus_exp(-jnp.exp(jnp.where(tiny | huge, 0, log_cumulative)))
    return jnp.where(tiny, series, jnp.where(huge, 0, direct))


def log_hazard_from_log_cdf(log_cdf: Array) -> Array:
    """log H = log(-log(1 - F)) from log F."""
    tiny = log_cdf < -18
    series = log_cdf + jnp.exp(jnp.where(tiny, log_cdf, 0)) / 2
    return jnp.where(tiny, series, jnp.log(-log_one_minus_exp(jnp.where(tiny, -1, log_cdf))))


def log_hazard_from_tail(log_tail: Array, is_upper: Array) -> Array:
    """log H from the log of whichever tail probability is known accurately."""
    from_upper = jnp.log(-jnp.where(is_upper, log_tail, -1))
    return jnp.where(is_upper, from_upper, log_hazard_from_log_cdf(jnp.where(is_upper, -1, log_tail)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def exp_remainder(x: Array, order: int) -> Array:
    """exp(x) less its first `order` Taylor terms, over x**order. Smooth through 0, where it is 1 / order!."""
    small = abs(x) < 0.25
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    series = jnp.zeros_like(near)
    for power in reversed(range(13)):
        series = series * near + 1 / math.factorial(power + order)
    direct = jnp.expm1(far) - sum(far**power / math.factorial(power) for power in range(1, order))
    return jnp.where(small, series, direct / far**order)


@exp_remainder.defjvp
def _(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (tangent,) = primals, tangents
    value = exp_remainder(x, order)
    return value, (value - order * exp_remainder(x, order + 1)) * tangent


def log_exprel(x: Array) -> Array:
    """log((exp(x) - 1) / x), which is 0 at x = 0."""
    large = abs(x) > 30
    far = jnp.where(large, x, 30)
    asymptote = jnp.where(far > 0, far, 0) + jnp.log1p(-jnp.exp(-abs(far))) - jnp.log(abs(far))
    return jnp.where(large, asymptote, jnp.log(exp_remainder(jnp.where(large, 0, x), 1)))
