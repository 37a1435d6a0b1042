"""Newton's step, and the verdict on where it has led. Every method ends here, and so gets its status."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.core.status import Status
from jaxsurv.fitting.search import RUNNING, Height, Limits, Position, at_rest, choose, climb, code
from jaxsurv.numerics.derivatives import Derivatives
from jaxsurv.numerics.linalg import Inverse, invert


class Origin(NamedTuple):
    """What was true at the start, against which a vanishing information is judged."""

    value: Array
    variance: Array
    redundant: Array


class Memory(NamedTuple):
    """What Newton's method knows of its last point.

    Attributes:
        covariance: The inverse information, or NaN if that is not positive definite.
        size: The largest relative entry of the step.
        rank_loss: How many parameters the information could not tell apart.
        escape: The large step after which the information lost rank, or zeros.
        flagged: The entries that the status is blamed on.
    """

    origin: Origin
    covariance: Array
    size: Array
    rank_loss: Array
    escape: Array
    flagged: Array


def origin_of(value: Array, inverse: Inverse) -> Origin:
    """The record of a start."""
    return Origin(value, jnp.diagonal(inverse.matrix), inverse.redundant)


def newton(
    derivatives: Callable[[Array], Derivatives],
    point: Array,
    free: Array,
    status: Array,
    limits: Limits,
    *,
    iterations: Array,
    origin: Origin | None = None,
    height: Height | None = None,
) -> tuple[Position, Array]:
    """Climb from a point. An `origin` says that another method came here from there."""

    def method(last: Position, point: Array, is_first: Array) -> Position:
        value, gradient, hessian = derivatives(point)
        gradient = jnp.where(free, gradient, 0)
        hessian = jnp.where(free[:, None] & free[None, :], hessian, 0)
        inverse = invert(-hessian, free)
        step = jnp.sum(inverse.matrix * gradient[None, :], axis=1) + 0 * jnp.sum(hessian)
        # Where there is a slope but no curvature, take a long stride and let the line search shorten it.
        stride = 1 + abs(jnp.where(free, point, 0))
        left_over = jnp.where(inverse.redundant, gradient + jnp.sum(hessian * step[None, :], axis=1), 0)
        is_slope = (abs(left_over) * stride > 1e-2 * (1 + abs(value))) & (jnp.diagonal(hessian) == 0)
        step = jnp.where(is_slope, jnp.sign(left_over) * stride, step)
        start = (
            origin if origin is not None else choose(is_first, origin_of(value, inverse), last.memory.origin)
        )
        here = Position(point, value, gradient, step, code(RUNNING), last.memory._replace(origin=start))
        return _judge(last, here, inverse, limits.tolerance)

    zeros, no_flags = jnp.zeros_like(point), jnp.zeros(point.shape, bool)
    unknown = jnp.full((point.size, point.size), jnp.nan, point.dtype)
    infinite = jnp.full((), jnp.inf, point.dtype)
    memory = Memory(
        Origin(infinite, zeros, no_flags), unknown, infinite, jnp.int32(point.size), zeros, no_flags
    )
    return climb(method, at_rest(point, status, memory), iterations, limits, height)


def _judge(last: Position, here: Position, inverse: Inverse, tolerance: Array) -> Position:
    """Give the position its status: still running, at a maximum, or somewhere that is not one."""
    eps = jnp.finfo(here.point.dtype).eps
    before, origin = last.memory, here.memory.origin
    variance = jnp.diagonal(inverse.matrix)
    magnitude = abs(here.point) + jnp.where(variance > 0, jnp.minimum(1, jnp.sqrt(variance)), 1)
    relative = abs(here.step) / magnitude
    size = jnp.max(relative, initial=0)
    decrement = jnp.sum(here.gradient * here.step)
    is_steady = size > before.size / 2
    noticeable = jnp.maximum(eps**0.25, tolerance)

    # A small step that no longer shrinks is rounding noise. A nearly singular information has to stay
    # regular for one more step, since along a curved ridge it turns singular only as the gradient vanishes.
    is_small = (size <= tolerance) | (is_steady & (size <= eps**0.25 / 10))
    is_confirmed = (inverse.smallest_pivot > eps**0.3) | (before.size <= noticeable / 10) | (size == 0)
    is_still = is_small & is_confirmed & (decrement <= tolerance * (1 + abs(here.value)))

    # Under a monotone likelihood the gain dies away while the steps do not. The information may also round to
    # singular on the way, or a long stride may land where the gradient rounds to 0.
    flat = eps**0.575 * jnp.minimum(1, abs(origin.value))
    is_running_away = (decrement <= flat) & is_steady & (size > noticeable) & ~inverse.is_indefinite
    # A likelihood with no upper bound, as when all times are equal, gains as much with every doubling.
    is_running_away |= jnp.any(
        (abs(here.point) * eps > 1) & (relative > 0.25) & (variance * eps**2 > origin.variance)
    )
    rank_loss = jnp.sum(inverse.redundant, dtype=jnp.int32)
    moved = here.point - last.point
    moved = jnp.where(abs(moved) > 1e-3 * magnitude, moved, 0)
    escape = jnp.where(rank_loss == 0, 0, jnp.where(rank_loss > before.rank_loss, moved, before.escape))
    is_adrift = (variance * flat > 10 * (1 + abs(here.point)) ** 2) & (variance > origin.variance / eps**0.4)
    infinite = jnp.where(is_running_away, relative > 1e-2 * size, (escape != 0) | is_adrift)

    from_outset = inverse.redundant & origin.redundant
    outcome = jnp.select(
        [from_outset.any(), infinite.any(), inverse.redundant.any(), inverse.is_indefinite],
        [
            code(s)
            for s in (Status.NOT_IDENTIFIED, Status.INFINITE_ESTIMATE, Status.NOT_IDENTIFIED, Status.STALLED)
        ],
        code(Status.CONVERGED),
    )
    has_ended = is_still | is_running_away | ((escape != 0).any() & (decrement <= flat))
    flagged = jnp.where(
        from_outset.any(), from_outset, jnp.where(infinite.any(), infinite, inverse.redundant)
    )
    covariance = jnp.where(inverse.is_definite, inverse.matrix, jnp.nan)
    escape = jnp.where(is_running_away, here.step, escape)
    memory = Memory(origin, covariance, size, rank_loss, escape, flagged & has_ended)
    return here._replace(status=jnp.where(has_ended, outcome, RUNNING), memory=memory)
