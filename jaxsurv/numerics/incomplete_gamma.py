"""The log incomplete gamma function, differentiable any number of times in both arguments.

JAX's own has no second derivative in the shape, and underflows in the tails. Here G ~ gamma(a) is written as
W = log(G / a) / q with a = 1 / q**2. W has log density c(q) - (exp(q w) - 1 - q w) / q**2, which is concave,
peaks at 0, and passes smoothly through the standard normal at q = 0 (Prentice's form). So the tail beyond w,
away from the peak, is a steadily falling integrand that one Gauss-Legendre rule handles for every shape.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxsurv.numerics.logspace import exp_remainder, log_one_minus_exp
from jaxsurv.numerics.quadrature import gauss_legendre

_NODES = 40
_DROP = 42.0  # The integral stops where the integrand has fallen by exp(-_DROP).
_SERIES_BELOW = 5.0
_SERIES_TERMS = 32
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def log_gamma_tails(shape: Array, x: Array) -> tuple[Array, Array]:
    """log P(shape, x) and log Q(shape, x), the regularised lower and upper incomplete gamma functions."""
    q = lax.rsqrt(shape)
    w = jnp.log(x / shape) / q
    log_tail = log_density(w, q) + log_tail_ratio(w, q)
    log_rest = log_one_minus_exp(log_tail)
    return jnp.where(w >= 0, log_rest, log_tail), jnp.where(w >= 0, log_tail, log_rest)


def log_density(w: Array, q: Array) -> Array:
    """The log density of W."""
    # Far down the straight tail, the derivatives of the smooth form cancel, and those of the plain one do
    # not.
    is_far = q * w < -8
    near, far = jnp.where(is_far, 0, w), jnp.where(is_far, q * w, 0)
    plain = (jnp.exp(far) - 1 - far) / jnp.where(is_far, q, 1) ** 2
    fall = jnp.where(is_far, plain, near**2 * exp_remainder(q * near, 2))
    return -math.log(2 * math.pi) / 2 - stirling_error(q**2) - fall


def stirling_error(inverse: Array) -> Array:
    """log gamma(a) less Stirling's formula, as a function of 1 / a that is smooth at 0."""
    is_large = inverse < 0.1
    a, small = 1 / jnp.where(is_large, 1, inverse), jnp.where(is_large, inverse, 0)
    series = jnp.zeros_like(small)
    for coefficient in reversed(_STIRLING):
        series = series * small**2 + coefficient
    return jnp.where(
        is_large, small * series, gammaln(a) - (a - 0.5) * jnp.log(a) + a - math.log(2 * math.pi) / 2
    )


def log_tail_ratio(w: Array, q: Array) -> Array:
    """log(tail / density) of W, for the upper tail where w >= 0 and the lower one elsewhere."""
    return _partials(0)(*jnp.broadcast_arrays(w, jnp.asarray(q, w.dtype)))[0]


def _tail_ratio(w: Array, q: Array) -> Array:
    side = jnp.where(w >= 0, 1, -1).astype(w.dtype)
    # Towards G = 0 with a small shape, the integrand has two very different scales, but the series is short.
    use_series = (side * q < 0) & (jnp.exp(q * w) < _SERIES_BELOW * q**2)
    series = _by_series(jnp.where(use_series, w, -1), jnp.where(use_series, q, 1))
    return jnp.where(use_series, series, _by_quadrature(jnp.where(use_series, 0, side * w), side * q))


def _by_series(w: Array, q: Array) -> Array:
    growth = jnp.exp(q * w)

    def nest(total: Array, k: Array) -> tuple[Array, None]:
        return 1 + total * growth / (1 + k * q**2), None

    total, _ = lax.scan(nest, jnp.ones_like(w), jnp.arange(_SERIES_TERMS, 0, -1, dtype=w.dtype))
    return jnp.log(abs(q) * total)


def _by_quadrature(w: Array, q: Array) -> Array:
    """The upper tail, for w >= 0. The lower tail of (w, q) is the upper tail of (-w, -q)."""
    slope, curvature = w * exp_remainder(q * w, 1), jnp.exp(q * w)
    length = _length(*lax.stop_gradient((slope, curvature, q)))
    nodes, weights = (np.asarray(a, w.dtype).reshape(-1, *[1] * w.ndim) for a in gauss_legendre(_NODES))
    fall = _fall(nodes * length[None], slope[None], curvature[None], q[None])
    return jnp.log(length * jnp.sum(weights * jnp.exp(-fall), axis=0))


def _fall(s: Array, slope: Array, curvature: Array, q: Array) -> Array:
    """How far the log density falls from w to w + s."""
    return slope * s + curvature * s**2 * exp_remainder(q * s, 2)


def _length(slope: Array, curvature: Array, q: Array) -> Array:
    """Roughly the s at which the fall reaches `_DROP`, by Newton's method on a convex function."""
    s = 2 * _DROP / (slope + jnp.hypot(slope, jnp.sqrt(2 * _DROP * curvature)))
    y = _DROP * q**2 / curvature
    s = jnp.where(q > 0, jnp.minimum(s, jnp.log1p(y + jnp.sqrt(2 * y)) / q), s)

    def improve(_: int, s: Array) -> Array:
        return s - (_fall(s, slope, curvature, q) - _DROP) / (slope + curvature * s * exp_remainder(q * s, 1))

    return lax.fori_loop(0, 3, improve, s)


@functools.cache
def _partials(order: int) -> Callable[[Array, Array], Array]:
    """`_tail_ratio` stacked with its partial derivatives up to an order, found once for all tangents.

    Otherwise a Hessian in d parameters would carry d tangents through every quadrature node.
    """

    def table(order: int, w: Array, q: Array) -> Array:
        if order == 0:
            return _tail_ratio(w, q)[None]

        def along(unit: Array) -> tuple[Array, Array]:
            tangents = (jnp.full_like(w, unit[0]), jnp.full_like(q, unit[1]))
            return jax.jvp(functools.partial(table, order - 1), (w, q), tangents)

        value, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(2, dtype=w.dtype))
        return jnp.concatenate([value, *slopes])

    stacked = jax.custom_jvp(jax.jit(functools.partial(table, order)))

    @stacked.defjvp
    def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        value, in_w, in_q = jnp.split(_partials(order + 1)(*primals), 3)
        return value, in_w * tangents[0][None] + in_q * tangents[1][None]

    return stacked
