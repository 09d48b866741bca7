"""The leading term of the bias of v, by the expansion of Cox and Snell (1968).

With Σ the inverse information, and g and H one comparison's gradient and Hessian, the bias is

    Σ · sum over comparisons of (H Σ g + ½ ∇ tr(H Σ)).

A comparison sees Σ only as the covariance of its own scores. That is taken to be the exact part
which comes through v, plus a variance of 1 / information for each utility, independently: the
covariance of two utilities is smaller by a factor of about the comparisons that an item has.
A ridge adds the gradient of its penalty to the sum.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from plusdc_jax.core.edges import Tile, fold_tiles, gather, scatter
from plusdc_jax.core.likelihood import Objective, slot_covariates
from plusdc_jax.core.params import Params
from plusdc_jax.core.ranking import ranking_terms


def bias_of_v(objective: Objective, params: Params, columns: Params) -> Float[Array, " d"]:
    """For a linear score at its maximum. `columns` are those of Σ that belong to v."""
    if not params.v.size:
        return params.v
    information = _information_diagonal(objective, params) + objective.ridge
    n = jnp.asarray(objective.n_live, objective.dtype)
    deviation = jnp.sqrt((n - 1) / n / jnp.where(information > 0, information, jnp.inf))
    # Rows z with sum(z zᵀ) equal to the part of the covariance that comes through v.
    held = jnp.diag(~objective.free).astype(objective.dtype)
    whiten = jnp.linalg.inv(jnp.linalg.cholesky(columns.v + held))
    through_v = Params(whiten @ columns.u, whiten @ columns.v)

    def add(total: Params, tile: Tile) -> Params:
        scores, slopes = objective.scores(params, tile), _slopes(objective, tile)
        gradient = slopes(scores) / jnp.where(tile.weights > 0, tile.weights, 1)[None]
        own = gather(deviation, tile.items)
        size = len(tile.items)

        def add_direction(index: Array, push: Array) -> Array:
            row = jax.tree.map(lambda rows: rows[jnp.maximum(index - size, 0)], through_v)
            z = jnp.where(tile.places == index, own, 0)
            z = jnp.where(index < size, z, objective.scores(row, tile))
            first, second = jax.jvp(lambda s: jax.jvp(slopes, (s,), (z,))[1], (scores,), (z,))
            return push + first * (gradient * z).sum(0, keepdims=True) + second / 2

        count = jnp.int32(size + params.v.size)
        push = lax.fori_loop(jnp.int32(0), count, add_direction, jnp.zeros_like(scores))
        in_v = jnp.tensordot(slot_covariates(tile), push, 2)
        return Params(scatter(total.u, tile.items, push), total.v + in_v)

    shrinkage = Params(-objective.ridge * params.u, -objective.ridge_v * params.v)
    total = fold_tiles(add, shrinkage, objective.edges)
    return columns.u @ total.u + columns.v @ total.v


def _slopes(objective: Objective, tile: Tile) -> Callable[[Array], Array]:
    return lambda scores: ranking_terms(scores, tile, objective.edges.ties).slopes


def _information_diagonal(objective: Objective, params: Params) -> Float[Array, " n"]:
    def add(total: Array, tile: Tile) -> Array:
        scores = objective.scores(params, tile)
        bend = jax.linearize(_slopes(objective, tile), scores)[1]

        def add_place(place: Array, total: Array) -> Array:
            unit = jnp.broadcast_to(tile.places == place, scores.shape).astype(scores.dtype)
            return scatter(total, tile.items[place], -bend(unit)[place])

        return lax.fori_loop(jnp.int32(0), jnp.int32(len(scores)), add_place, total)

    return fold_tiles(add, jnp.zeros_like(params.u), objective.edges)
