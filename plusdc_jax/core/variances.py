"""The variances of a linear score's estimates, from the information or from the sandwich."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from plusdc_jax.core.edges import Tile, fold_tiles, scatter
from plusdc_jax.core.likelihood import Objective, slot_covariates
from plusdc_jax.core.params import Params

Slopes: TypeAlias = Callable[[Array, Tile], Array]
"""From a tile's scores, the derivative in them of what was maximised."""
Rows: TypeAlias = Callable[[Tile], Callable[[Array], Array]]
"""For a tile and a place, that row of each comparison's matrix over its slots, [M, B]."""


def inverse_information(
    objective: Objective, params: Params, slopes: Slopes
) -> Float[Array, "p p"]:
    """The covariance of centred u and of v, with zeros for what is not estimated."""

    def rows(tile: Tile) -> Callable[[Array], Array]:
        scores = objective.scores(params, tile)
        bend = jax.linearize(lambda scores: slopes(scores, tile), scores)[1]
        return lambda at: -bend(jnp.where(tile.places == at, 1, jnp.zeros_like(scores)))

    estimated = jnp.concatenate([objective.live, objective.free])
    both = estimated[:, None] & estimated[None]
    ridges = jnp.concatenate([jnp.full_like(params.u, objective.ridge), objective.ridge_v])
    information = jnp.where(both, _summed(objective, rows), 0)
    # No comparison sees a shift of all utilities. It is given a stiffness, then taken out again.
    shift = jnp.concatenate([objective.live, jnp.zeros_like(objective.free)]).astype(ridges.dtype)
    shift = jnp.outer(shift, shift) / shift.sum()
    stiffness = jnp.diag(information) @ jnp.diag(shift)
    information += stiffness * shift + jnp.diag(jnp.where(estimated, ridges, 1))
    return jnp.where(both, _inverse(information), 0) - shift / (stiffness + objective.ridge)


def sandwich(objective: Objective, params: Params, slopes: Slopes, inverse: Array) -> Array:
    """The variances of u and v, with each comparison as a unit."""

    def rows(tile: Tile) -> Callable[[Array], Array]:
        gradient = slopes(objective.scores(params, tile), tile)
        return lambda at: gradient[at][None] * gradient

    return (inverse @ _summed(objective, rows) * inverse).sum(1)


def sandwich_of_v(objective: Objective, params: Params, slopes: Slopes, columns: Params) -> Array:
    """With no n × n matrix. `columns` are those of the inverse information that belong to v."""

    def add(total: Array, tile: Tile) -> Array:
        gradient = slopes(objective.scores(params, tile), tile)
        moves = jax.vmap(objective.scores, (0, None))(columns, tile)
        return total + jnp.square((moves * gradient[None]).sum(1)).sum(1)

    return fold_tiles(add, jnp.zeros_like(params.v), objective.edges)


def _inverse(matrix: Array, block: int = 64) -> Array:
    """Of a positive definite matrix, by Gauss–Jordan elimination in blocks.

    LAPACK's own threads spin while a study's threads hold the cores, and take many times as long.
    """
    size = len(matrix)
    if size == 1:
        return 1 / matrix
    block = block if size > block else 1
    spare = jnp.arange(size + -size % block) >= size
    matrix = jnp.pad(matrix, (0, -size % block)) + jnp.diag(spare).astype(matrix.dtype)

    def eliminate(count: Array, matrix: Array) -> Array:
        at = count * block
        rows, columns = (lax.dynamic_slice_in_dim(matrix, at, block, axis) for axis in (0, 1))
        pivot = _inverse(lax.dynamic_slice_in_dim(rows, at, block, 1))
        rows = lax.dynamic_update_slice_in_dim(pivot @ rows, pivot, at, 1)
        matrix = lax.dynamic_update_slice_in_dim(matrix, jnp.zeros_like(columns), at, 1)
        return lax.dynamic_update_slice_in_dim(matrix - columns @ rows, rows, at, 0)

    return lax.fori_loop(0, len(matrix) // block, eliminate, matrix)[:size, :size]


def _summed(objective: Objective, rows: Rows) -> Array:
    """The comparisons' matrices over their slots, as one over u and v."""
    n, d = objective.edges.n_items, objective.edges.n_covariates

    def add_tile(blocks: tuple[Array, ...], tile: Tile) -> tuple[Array, ...]:
        row_at, x = rows(tile), slot_covariates(tile)

        def add_place(at: Array, blocks: tuple[Array, ...]) -> tuple[Array, ...]:
            (uu, uv, vv), row, own = blocks, row_at(at), tile.items[at]
            real = (own >= 0)[None] & (tile.items >= 0)
            along = (row[None] * x).sum(1).T
            uu = scatter(uu, jnp.where(real, n * own[None] + tile.items, -1), row)
            return uu, scatter(uv, own, along) if d else uv, vv + x[:, at] @ along

        return lax.fori_loop(jnp.int32(0), jnp.int32(len(tile.items)), add_place, blocks)

    empty = tuple(jnp.zeros(shape, objective.dtype) for shape in (n * n, (n, d), (d, d)))
    uu, uv, vv = fold_tiles(add_tile, empty, objective.edges)
    return jnp.block([[uu.reshape(n, n), uv], [uv.T, vv]])
