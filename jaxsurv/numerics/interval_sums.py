"""Sums over the intervals that cover each position, with no subtraction.

Adding a term where its interval opens and subtracting it where it closes loses every digit once the terms
that have left outweigh those that remain. Here each interval is cut at the position within it that is
divisible by the highest power of two, 2**level. Among the left halves of one level and one cut, those that
cover a position are the first few by their start; among the right halves, the first few by their end, counted
backwards. So a position's sum is one running sum from each level: O(n log n) in all, and every term is
positive.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.numerics.scans import changes, running_max, scaled_running_sum


class Intervals(NamedTuple):
    """The halves of n intervals, in the order in which they are summed.

    Attributes:
        source: (2n,) The interval that each half belongs to.
        restart: (2n,) True at the first half of each level and side of a cut.
        last_covering: (levels, n) The last half of each level that covers a position, or 2n for none.
    """

    source: Array
    restart: Array
    last_covering: Array


def arrange(start: Array, stop: Array) -> Intervals:
    """Prepare the intervals start <= position < stop, over positions 0 to n - 1."""
    size = start.shape[0]
    levels, span = size.bit_length(), 1 << size.bit_length()
    level = 31 - lax.clz(jnp.maximum(start ^ stop, 1).astype(jnp.int32))
    low_bits = (1 << level) - 1
    unused = levels * span
    left = jnp.where(start < stop, level * span + start, unused)
    right = jnp.where((start < stop) & (stop & low_bits > 0), level * span + (stop ^ low_bits) + 1, unused)
    keys, source = lax.sort_key_val(
        jnp.concatenate([left, right]), jnp.tile(jnp.arange(size, dtype=jnp.int32), 2)
    )
    key_level = keys // span
    blocks = keys >> key_level << key_level
    halves, position = jnp.arange(2 * size, dtype=jnp.int32), jnp.arange(size, dtype=jnp.int32)
    latest = jnp.full(unused, -1, jnp.int32).at[keys].max(halves, mode="drop", indices_are_sorted=True)

    def last_covering(level: Array, latest: Array) -> Array:
        place = jnp.where((position >> level) & 1, position ^ ((1 << level) - 1), position)
        found = running_max(latest, jnp.arange(span, dtype=jnp.int32) & ((1 << level) - 1) == 0)[place]
        return jnp.where(found < 0, 2 * size, found)

    covering = lax.map(
        lambda a: last_covering(*a), (jnp.arange(levels, dtype=jnp.int32), latest.reshape(levels, span))
    )
    return Intervals(source, changes(blocks), covering)


def covering_sums(intervals: Intervals, log_term: Array) -> tuple[Array, Array]:
    """The sum of exp(log_term) over the intervals that cover each position, as (log scale, sum)."""
    scale, total = scaled_running_sum(log_term[intervals.source], intervals.restart)
    lowest = jnp.finfo(scale.dtype).min / 4
    scale, total = jnp.append(scale, lowest), jnp.append(total, 0)
    top, _ = lax.scan(
        lambda top, index: (jnp.maximum(top, scale[index]), None),
        jnp.full_like(log_term, lowest),
        intervals.last_covering,
    )

    @jax.checkpoint
    def add_level(result: Array, index: Array) -> tuple[Array, None]:
        return result + jnp.exp(scale[index] - top) * total[index], None

    return top, lax.scan(add_level, jnp.zeros_like(top), intervals.last_covering)[0]
