"""Random rankings: sort the scores after adding Gumbel noise."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from plusdc_jax.core.compiling import jit
from plusdc_jax.core.edges import Edges, Tile
from plusdc_jax.core.likelihood import Objective, Params, ScoreFunction, linear

# Up to this size, counting pairwise comparisons is faster than sorting.
_COUNTED = 24


def sample_orders(key: PRNGKeyArray, scores: Float[Array, "M B"], real: Array) -> Int[Array, "M B"]:
    """For each column, its slots in a random Plackett–Luce order, with the padding last."""
    scores = jnp.where(real, scores, -jnp.inf)
    noise = jax.random.gumbel(key, scores.shape, jnp.float32).astype(scores.dtype)
    noisy = jnp.where(real, scores - scores.max(0, keepdims=True) + noise, -jnp.inf)
    size = len(scores)
    if size > _COUNTED:
        return jnp.argsort(-noisy, axis=0).astype(jnp.int32)
    slot = jnp.arange(size, dtype=jnp.int32)[:, None]
    places = sum(
        jnp.where(slot > j, noisy[j, None] >= noisy, noisy[j, None] > noisy).astype(jnp.int32)
        for j in range(size)
    )
    assert isinstance(places, jax.Array)
    return jnp.asarray(
        sum(jnp.where(places[j, None] == slot, jnp.int32(j), 0) for j in range(size))
    )


def reorder(tile: Tile, order: Int[Array, "M B"]) -> Tile:
    def take(array: Array) -> Array:
        return jnp.take_along_axis(array, order, 0, mode="promise_in_bounds")

    return tile.replace(items=take(tile.items), covariates=jax.vmap(take)(tile.covariates))


@jit("score")
def sample(key: PRNGKeyArray, params: Params, edges: Edges, score: ScoreFunction = linear) -> Edges:
    """The same comparisons with new outcomes, drawn from the model.

    Weights, the number of ranked items and the places that are tied stay as they are.
    """
    objective = Objective(edges, params, score)

    def draw(inputs: tuple[PRNGKeyArray, Tile, Tile]) -> Tile:
        key, tile, prepared = inputs
        scores = objective.scores(objective.start, prepared)
        return reorder(tile, sample_orders(key, scores, tile.items >= 0))

    keys = jax.random.split(key, len(edges.buckets))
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
    scores = jnp.asarray(params.u)[items]
    if covariates is not None:
        scores += jax.vmap(jax.vmap(functools.partial(score, params.v)))(covariates)
    order = sample_orders(key, scores.T, items.T >= 0).T
    if covariates is not None:
        covariates = jnp.take_along_axis(covariates, order[:, :, None], 1)
    return jnp.take_along_axis(items, order, 1), covariates
