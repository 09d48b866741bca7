"""Algorithm 1 of the paper: maximise over u, then over v, until the likelihood stops rising."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from plusdc_jax.core import steps
from plusdc_jax.core.edges import Tile, fold_tiles
from plusdc_jax.core.likelihood import PlainObjective, Point
from plusdc_jax.core.params import Params

_INNER_LIMIT = 200


def alternating(
    objective: PlainObjective, wins: Array, tol: Array, max_iterations: Array
) -> tuple[Point, Array, Array]:
    """Climb from `objective.start`; return the last point, the rounds and whether `tol` was met.

    `tol` is the paper's ε: the gain in log-likelihood a comparison at which a round is the last.
    """
    start = Params(objective.centre(objective.start.u), objective.start.v)
    nothing = Params(*map(jnp.zeros_like, start))
    spread = steps.covariate_spread(objective)
    # Gains are quadratic in the step, so inner steps this short add nothing that ε could see.
    inner_tol = jnp.maximum(jnp.sqrt(tol) / 100, 20 * jnp.finfo(objective.dtype).eps)

    def count(total: Array, tile: Tile) -> Array:
        return total + jnp.where(tile.stages > 0, tile.weights, 0).sum()

    comparisons = fold_tiles(count, jnp.zeros((), objective.dtype), objective.edges)

    def in_u(point: Point) -> tuple[Params, Array]:
        step = steps.mm_step(objective, wins, point)
        return nothing._replace(u=step), jnp.abs(step).max()

    def in_v(point: Point) -> tuple[Params, Array]:
        curve = steps.curvature(objective, point.params, wins, spread)
        step = nothing._replace(v=steps.newton_step(curve, point.gradient.v))
        return steps.bounded(step, point.params, curve), steps.length(step, curve)

    def maximise(point: Point, propose: Callable[[Point], tuple[Params, Array]]) -> Point:
        def iterate(state: tuple[Point, Array, Array]) -> tuple[Point, Array, Array]:
            point, count, _ = state
            step, size = propose(point)
            more = (size > inner_tol) & (count < _INNER_LIMIT)
            return steps.backtrack(objective, wins, point, step), count + 1, more

        return lax.while_loop(lambda s: s[2], iterate, (point, jnp.int32(1), jnp.array(True)))[0]

    def one_round(state: tuple[Point, Array, Array]) -> tuple[Point, Array, Array]:
        old, rounds, _ = state
        new = maximise(old, in_u)
        new = maximise(new, in_v) if start.v.size else new
        return new, rounds + 1, _gain(old, new) <= tol * comparisons

    def running(state: tuple[Point, Array, Array]) -> Array:
        return ~state[2] & (state[1] < max_iterations) & jnp.isfinite(state[0].value)

    state = (objective.evaluate(start), jnp.int32(0), jnp.array(False))
    return lax.while_loop(running, one_round, state)


def _gain(old: Point, new: Point) -> Array:
    """The rise in the objective; by the trapezoid rule where a difference would be all rounding."""
    step = Params(new.params.u - old.params.u, new.params.v - old.params.v)
    trapezoid = (steps.dot(step, old.gradient) + steps.dot(step, new.gradient)) / 2
    difference = new.value - old.value
    return jnp.where(difference > steps.rounding(old.value), difference, trapezoid)
