"""A value with its first two derivatives, in one pass."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

Derivatives = tuple[Array, Array, Array]


def two_derivatives(function: Callable[[Any], Array], point: Any) -> Derivatives:
    """The value, gradient and Hessian at a pytree, flattened as by `ravel_pytree`."""
    flat, unflatten = ravel_pytree(point)

    def gradient(flat: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(lambda flat: function(unflatten(flat)))(flat)
        return slope, (value, slope)

    if flat.size == 0:
        return function(point), flat, jnp.zeros((0, 0), flat.dtype)
    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(flat)
    return value, slope, (hessian + hessian.T) / 2


def slope_of(function: Callable[[Array], Any], x: Array) -> tuple[Any, Any]:
    """An elementwise function's values and derivatives."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))
