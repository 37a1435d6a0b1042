"""Isotonic regression."""

import jax.numpy as jnp
from jax import Array, lax


def isotonic(values: Array, weights: Array, count: Array) -> Array:
    """The closest increasing sequence to the first `count` values, by pooling adjacent violators."""
    size = values.shape[0]
    totals = jnp.stack([weights * values, weights, jnp.ones_like(values)], axis=1)

    def is_violated(blocks: Array, top: Array) -> Array:
        below, above = blocks[top - 2], blocks[top - 1]
        return (top > 1) & (below[0] * above[1] > above[0] * below[1])

    def pool_or_push(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        blocks, top, taken, pools = state
        block = jnp.where(pools, blocks[top - 2] + blocks[top - 1], totals[taken])
        top = jnp.where(pools, top - 1, top + 1)
        blocks = blocks.at[top - 1].set(block)
        return blocks, top, taken + ~pools, is_violated(blocks, top)

    first = (jnp.ones_like(totals), jnp.int32(0), jnp.int32(0), jnp.bool_(False))
    blocks, top, _, _ = lax.while_loop(lambda state: state[3] | (state[2] < count), pool_or_push, first)
    ends = jnp.cumsum(jnp.where(jnp.arange(size) < top, blocks[:, 2], size))
    return (blocks[:, 0] / blocks[:, 1])[
        jnp.searchsorted(ends, jnp.arange(size, dtype=ends.dtype), side="right")
    ]
