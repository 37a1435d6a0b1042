"""Roots of increasing functions."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax


def increasing_root(function: Callable[[Array], Array], start: Array, limit: float) -> Array:
    """Where each element of an increasing, elementwise function crosses 0 within [-limit, limit].

    Newton's method, with bisection whenever a step leaves the bracket or fails to halve. The result is
    differentiable in whatever the function closes over, and is an end of the range if there is no crossing.
    """
    tolerance = 4 * jnp.finfo(start.dtype).eps

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        def unsettled(x: Array, moved: Array) -> Array:
            return moved > tolerance * (1 + abs(x))

        def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, low, high, moved, count = state
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
            # A NaN is overflow or underflow, so it lies beyond the root on the side away from the start.
            below = jnp.where(jnp.isnan(value), x < start, value < 0)
            low, high = jnp.where(below, x, low), jnp.where(below, high, x)
            newton = x - value / slope
            is_good = (newton >= low) & (newton <= high) & jnp.isfinite(slope)
            is_close = abs(newton - x) < jnp.sqrt(tolerance) / 100
            following = jnp.where(
                is_good & (is_close | (abs(newton - x) < moved / 2)), newton, (low + high) / 2
            )
            following = jnp.where(unsettled(x, moved), following, x)
            return following, low, high, jnp.where(is_good & is_close, 0, abs(following - x)), count + 1

        edge = jnp.full_like(start, limit)
        first: tuple[Array, ...] = (start, -edge, edge, 4 * edge, jnp.int32(0))
        return lax.while_loop(lambda s: unsettled(s[0], s[3]).any() & (s[4] < 200), advance, first)[0]

    return lax.custom_root(function, start, solve, lambda linear, y: y / linear(jnp.ones_like(y)))
