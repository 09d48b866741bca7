"""Leaving a point that has no slope and yet is no maximum, as zeros are for a product."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from plusdc_jax.core import steps
from plusdc_jax.core.likelihood import PlainObjective, Point
from plusdc_jax.core.params import Params

Climb = Callable[[PlainObjective, Array, Array, Array], tuple[Point, Array, Array]]

_DIRECTIONS, _LENGTHS = 4, 9
_FLAT = 1e-7
"""An eigenvalue of the scaled information below this does not prove a maximum."""


def leaving_saddles(climb: Climb) -> Climb:
    """The same solver, started again for as long as a point near its end is higher."""

    def solver(
        objective: PlainObjective, wins: Array, tol: Array, max_iterations: Array
    ) -> tuple[Point, Array, Array]:
        def again(state: tuple[Params, Point, Array, Array, Array]) -> tuple:
            start, _, used, _, _ = state
            restarted = objective.anchored(start, objective.damping)
            point, taken, done = climb(restarted, wins, tol, max_iterations - used)
            directions, doubtful = _unproved_directions(objective, point.params)
            start, higher = probe(objective, point, directions, done & doubtful)
            used += taken + higher.astype(taken.dtype)
            return start, point, used, done & ~higher, higher & (used < max_iterations)

        start, zero = objective.start, jnp.zeros((), objective.dtype)
        state = (start, Point(start, zero, start), jnp.int32(0), jnp.array(False), jnp.array(True))
        return lax.while_loop(lambda state: state[4], again, state)[1:4]

    return solver


def _mixtures(v: Float[Array, " p"]) -> Float[Array, "k p"]:
    """A few fixed directions with no special relation to the parameters."""
    return jnp.asarray(np.random.default_rng(0).normal(size=(_DIRECTIONS, v.size)), v.dtype)


def probe(
    objective: PlainObjective, point: Point, directions: Float[Array, "k p"], enabled: Array
) -> tuple[Params, Bool[Array, ""]]:
    """The highest point at several distances each way along these, and whether it is a gain.

    A gain that the slope explains is none: a solver has its own rule for when that is small enough.
    """
    u, v = point.params
    noise = 1e3 * steps.rounding(point.value)

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, best, height = state
        way, power = jnp.divmod(count, jnp.int32(_LENGTHS))
        sign = (1 - 2 * (way % 2)).astype(v.dtype)
        step = sign * 8.0 ** -power.astype(v.dtype) * directions[way // 2]
        value = objective.evaluate(Params(u, v + step)).value
        unexplained = value - point.value > noise + 2 * jnp.abs(point.gradient.v @ step)
        better = unexplained & (value > height)
        return count + 1, jnp.where(better, v + step, best), jnp.where(better, value, height)

    tries = jnp.where(enabled, jnp.int32(2 * len(directions) * _LENGTHS), 0)
    _, best, height = lax.while_loop(
        lambda s: s[0] < tries, attempt, (jnp.int32(0), v, point.value)
    )
    return Params(u, best), height > point.value


def _unproved_directions(
    objective: PlainObjective, params: Params
) -> tuple[Float[Array, "k p"], Bool[Array, ""]]:
    """The direction that bends up most, and mixtures of all that do not bend down; if any."""
    free = objective.free
    information = -steps.hessian_in_v(objective, params)
    diagonal = jnp.abs(jnp.diag(information))
    units = jnp.fmin(jnp.sqrt(objective.wins().sum() / diagonal), 1 + jnp.abs(params.v))
    scaled = information * units[:, None] * units[None] / objective.wins().sum()
    scaled = jnp.where(free[:, None] & free[None], scaled, jnp.eye(free.size, dtype=units.dtype))
    values, vectors = jnp.linalg.eigh(scaled)
    doubtful = values < _FLAT
    mixed = jnp.where(doubtful[None], _mixtures(params.v), 0).at[0].set(0).at[0, 0].set(1)
    return jnp.where(free[None], mixed @ vectors.T * units[None], 0), doubtful.any()
