"""Random hyperedges, drawn on the device."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray


class Classes(NamedTuple):
    """Edges by class. One takes `taken` items from a first range, and the rest from a second.

    These are values and not shapes, so one compiled program draws them for every n.
    """

    ranges: np.ndarray
    """[6, classes]: size, taken, then the start and the length of each range."""
    bounds: np.ndarray
    """[classes]: cumulative counts if `by_count`, and otherwise cumulative probabilities."""
    by_count: np.bool_
    edges: np.int32
    activity: np.ndarray | None = None
    """[items]: the cumulative probabilities of the items, if they are unequal."""


def draw_tile(
    key: PRNGKeyArray, classes: Classes, start: Array, shape: tuple[int, int]
) -> Int[Array, "M B"]:
    """The edges numbered from `start`, padded with -1."""
    size, width = shape
    class_key, item_key = jax.random.split(key)
    number = start + jnp.arange(width, dtype=jnp.int32)
    position = jnp.where(classes.by_count, number, _uniform(class_key, (width,)))
    chosen = jnp.searchsorted(classes.bounds[:-1], position, side="right", method="compare_all")
    sizes, taken, *ranges = (row[chosen][None] for row in jnp.asarray(classes.ranges))
    place = jnp.arange(size, dtype=jnp.int32)[:, None]
    real = (place < sizes) & (number < classes.edges)[None]
    if classes.activity is not None:
        return jnp.where(real, _by_activity(item_key, classes.activity, real), -1)
    first = place < taken
    spans = jnp.where(first, ranges[1] - taken, ranges[3] - sizes) + place + 1
    return jnp.where(real, _floyd(item_key, jnp.where(first, ranges[0], ranges[2]), spans), -1)


def _uniform(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """32 random bits a number: a third of the time of `randint`, and uneven by 2⁻³² at most."""
    return (jax.random.bits(key, shape, jnp.uint32) + 0.5 * jnp.ones((), float)) * 2.0**-32


def _floyd(key: PRNGKeyArray, starts: Array, spans: Array) -> Int[Array, "M B"]:
    """Uniform subsets by Floyd's algorithm: each span is one longer, and a repeat takes its end."""
    draws = starts + (_uniform(key, spans.shape) * spans).astype(jnp.int32)
    ends = starts + spans - 1
    place = jnp.arange(len(spans), dtype=jnp.int32)[:, None]

    def settle(row: Array, items: Array) -> Array:
        return jnp.where((place > row) & (items == items[row][None]), ends, items)

    return lax.fori_loop(0, len(spans) - 1, settle, draws)


def _by_activity(key: PRNGKeyArray, activity: np.ndarray, real: Array) -> Int[Array, "M B"]:
    """Items one after another, each in proportion to its activity among those not yet taken."""

    def draw(row: Array, items: Array) -> Array:
        def again(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            attempt, chosen, repeated = state
            fresh = _uniform(
                jax.random.fold_in(jax.random.fold_in(key, row), attempt), chosen.shape
            )
            chosen = jnp.where(
                repeated, jnp.searchsorted(activity, fresh).astype(jnp.int32), chosen
            )
            return attempt + 1, chosen, real[row] & (items == chosen[None]).any(0)

        return items.at[row].set(
            lax.while_loop(lambda s: s[2].any(), again, (jnp.int32(0), items[row], real[row]))[1]
        )

    return lax.fori_loop(0, len(real), draw, jnp.full(real.shape, -1, jnp.int32))


def independent_edges(
    key: PRNGKeyArray, n: int, size: int, probability: float
) -> Int[Array, "N M"]:
    """Each set of `size` items, independently with this probability. Spare rows are all -1.

    It skips from one chosen set to the next, so its time follows their number.
    """
    total = math.comb(n, size)
    skip_key, item_key = jax.random.split(key)
    shape = (room_for(total, probability),)
    rate = -math.log1p(-probability) if probability < 1 else math.inf
    ranks = jnp.cumsum(jnp.floor(jax.random.exponential(skip_key, shape, float) / rate) + 1) - 1
    if total >= 2**52:
        # Ranks are no longer exact as floats, and among so many sets none would come twice.
        spans = jnp.arange(n - size + 1, n + 1, dtype=jnp.int32)[:, None] + jnp.zeros(
            shape, jnp.int32
        )
        items = _floyd(item_key, jnp.int32(0), spans).T
    else:
        columns, rest = [], ranks
        for k in range(size, 0, -1):
            before = jnp.array([float(math.comb(top, k)) for top in range(n)])
            columns.append(jnp.searchsorted(before, rest, side="right") - 1)
            rest -= before[columns[-1]]
        items = jnp.stack(columns, 1)
    return jnp.where((ranks < float(total))[:, None], items, -1).astype(jnp.int32)


def room_for(total: int, probability: float) -> int:
    """A count that the binomial one exceeds with a probability below 1e-14."""
    mean = total * probability
    return min(total, math.ceil(mean + 8 * math.sqrt(mean) + 25))
