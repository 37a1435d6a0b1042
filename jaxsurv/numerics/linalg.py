"""Inverting small symmetric matrices that may be singular or indefinite."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Inverse(NamedTuple):
    """The outcome of `invert`.

    Attributes:
        matrix: A positive semidefinite inverse: the true one only if `is_definite`.
        redundant: True for each column that the earlier ones determine. Its row and column of `matrix` are 0.
        is_indefinite: Whether a pivot had to be changed to keep `matrix` positive.
        smallest_pivot: 1 for a diagonal matrix, and near 0 for one that is nearly singular.
    """

    matrix: Array
    redundant: Array
    is_indefinite: Array
    smallest_pivot: Array

    @property
    def is_definite(self) -> Array:
        return ~self.is_indefinite & ~self.redundant.any()


def invert(matrix: Array, keep: Array | None = None) -> Inverse:
    """Invert a symmetric matrix, or its block where `keep` is true, by sweeping one column at a time.

    The matrix is first scaled to a unit diagonal, so the outcome does not depend on units. Batched, this is
    also several times faster than LAPACK on matrices as small as ours.
    """
    size = matrix.shape[0]
    keep = jnp.ones(size, bool) if keep is None else keep
    if size == 0:
        return Inverse(matrix, keep, jnp.bool_(False), jnp.ones((), matrix.dtype))
    singular = jnp.finfo(matrix.dtype).eps ** 0.7
    diagonal = abs(jnp.diagonal(matrix))
    usable = keep & (diagonal > 0)
    scale = jnp.where(usable, lax.rsqrt(jnp.where(usable, diagonal, 1)), 0)
    scales = scale[:, None] * scale[None, :]
    index = jnp.arange(size)

    def sweep(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        swept, pivots, used = state
        column = swept[k]
        pivot, is_k = column[k], index == k
        # Gill and Murray's bound, which never binds on a positive definite matrix.
        bound = jnp.max(jnp.where(index > k, column**2, 0)) / 2
        safe = jnp.maximum(abs(pivot), bound)
        inverse = jnp.where(safe > singular, 1 / jnp.where(safe > singular, safe, 1), 0)
        column = jnp.where(is_k, -1, column)
        swept = (
            jnp.where(is_k[:, None] | is_k[None, :], 0, swept) - column[:, None] * column[None, :] * inverse
        )
        return swept, jnp.where(is_k, pivot, pivots), jnp.where(is_k, safe, used)

    zeros = jnp.zeros_like(diagonal)
    kept = jnp.where(usable[:, None] & usable[None, :], matrix, 0)
    swept, pivots, used = lax.fori_loop(0, size, sweep, (kept * scales, zeros, zeros))
    redundant = keep & ~(used > singular)
    is_indefinite = jnp.any((used > singular) & (used != pivots))
    return Inverse(-swept * scales, redundant, is_indefinite, jnp.min(jnp.where(keep, used, 1)))


def inverse_or_nan(matrix: Array, keep: Array | None = None) -> Array:
    """The inverse of a positive definite matrix or block, and NaN for any other."""
    inverse = invert(matrix, keep)
    return jnp.where(inverse.is_definite, inverse.matrix, jnp.nan)


def log_determinant(matrix: Array, keep: Array) -> Array:
    """The log determinant of a positive definite block, or else NaN. Differentiable to any order."""
    index = jnp.arange(matrix.shape[0])

    def eliminate(rest: Array, k: Array) -> tuple[Array, Array]:
        column = jnp.where(index > k, rest[k], 0)
        return rest - column[:, None] * column[None, :] / rest[k, k], jnp.log(rest[k, k])

    block = jnp.where(keep[:, None] & keep[None, :], matrix, jnp.eye(index.size, dtype=matrix.dtype))
    return jnp.sum(lax.scan(eliminate, block, index)[1]) if index.size else jnp.zeros((), matrix.dtype)


def square_root(matrix: Array) -> Array:
    """L with L @ L.T equal to a positive semidefinite matrix, such as a covariance with rows of zeros."""

    def eliminate(rest: Array, k: Array) -> tuple[Array, Array]:
        is_spent = rest[k, k] <= jnp.finfo(matrix.dtype).eps * matrix[k, k]
        column = jnp.where(is_spent, 0, rest[k] * lax.rsqrt(jnp.where(is_spent, 1, rest[k, k])))
        return rest - jnp.outer(column, column), column

    return lax.scan(eliminate, matrix, jnp.arange(matrix.shape[0]))[1].T if matrix.size else matrix
