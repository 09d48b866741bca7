"""Random rankings: sort the scores after adding Gumbel noise."""

import functools

import jax
import jax.numpy as jnp
from jax.extend.random import define_prng_impl, threefry_prng_impl
from jaxtyping import Array, Float, Int, PRNGKeyArray

from plusdc_jax.core.assertions import assert_edges, assert_rankings
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.edges import Edges, Tile
from plusdc_jax.core.likelihood import Objective, ScoreFunction, linear
from plusdc_jax.core.params import Params

# Up to this size, counting pairwise comparisons is faster than sorting.
_COUNTED = 24

# JAX reads this option when it lowers a program. Inside a caller's `jit` that is after our
# functions have returned, so the generator has to carry the option with it.
_partitionable = jax.threefry_partitionable(True)
_THREEFRY = define_prng_impl(
    key_shape=threefry_prng_impl.key_shape,
    seed=threefry_prng_impl.seed,
    split=_partitionable(threefry_prng_impl.split),
    random_bits=_partitionable(threefry_prng_impl.random_bits),
    fold_in=threefry_prng_impl.fold_in,
    name="plusdc_threefry2x32",
    tag="plusdc_fry",
)


def _pinned(key: PRNGKeyArray) -> PRNGKeyArray:
    """A Threefry key, typed or raw, as one that draws the same under all of JAX's options."""
    if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        if jax.random.key_impl(key) != "threefry2x32":
            return key
        key = jax.random.key_data(key)
    return jax.random.wrap_key_data(key, impl=_THREEFRY) if key.shape == (2,) else key


def _gumbel(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """What `jax.random.gumbel` draws in float32 by default, which several options would change."""
    mantissa = (jax.random.bits(key, shape, jnp.uint32) >> 9).astype(jnp.float32)
    return -jnp.log(-jnp.log(jnp.maximum(mantissa * 2.0**-23, jnp.finfo(jnp.float32).tiny)))


def sample_orders(key: PRNGKeyArray, scores: Float[Array, "M B"], real: Array) -> Int[Array, "M B"]:
    """For each column, its slots in a random Plackett–Luce order, with the padding last."""
    scores = jnp.where(real, scores, -jnp.inf)
    noise = _gumbel(key, scores.shape).astype(scores.dtype)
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
    assert_edges(edges)
    objective = Objective(edges, params, score)

    def draw(inputs: tuple[PRNGKeyArray, Tile, Tile]) -> Tile:
        key, tile, prepared = inputs
        scores = objective.scores(objective.start, prepared)
        return reorder(tile, sample_orders(key, scores, tile.items >= 0))

    keys = jax.random.split(_pinned(key), len(edges.buckets))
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
    order = sample_orders(_pinned(key), scores.T, items.T >= 0).T
    if covariates is not None:
        covariates = jnp.take_along_axis(covariates, order[:, :, None], 1)
    return jnp.take_along_axis(items, order, 1), covariates
