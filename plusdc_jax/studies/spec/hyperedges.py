"""Random hyperedges, drawn on the device."""

import dataclasses
import math
from collections.abc import Sequence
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

    def with_room(self, count: int) -> "Classes":
        """With so many classes, of which the further ones are empty."""
        spare = (0, count - len(self.bounds))
        ranges = np.pad(self.ranges, ((0, 0), spare), mode="edge")
        return self._replace(ranges=ranges, bounds=np.pad(self.bounds, spare, mode="edge"))


class Kinds(NamedTuple):
    """The columns of `Classes.ranges` for some edges. A spare edge has size zero."""

    sizes: Array
    taken: Array
    starts: tuple[Array, Array]
    lengths: tuple[Array, Array]

    @classmethod
    def drawn(cls, key: PRNGKeyArray, classes: Classes, start: Array, width: int) -> "Kinds":
        """Of the edges numbered from `start`."""
        number = start + jnp.arange(width, dtype=jnp.int32)
        position = jnp.where(classes.by_count, number, _uniform(key, (width,)))
        chosen = jnp.searchsorted(classes.bounds[:-1], position, side="right", method="compare_all")
        sizes, taken, *ranges = (row[chosen] for row in jnp.asarray(classes.ranges))
        sizes = jnp.where(number < classes.edges, sizes, 0)
        return cls(sizes, taken, (ranges[0], ranges[2]), (ranges[1], ranges[3]))

    def range_at(self, place: Array) -> tuple[Array, Array]:
        """The start and the length of that from which Floyd's algorithm draws in this place."""
        first = place < self.taken
        spans = jnp.where(first, self.lengths[0] - self.taken, self.lengths[1] - self.sizes)
        return jnp.where(first, *self.starts), spans + place + 1


def draw_tile(
    key: PRNGKeyArray, classes: Classes, start: Array, shape: tuple[int, int]
) -> Int[Array, "M B"]:
    """The edges numbered from `start`, padded with -1."""
    size, width = shape
    class_key, item_key = jax.random.split(key)
    kinds = jax.tree.map(lambda a: a[None], Kinds.drawn(class_key, classes, start, width))
    place = jnp.arange(size, dtype=jnp.int32)[:, None]
    real = place < kinds.sizes
    if classes.activity is not None:
        return jnp.where(real, _by_activity(item_key, classes.activity, real), -1)
    return jnp.where(real, _floyd(item_key, *kinds.range_at(place)), -1)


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


class Chances(NamedTuple):
    """Sets that are each an edge independently, by size. These too are values and not shapes."""

    rates: np.ndarray
    """[sizes]: -log(1 - probability)."""
    totals: np.ndarray
    """[sizes]: the number of sets."""
    rows: np.ndarray
    """[sizes]: the rows that each size takes."""
    subsets: np.ndarray
    """[largest size, items]: entry (k - 1, i) is the number of sets of k among i items."""


@dataclasses.dataclass(frozen=True)
class Independent:
    """Draws edges by `Chances`. More room than they need does not change what is drawn."""

    sizes: tuple[int, ...]
    rooms: tuple[int, ...]
    countless: tuple[bool, ...]
    """Whether there are too many sets to number them exactly. Then the room does matter."""

    def __call__(self, key: PRNGKeyArray, chances: Chances, n: Array) -> Int[Array, "N M"]:
        """Spare rows are all -1."""
        keys, widest = jax.random.split(key, len(self.sizes)), max(self.sizes)
        items, start = jnp.full((sum(self.rooms), widest), -1, jnp.int32), jnp.int32(0)
        for at, size in enumerate(self.sizes):
            if self.rooms[at]:
                part = self._of_size(keys[at], chances, n, at)
                part = jnp.pad(part, ((0, 0), (0, widest - size)), constant_values=-1)
                items = lax.dynamic_update_slice_in_dim(items, part, start, 0)
                start += chances.rows[at]
        return items

    def _of_size(self, key: PRNGKeyArray, chances: Chances, n: Array, at: int) -> Array:
        """It skips from one chosen set to the next, so its time follows their number."""
        size, shape = self.sizes[at], (self.rooms[at],)
        skip_key, item_key = jax.random.split(key)
        skips = jnp.floor(jax.random.exponential(skip_key, shape, float) / chances.rates[at])
        ranks = jnp.cumsum(skips + 1) - 1
        if self.countless[at]:  # Among so many sets none would come twice.
            spans = n + jnp.arange(1 - size, 1, dtype=jnp.int32)[:, None]
            items = _floyd(item_key, jnp.int32(0), jnp.broadcast_to(spans, (size, *shape))).T
        else:
            columns, rest = [], ranks
            for before in jnp.asarray(chances.subsets)[size - 1 :: -1]:
                columns.append(jnp.searchsorted(before, rest, side="right") - 1)
                rest -= before[columns[-1]]
            items = jnp.stack(columns, 1)
        real = (ranks < chances.totals[at]) & (jnp.arange(*shape) < chances.rows[at])
        return jnp.where(real[:, None], items, -1).astype(jnp.int32)


def by_chance(
    n: int, sizes: Sequence[int], probabilities: Sequence[float]
) -> tuple[Independent, Chances]:
    totals = [math.comb(n, size) for size in sizes]
    pairs = zip(totals, probabilities, strict=True)
    rooms = tuple(room_for(total, chance) if chance else 0 for total, chance in pairs)
    countless = tuple(total >= 2**52 for total in totals)
    numbered = max((size for size in sizes if math.comb(n, size) < 2**52), default=0)
    subsets = [[float(math.comb(i, k + 1)) for i in range(n)] for k in range(numbered)]
    chances = Chances(
        np.array([-math.log1p(-each) if each < 1 else math.inf for each in probabilities]),
        np.array(totals, float),
        np.minimum(np.array(rooms, float), 2**31 - 1).astype(np.int32),
        np.reshape(subsets, (numbered, n)),
    )
    return Independent(tuple(sizes), rooms, countless), chances


def room_for(total: int, probability: float) -> int:
    """A count that the binomial one exceeds with a probability below 1e-14."""
    mean = total * probability
    return min(total, math.ceil(mean + 8 * math.sqrt(mean) + 25))
