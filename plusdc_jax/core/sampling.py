"""Random rankings: sort the scores after adding Gumbel noise."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from plusdc_jax.core.assertions import assert_edges, assert_rankings
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.edges import Edges, Tile, gather
from plusdc_jax.core.keys import pinned
from plusdc_jax.core.likelihood import PlainObjective, ScoreFunction, linear
from plusdc_jax.core.params import Params

# Up to this size, counting pairwise comparisons is faster than sorting.
_COUNTED = 24


def gumbel(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """What `jax.random.gumbel` draws in float32 by default, which several options would change."""
    mantissa = (jax.random.bits(key, shape, jnp.uint32) >> 9).astype(jnp.float32)
    return -jnp.log(-jnp.log(jnp.maximum(mantissa * 2.0**-23, jnp.finfo(jnp.float32).tiny)))


def sample_orders(key: PRNGKeyArray, scores: Float[Array, "M B"], real: Array) -> Int[Array, "M B"]:
    """For each column, its slots in a random Plackett–Luce order, with the padding last."""
    return noisy_orders(gumbel(key, scores.shape), scores, real)


def noisy_orders(noise: Array, scores: Float[Array, "M B"], real: Array) -> Int[Array, "M B"]:
    """For each column, its slots by falling score plus noise, with the padding last."""
    scores, noise = jnp.where(real, scores, -jnp.inf), noise.astype(scores.dtype)
    noisy = jnp.where(real, scores - scores.max(0, keepdims=True) + noise, -jnp.inf)
    size = len(scores)
    if size > _COUNTED:
        return jnp.argsort(-noisy, axis=0).astype(jnp.int32)
    slot = jnp.arange(size, dtype=jnp.int32)[:, None]

    # As loops, or XLA would count again for each number that the order then moves.
    def count(j: Array, places: Array) -> Array:
        other = noisy[j][None]
        return places + jnp.where(slot > j, other >= noisy, other > noisy).astype(jnp.int32)

    def invert(j: Array, order: Array) -> Array:
        return jnp.where(places[j][None] == slot, j, order)

    first, last, blank = jnp.int32(0), jnp.int32(size), jnp.zeros(scores.shape, jnp.int32)
    places = jax.lax.fori_loop(first, last, count, blank)
    return jax.lax.fori_loop(first, last, invert, blank)


def reorder(tile: Tile, order: Int[Array, "M B"]) -> Tile:
    items, covariates = reordered(tile.items, tile.covariates, order)
    return tile.replace(items=items, covariates=covariates)


def reordered(items: Array, x: Array, order: Int[Array, "M B"]) -> tuple[Array, Array]:
    # With one index a number, a gather takes a third of the time of `take_along_axis`.
    slots = order * order.shape[1] + jnp.arange(order.shape[1], dtype=jnp.int32)[None]
    starts = order.size * jnp.arange(len(x), dtype=jnp.int32)[:, None, None]
    if not 0 < x.size < 2**31:
        return gather(items.ravel(), slots), jnp.take_along_axis(x, order[None], 1)
    return gather(items.ravel(), slots), gather(x.ravel(), starts + slots[None])


@jit("score")
def sample(key: PRNGKeyArray, params: Params, edges: Edges, score: ScoreFunction = linear) -> Edges:
    """The same comparisons with new outcomes, drawn from the model.

    Weights, the number of ranked items and the places that are tied stay as they are.
    """
    assert_edges(edges)
    objective = PlainObjective(edges, params, score)

    def draw(inputs: tuple[PRNGKeyArray, Tile, Tile]) -> Tile:
        key, tile, prepared = inputs
        scores = objective.scores(objective.start, prepared)
        return reorder(tile, sample_orders(key, scores, tile.items >= 0))

    keys = jax.random.split(pinned(key), len(edges.buckets))
    buckets = tuple(
        jax.lax.map(draw, (jax.random.split(key, len(bucket.items)), bucket, prepared))
        for key, bucket, prepared in zip(keys, edges.buckets, objective.edges.buckets, strict=True)
    )
    return edges.replace(buckets=buckets)


@jit("score")
def sample_rankings(
    key: PRNGKeyArray,
    params: Params,
    items: Int[Array, "N M"],
    covariates: Float[Array, "N M d"] | None = None,
    score: ScoreFunction = linear,
) -> tuple[Int[Array, "N M"], Float[Array, "N M d"] | None]:
    """Put each row of `items` (-1 pads) and its covariates in a random order, best first.

    >>> params = Params(jnp.array([-50.0, 0.0, 50.0]), None)
    >>> sample_rankings(jax.random.key(0), params, jnp.array([[0, 1, 2], [0, 1, -1]]))[0].tolist()
    [[2, 1, 0], [1, 0, -1]]
    """
    assert_rankings(jnp.asarray(params.u), items, covariates)
    scores = jnp.asarray(params.u)[items]
    if covariates is not None:
        scores += jax.vmap(jax.vmap(functools.partial(score, params.v)))(covariates)
    order = sample_orders(pinned(key), scores.T, items.T >= 0).T
    if covariates is not None:
        covariates = jnp.take_along_axis(covariates, order[:, :, None], 1)
    return jnp.take_along_axis(items, order, 1), covariates
