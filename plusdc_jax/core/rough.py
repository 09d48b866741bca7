"""A pass in float32 with one `exp` a slot, for the sweeps that are still far from the maximum.

It takes half the time of the exact pass, and skips the rows of a tile that hold only padding.
Scores that lie far apart overflow it. The result is then not finite, and the exact pass is run.
"""

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.core.edges import (
    CACHED_SLOTS,
    Tile,
    fold_tiles,
    gather,
    scatter,
    tile_at,
    tiles_in_use,
)
from plusdc_jax.core.likelihood import PlainObjective, Point
from plusdc_jax.core.params import Params
from plusdc_jax.core.steps import choose

Rows = Array | None
"""For each tile of a bucket, the rows that hold items; None if the bucket is passed exactly."""

_SINGLE = jnp.dtype("float32")
_WORTHWHILE = 2**16
"""The slots from which it saves more than it costs to compile."""
_LONGEST = 20
"""The chance of a longer ranking is too small for float32."""


def is_worthwhile(objective: PlainObjective) -> bool:
    slots = sum(bucket.items.size for bucket in objective.edges.buckets if _suits(bucket))
    return objective.is_linear and objective.dtype == jnp.float64 and slots >= _WORTHWHILE


class RoughPass:
    """Holds a copy of the objective's data in float32. It lives inside one trace."""

    def __init__(self, objective: PlainObjective) -> None:
        self.objective, edges = objective, objective.edges
        self.buckets = [
            (single, (exact.items.max(2) >= 0).sum(1, dtype=jnp.int32))
            if _suits(exact)
            else (exact, None)
            for exact, single in zip(edges.buckets, edges.astype(_SINGLE).buckets, strict=True)
        ]

    def evaluate(self, params: Params, rough: Array) -> tuple[Point, Array]:
        """The point, roughly if that is asked for and works; and whether it is rough."""
        objective = self.objective
        point = start = objective.without_data(params)
        for (bucket, rows), count in zip(self.buckets, tiles_in_use(objective.edges), strict=True):

            def add(at: Array, point: Point, bucket: Tile = bucket, rows: Rows = rows) -> Point:
                if rows is None:
                    return objective.add_tile(point, tile_at(bucket, at))
                return _add_tile(point, tile_at(bucket, at), _row(rows, at))

            point = lax.fori_loop(0, jnp.where(rough, count, 0), add, point)
        rough &= jnp.isfinite(point.value + point.gradient.u.sum() + point.gradient.v.sum())
        start = choose(rough, point, start)
        return objective.held(fold_tiles(objective.add_tile, start, objective.edges, ~rough)), rough


def _suits(bucket: Tile) -> bool:
    """Not pairs, whose own kernel is as fast, nor the far wider tiles of an accelerator."""
    size, width = bucket.items.shape[1:]
    return bucket.groups is None and 2 < size <= _LONGEST and size * width <= CACHED_SLOTS


def _add_tile(point: Point, tile: Tile, rows: Array) -> Point:
    (u, v), value, (in_u, in_v) = point
    u, weights = u.astype(_SINGLE), tile.weights
    x = tile.covariates.reshape(len(v), tile.items.size)
    effects = (v.astype(_SINGLE) @ x).reshape(tile.items.shape)

    def upward(count: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Each row of `strengths` holds effects until its turn."""
        total, chance, strengths, shares = state
        place = rows - 1 - count
        items, chosen = _row(tile.items, place), place < tile.stages
        strength = jnp.where(items >= 0, jnp.exp(gather(u, items) + _row(strengths, place)), 0)
        total += strength
        share = jnp.where(chosen, 1 / total, 0)
        chance = jnp.where(chosen, strength * share * chance, chance)
        return total, chance, _with(strengths, place, strength), _with(shares, place, share)

    def downward(place: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        exposure, in_u, slopes = state
        exposure += _row(shares, place)
        won = (place < tile.stages).astype(_SINGLE)
        slope = weights * (won - _row(strengths, place) * exposure)
        in_u = scatter(in_u, _row(tile.items, place), slope.astype(in_u.dtype))
        return exposure, in_u, _with(slopes, place, slope)

    none, blank = jnp.zeros_like(weights), jnp.zeros_like(effects)
    start = (none, none + 1, effects, blank)
    _, chance, strengths, shares = lax.fori_loop(jnp.int32(0), rows, upward, start)
    _, in_u, slopes = lax.fori_loop(jnp.int32(0), rows, downward, (none, in_u, blank))
    value += (weights @ jnp.log(chance)).astype(value.dtype)
    return Point(point.params, value, Params(in_u, in_v + (x @ slopes.ravel()).astype(v.dtype)))


def _row(array: Array, place: ArrayLike) -> Array:
    return lax.dynamic_index_in_dim(array, place, keepdims=False, allow_negative_indices=False)


def _with(array: Array, place: ArrayLike, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, place, 0, allow_negative_indices=False)
