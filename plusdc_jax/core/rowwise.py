"""A pass with one `exp` a slot, which skips the rows of a tile that hold only padding.

In float32 it is rough, and serves the sweeps that are still far from the maximum. In float64 it is
exact. Scores that lie far apart overflow either. The result is then not finite, and the objective's
own pass is run.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array

from plusdc_jax.core.edges import (
    CACHED_SLOTS,
    Tile,
    fold_tiles,
    gather,
    row_at,
    rows_in_use,
    scatter,
    slab,
    tile_at,
    tiles_in_use,
    with_row,
)
from plusdc_jax.core.likelihood import PlainObjective, Point, Sums
from plusdc_jax.core.params import Params
from plusdc_jax.core.steps import choose

Rows = tuple[Array | None, ...]
"""For each tile of each bucket, the rows that hold items; None where this pass does not suit."""

_WORTHWHILE = 2**16
"""The slots from which it saves more than it costs to compile."""
_LONGEST = 20
"""The chance of a longer ranking is too small for float32."""
_FEW = 8
"""So many covariates are summed in the kernel that takes the `exp`."""


def is_worthwhile(objective: PlainObjective) -> bool:
    slots = sum(bucket.items.size for bucket in objective.edges.buckets if _suits(bucket))
    return objective.is_linear and objective.dtype == jnp.float64 and slots >= _WORTHWHILE


def rows_of(objective: PlainObjective) -> Rows:
    pairs = zip(objective.edges.buckets, tiles_in_use(objective.edges), strict=True)
    wanted = is_worthwhile(objective)
    return tuple(_rows(*pair) if wanted and _suits(pair[0]) else None for pair in pairs)


def evaluate(
    objective: PlainObjective, all_rows: Rows, params: Params, rough: Array
) -> tuple[Point, Array]:
    """The point, roughly if that is asked for and works; and whether it is rough."""
    if all(rows is None for rows in all_rows):
        return objective.evaluate(params), jnp.array(False)
    edges, own = objective.edges, functools.partial(objective.add_tile, params)
    sums = start = objective.without_data(params)
    for bucket, count, rows in zip(edges.buckets, tiles_in_use(edges), all_rows, strict=True):
        if rows is None:
            sums = fold_tiles(own, sums, edges.replace(buckets=(bucket,), filled=(count,)))
            continue
        for dtype, wanted in ((jnp.float32, rough), (jnp.float64, ~rough)):
            add = functools.partial(_add_tile, params, bucket, rows, dtype)
            sums = lax.fori_loop(0, jnp.where(wanted, count, 0), add, sums)
    finite = jnp.isfinite(sums.value + sums.gradient.u.sum() + sums.gradient.v.sum())
    sums = fold_tiles(own, choose(finite, sums, start), edges, ~finite)
    return objective.point(params, sums), rough & finite


def _suits(bucket: Tile) -> bool:
    """Not pairs, whose own kernel is as fast, nor the far wider tiles of an accelerator."""
    size, width = bucket.items.shape[1:]
    return bucket.groups is None and 2 < size <= _LONGEST and size * width <= CACHED_SLOTS


def _rows(bucket: Tile, count: ArrayLike) -> Array:
    def note(at: Array, rows: Array) -> Array:
        return with_row(rows, at, rows_in_use(tile_at(bucket, at)))

    return lax.fori_loop(0, count, note, jnp.zeros(len(bucket.items), jnp.int32))


def _add_tile(
    params: Params, bucket: Tile, all_rows: Array, dtype: DTypeLike, at: Array, sums: Sums
) -> Sums:
    """The time goes to moving rows through the cache, so each is written as seldom as can be."""
    value, (in_u, in_v) = sums
    u, v = (each.astype(dtype) for each in params)
    tile, rows, read = tile_at(bucket, at), row_at(all_rows, at), _Reader(bucket, at, dtype)
    weights, (size, width) = tile.weights.astype(dtype), tile.items.shape
    least = jnp.finfo(dtype).tiny / jnp.finfo(dtype).eps

    def upward(count: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Each slot's chance to be chosen before all those below it."""
        total, chances = state
        place = rows - 1 - count
        items = read.items(place)
        strength = jnp.where(items >= 0, jnp.exp(gather(u, items) + read.effects(v, place)), 0)
        total += strength
        # A small total may lack strengths that underflowed, so it makes the likelihood zero.
        return total, with_row(chances, place, jnp.where(total <= least, 0, strength / total))

    def downward(place: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        unclaimed, in_u, in_v = state
        won = jnp.where(place < tile.stages, weights, 0)
        left = (unclaimed + won) * (1 - row_at(chances, place))
        slope = left - unclaimed
        in_u = scatter(in_u, read.items(place), slope.astype(in_u.dtype))
        return left, in_u, in_v + read.covariates(place) @ slope

    zero, none = jnp.int32(0), jnp.zeros_like(weights)
    _, chances = lax.fori_loop(zero, rows, upward, (none, jnp.zeros((size, width), dtype)))
    choices = (jnp.where(k < tile.stages, chances[k], 1) for k in range(size))
    value += (weights @ jnp.log(functools.reduce(jnp.multiply, choices))).astype(value.dtype)
    # Among few items, a tile's slopes are first added up in their own type.
    apart = u.dtype != in_u.dtype and len(u) <= 2 * width
    start = (none, jnp.zeros_like(u) if apart else in_u, jnp.zeros_like(v))
    _, of_u, of_v = lax.fori_loop(zero, rows, downward, start)
    in_u = in_u + of_u.astype(in_u.dtype) if apart else of_u
    return Sums(value, Params(in_u, in_v + of_v.astype(in_v.dtype)))


class _Reader(NamedTuple):
    """Reads the rows of one tile straight from its bucket."""

    bucket: Tile
    at: Array
    dtype: DTypeLike

    def items(self, place: Array) -> Array:
        return slab(self.bucket.items[:, None], self.at, place)[0]

    def covariates(self, place: Array, which: range | None = None) -> Array:
        """Less those of the first slot, unless that would save no digit that they have."""
        x = slab(self.bucket.covariates, self.at, place, which)
        if x.dtype == self.dtype == jnp.float32:
            return x
        first = slab(self.bucket.covariates, self.at, 0, which)
        return (x.astype(jnp.float64) - first.astype(jnp.float64)).astype(self.dtype)

    def effects(self, v: Array, place: Array) -> Array:
        if not 0 < len(v) <= _FEW:
            return v @ self.covariates(place)
        terms = (v[k] * self.covariates(place, range(k, k + 1))[0] for k in range(len(v)))
        return functools.reduce(jnp.add, terms)
