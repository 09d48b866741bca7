"""Comparisons as padded hyperedge tensors, cut into tiles that fit a cache."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from plusdc_jax.aliases import PyTree

TIE_RULES = ("efron", "breslow", "split", "first")

CACHED_SLOTS = 2**14
"""The most slots in a tile that stays in a CPU's cache."""

_SAMPLE = 3
"""The pieces that a sample takes from each bucket."""

Carry = TypeVar("Carry")
Numbers: TypeAlias = ArrayLike | Sequence[object]
"""An array, or nested lists."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Tile:
    """B edges of at most M slots, best first, with the edges on the fast axis.

    A bucket is a `Tile` with one more leading axis. Padding has item -1 and repeats the
    covariates of a real slot, so that any score is finite there.
    """

    items: Int[Array, "*tiles M B"]
    covariates: Float[Array, "*tiles d M B"]
    """They may be held in a narrower type than the weights."""
    weights: Float[Array, "*tiles B"]
    stages: Int[Array, "*tiles B"]
    """How many leading slots are choices. The slots after them are only ever passed over."""
    groups: Int[Array, "*tiles 2 M B"] | None = None
    """Where each slot's group of tied slots starts and stops; None when nothing is tied."""

    @property
    def places(self) -> Int[Array, "M 1"]:
        return jnp.arange(self.items.shape[-2], dtype=jnp.int32)[:, None]

    def replace(self, **changes: PyTree) -> "Tile":
        return dataclasses.replace(self, **changes)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Edges:
    """A data set of rankings, as a pytree. Build one with `Edges.from_padded`.

    `filled` and `live_items` let one compiled program serve data of many sizes: they count the
    tiles of each bucket and the items that are in use, and the rest is spare room.

    A solver compiles sooner for data that are said to be `well_linked`. It then stops, unfinished,
    where weakly linked data would need joint Newton steps.
    """

    buckets: tuple[Tile, ...]
    n_items: int = dataclasses.field(metadata={"static": True})
    ties: str = dataclasses.field(default="efron", metadata={"static": True})
    filled: tuple[Int[ArrayLike, ""], ...] | None = None
    live_items: Int[ArrayLike, ""] | None = None
    well_linked: bool = dataclasses.field(default=False, metadata={"static": True})

    @classmethod
    def from_padded(
        cls,
        items: Numbers,
        covariates: Numbers | None = None,
        n_items: int | None = None,
        weights: Numbers | None = None,
        *,
        ranked: Numbers | None = None,
        tied: Numbers | None = None,
        ties: str = "efron",
    ) -> "Edges":
        """Lay out rankings for the solver. Works under `jit`, `vmap` and `grad`.

        Args:
            items: [N, M] item numbers, best first, padded at the end with -1.
            covariates: [N, M, d], or None. Values under padding are ignored.
            n_items: the number of items; required when `items` is traced.
            weights: [N] non-negative weights of the comparisons.
            ranked: [N] or one number: how many items are ranked. The rest are unranked, below.
            tied: [N, M], true where a slot shares its place with the slot before it.
            ties: "efron", "breslow", "split" (a tied group shares one win) or "first" (as listed).

        Values cannot be checked under a trace, so an item number past `n_items`, a gap in a row
        or a negative weight makes the likelihood NaN and the solver's status `NOT_FINITE`.
        """
        items = jnp.asarray(items)
        if items.ndim != 2 or 0 in items.shape or not jnp.issubdtype(items.dtype, jnp.integer):
            raise ValueError(f"items must be integers of shape [N, M], not {jax.typeof(items)}")
        if ties not in TIE_RULES:
            raise ValueError(f"ties must be one of {', '.join(TIE_RULES)}, not {ties!r}")
        if items.shape[1] < 2:
            raise ValueError("items needs at least two columns: a ranking has two items or more")
        count, size = items.shape
        n_items = int(items.max()) + 1 if n_items is None else int(n_items)
        given = [jnp.asarray(each) for each in (covariates, weights) if each is not None]
        floats = [each.dtype for each in given if jnp.issubdtype(each.dtype, jnp.floating)]
        dtype = floats[0] if floats else jnp.zeros(()).dtype
        x = jnp.zeros((count, size, 0)) if covariates is None else jnp.asarray(covariates)
        if x.ndim != 3 or x.shape[:2] != items.shape:
            raise ValueError(f"covariates must have shape [{count}, {size}, d], not {x.shape}")
        w = jnp.broadcast_to(jnp.asarray(1 if weights is None else weights, dtype), (count,))

        real = items >= 0
        faulty = (w < 0) | (items >= n_items).any(1) | (real[:, 1:] & ~real[:, :-1]).any(1)
        filler = x[jnp.argmax(real[:, 0]), 0]
        first = jnp.where(real[:, :1, None], x[:, :1], filler[None, None])
        x = jnp.where(real[:, :, None], x, first).astype(dtype)
        sizes = real.sum(1, dtype=jnp.int32)
        ranked = sizes if ranked is None else jnp.minimum(jnp.asarray(ranked, jnp.int32), sizes)
        stages = jnp.minimum(ranked, sizes - 1)

        tiles = -(-count // tile_width(size))
        width = -(-count // tiles)

        def cut(array: Array, fill: int | None = 0) -> Array:
            """Spare edges hold `fill`, or with None repeat the last edge."""
            spare = [(0, tiles * width - count)] + [(0, 0)] * (array.ndim - 1)
            if fill is None:
                array = jnp.pad(array, spare, mode="edge")
            else:
                array = jnp.pad(array, spare, constant_values=fill)
            array = array.reshape(tiles, width, *array.shape[1:])
            return array.transpose(0, *range(array.ndim - 1, 0, -1))

        groups = None
        if tied is not None and ties != "first":
            place = jnp.arange(size, dtype=jnp.int32)[None]
            joined = jnp.asarray(tied, bool) & (place > 0) & (place < ranked[:, None])
            stages = jnp.where((joined & (place == sizes[:, None] - 1)).any(1), sizes, stages)
            start = lax.cummax(jnp.where(joined, 0, place), axis=1)
            stop = jnp.where(jnp.roll(joined, -1, axis=1), size, place + 1)
            groups = cut(jnp.stack([start, lax.cummin(stop, axis=1, reverse=True)], 2), None)
        bucket = Tile(
            items=cut(items.astype(jnp.int32), -1),
            covariates=cut(x, None),
            weights=cut(jnp.where(faulty, jnp.nan, w)),
            stages=cut(jnp.maximum(stages, 0)),
            groups=groups,
        )
        return cls((bucket,), n_items, ties)

    @property
    def dtype(self) -> jnp.dtype:
        return self.buckets[0].weights.dtype

    @property
    def n_covariates(self) -> int:
        return self.buckets[0].covariates.shape[-3]

    def replace(self, **changes: PyTree) -> "Edges":
        return dataclasses.replace(self, **changes)

    def with_weights(self, weights: Sequence[ArrayLike]) -> "Edges":
        """The same edges with new weights, one array for each bucket."""
        pairs = zip(self.buckets, weights, strict=True)
        return self.replace(buckets=tuple(bucket.replace(weights=each) for bucket, each in pairs))

    def astype(self, dtype: jnp.dtype) -> "Edges":
        """The same edges in another floating-point type."""
        buckets = tuple(
            each.replace(
                covariates=each.covariates.astype(dtype), weights=each.weights.astype(dtype)
            )
            for each in self.buckets
        )
        return self.replace(buckets=buckets)


def tile_width(size: int) -> int:
    """Edges in a tile: few enough for a CPU's cache, or many enough to fill an accelerator."""
    slots = CACHED_SLOTS if jax.default_backend() == "cpu" else 2**22
    return max(64, 2 ** (slots // size).bit_length() // 2)


def row_at(array: Array, index: ArrayLike, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def with_row(array: Array, index: ArrayLike, row: Array, axis: int = 0) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, index, axis, allow_negative_indices=False)


def slab(array: Array, at: ArrayLike, place: ArrayLike, which: range | None = None) -> Array:
    """[k, B]: one row of one tile of a bucket's [tiles, k, M, B], with no copy of the tile."""
    which = range(array.shape[1]) if which is None else which
    starts = [jnp.asarray(each, jnp.int32) for each in (at, which.start, place, 0)]
    shape = (1, len(which), 1, array.shape[3])
    return lax.dynamic_slice(array, starts, shape, allow_negative_indices=False)[0, :, 0]


def tile_at(bucket: Tile, index: ArrayLike) -> Tile:
    return jax.tree.map(lambda array: row_at(array, index), bucket)


def rows_in_use(tile: Tile) -> Int[Array, ""]:
    """The slots of its largest edge."""
    return (tile.items.max(1) >= 0).sum(dtype=jnp.int32)


def tiles_in_use(edges: Edges) -> tuple[ArrayLike, ...]:
    """For each bucket, how many of its tiles hold comparisons.

    A lone tile counts as a constant: on an accelerator, a loop whose length is a value waits for
    the host at each turn.
    """
    room = [len(bucket.items) for bucket in edges.buckets]
    pairs = zip(room, edges.filled or room, strict=True)
    return tuple(1 if tiles == 1 else filled for tiles, filled in pairs)


def fold_tiles(
    step: Callable[[Carry, Tile], Carry], carry: Carry, edges: Edges, enabled: Array | None = None
) -> Carry:
    """Pass `carry` through `step` for every tile in use; or for none, if `enabled` is false.

    Unlike a `cond`, that saves the work under `vmap` too.
    """
    for bucket, used in zip(edges.buckets, tiles_in_use(edges), strict=True):
        count = used if enabled is None else jnp.where(enabled, used, 0)

        def visit(index: Array, carry: Carry, bucket: Tile = bucket) -> Carry:
            return step(carry, tile_at(bucket, index))

        carry = lax.fori_loop(0, count, visit, carry)
    return carry


def is_sampled(edges: Edges) -> Array:
    """Whether `fold_sample` has edges to leave out."""
    pairs = zip(edges.buckets, tiles_in_use(edges), strict=True)
    return jnp.max(jnp.asarray([count * _pieces(bucket) for bucket, count in pairs])) > _SAMPLE


def fold_sample(
    step: Callable[[Carry, Tile], Carry], carry: Carry, edges: Edges, sample: ArrayLike
) -> Carry:
    """`fold_tiles`; or where `sample` is true, a few evenly spaced pieces, weighted up to all."""
    for bucket, tiles in zip(edges.buckets, tiles_in_use(edges), strict=True):
        few, count = len(bucket.items) <= _SAMPLE, tiles * _pieces(bucket)
        used = count if few else jnp.where(sample, jnp.minimum(count, _SAMPLE), count)
        stride = jnp.asarray(count, edges.dtype) / jnp.asarray(used, edges.dtype)

        def visit(index: Array, carry: Carry, bucket: Tile = bucket, by: Array = stride) -> Carry:
            piece = _piece_at(bucket, ((jnp.asarray(index, by.dtype) + 0.5) * by).astype(jnp.int32))
            return step(carry, piece.replace(weights=by * piece.weights))

        carry = lax.fori_loop(0, used, visit, carry)
    return carry


def _pieces(bucket: Tile) -> int:
    """Of a tile. A quarter is sample enough for the Hessian of a few covariates."""
    tiles, d, size, width = bucket.covariates.shape
    return 4 if tiles > _SAMPLE and size > 2 and width % 4 == 0 and width >= 512 * d else 1


def _piece_at(bucket: Tile, index: Array) -> Tile:
    """Every so many of a tile's edges."""
    if (pieces := _pieces(bucket)) == 1:
        return tile_at(bucket, index)
    at, offset = lax.div(index, jnp.int32(pieces)), lax.rem(index, jnp.int32(pieces))

    def thinned(array: Array) -> Array:
        shape = (*array.shape[:-1], array.shape[-1] // pieces, pieces)
        return row_at(array.reshape(shape), offset, array.ndim)

    return jax.tree.map(thinned, tile_at(bucket, at))


def map_tiles(function: Callable[[Tile], PyTree], edges: Edges) -> tuple[PyTree, ...]:
    """For each bucket, the stacked results of `function` on its tiles, spare ones too."""
    return tuple(lax.map(function, bucket) for bucket in edges.buckets)


def gather(values: Array, items: Array) -> Array:
    """The value of each slot's item; padding reads item 0."""
    index = jnp.maximum(items, 0)
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def scatter(totals: Array, items: Array, values: Array) -> Array:
    """Add each slot's value to its item's total; padding is left out."""
    return totals.at[items].add(values, mode="drop", wrap_negative_indices=False)
