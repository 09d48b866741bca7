"""Scores with many parameters: an optax step in v beside the MM step in u, stopped early."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from plusdc_jax.aliases import Optimizer, PyTree
from plusdc_jax.core import steps
from plusdc_jax.core.edges import Edges, Tile, map_tiles
from plusdc_jax.core.likelihood import Objective, Point, ScoreFunction
from plusdc_jax.core.params import Params
from plusdc_jax.core.solvers.saddles import mixtures, probe

STEPS_A_CHECK = 10
PATIENCE = 20
"""Checks in a row without a gain, after which training stops."""

# A gain counts if it is at least this share of the log-likelihood.
_GAIN = 1e-5


class Trained(NamedTuple):
    v: PyTree
    value: Float[Array, ""]
    """The best value of what was watched: the held-out log-likelihood, or else the objective."""
    steps: Array
    stopped: Array
    """Whether the gains ran out before the limit on steps."""


def hold_out(key: PRNGKeyArray, edges: Edges, share: float) -> tuple[Edges, Edges]:
    """Split the comparisons at random, by their weights, into a training and a held-out part."""
    kept, held = [], []
    for number, bucket in enumerate(edges.buckets):
        out = jax.random.bernoulli(
            jax.random.fold_in(key, number), float(share), bucket.weights.shape
        )
        kept.append(jnp.where(out, 0, bucket.weights))
        held.append(jnp.where(out, bucket.weights, 0))
    return edges.with_weights(kept), edges.with_weights(held)


def train(
    objective: Objective, held_out: Objective | None, optimizer: Optimizer, max_steps: ArrayLike
) -> Trained:
    """Climb from `objective.start`, and return the v that was best on the held-out comparisons."""
    import optax  # A fifth of a second to import, which linear fits need not pay.

    optimizer = optax.with_extra_args_support(optimizer)
    wins = objective.wins()
    total = wins.sum()

    def loss(point: Point) -> tuple[Array, PyTree]:
        return -point.value / total, objective.unflatten(-point.gradient.v / total)

    def step(_: Array, state: tuple[Params, PyTree]) -> tuple[Params, PyTree]:
        params, memory = state
        point = objective.evaluate(params)
        value, gradient = loss(point)

        @jax.custom_vjp
        def for_line_search(v: PyTree) -> Array:
            return loss_at(v)[0]

        def loss_at(v: PyTree) -> tuple[Array, PyTree]:
            return loss(objective.evaluate(Params(params.u, ravel_pytree(v)[0])))

        for_line_search.defvjp(loss_at, lambda slope, c: (jax.tree.map(lambda a: c * a, slope),))
        v = objective.unflatten(params.v)
        change, memory = optimizer.update(
            gradient, memory, v, value=value, grad=gradient, value_fn=for_line_search
        )
        in_v = jnp.where(objective.free, ravel_pytree(change)[0], 0)
        in_u = jnp.clip(steps.mm_step(objective, wins, point), -1, 1)
        return steps.moved(objective, params, Params(in_u, in_v)), memory

    def check(state: tuple[tuple[Params, PyTree], Trained, Array]) -> tuple:
        current, best, idle = state
        params, memory = lax.fori_loop(0, STEPS_A_CHECK, step, current)
        # Parameters that have no slope even after the first steps may sit on a saddle.
        point = objective.evaluate(params)
        stuck = objective.free & (point.gradient.v == 0)
        directions = jnp.where(stuck[None], mixtures(params.v) * (1 + jnp.abs(params.v))[None], 0)
        current = probe(objective, point, directions, stuck.any() & (best.steps == 0))[0], memory
        value = (held_out or objective).evaluate(current[0]).value
        idle = jnp.where(value - best.value > _GAIN * jnp.abs(value), 0, idle + 1)
        v, value = steps.choose(value > best.value, (current[0].v, value), (best.v, best.value))
        return current, Trained(v, value, best.steps + STEPS_A_CHECK, idle >= PATIENCE), idle

    start = objective.start
    worst = jnp.array(-jnp.inf, objective.dtype)
    best = Trained(jnp.full_like(start.v, jnp.nan), worst, jnp.int32(0), jnp.array(False))
    state = ((start, optimizer.init(objective.unflatten(start.v))), best, jnp.int32(0))
    best = lax.while_loop(lambda s: ~s[1].stopped & (s[1].steps < max_steps), check, state)[1]
    return best._replace(v=objective.unflatten(best.v))


def with_effects(edges: Edges, params: Params, score: ScoreFunction) -> Edges:
    """The same edges, with the score function's value as their one covariate."""
    objective = Objective(edges, params, score)

    def replace(tile: Tile) -> Tile:
        return tile.replace(covariates=objective.effects(objective.start.v, tile)[None])

    return objective.edges.replace(buckets=map_tiles(replace, objective.edges))
