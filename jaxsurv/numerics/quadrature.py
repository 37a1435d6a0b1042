"""Fixed quadrature rules on (0, 1), which are differentiable and batch well."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Rule = tuple[np.ndarray, np.ndarray]


@functools.cache
def gauss_legendre(count: int) -> Rule:
    """Nodes and weights that are exact for polynomials of degree below 2 * count."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def tanh_sinh() -> Rule:
    """Nodes and weights for an integrand that may be infinite at 0, as t**-0.8 is."""
    step = 1 / 10
    grid = np.arange(-46, 32) * step
    odds = np.exp(np.pi * np.sinh(grid))
    return odds / (1 + odds), step * np.pi * np.cosh(grid) * odds / (1 + odds) ** 2


def integrate(function: Callable[[Array], Array], lower: Array, upper: Array, rule: Rule) -> Array:
    """The integral of an elementwise function over each (lower, upper)."""
    width = upper - lower
    # float32 cannot hold the nodes nearest to 0.
    nodes, weights = (
        jnp.asarray(part[rule[0] > np.finfo(width.dtype).tiny ** 0.5], width.dtype) for part in rule
    )
    return width * jnp.tensordot(
        weights, jax.vmap(lambda node: function(lower + node * width))(nodes), axes=1
    )
