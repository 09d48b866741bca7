"""The accelerated solver for scores that are not linear, where the objective need not be concave.

Each round maximises the objective less a penalty on v's distance from where the round began. The
penalty damps the Newton steps, as in Levenberg and Marquardt's method, and keeps a parameter that
hardly matters yet from flying off. Once the rounds gain next to nothing, an undamped one finds the
summit exactly. A score with spare parameters often has none, only a ridge that rises ever more
slowly: the undamped round then fails, and the point before it stands.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from plusdc_jax.core.edges import tile_at
from plusdc_jax.core.likelihood import PlainObjective, Point
from plusdc_jax.core.params import Params
from plusdc_jax.core.solvers.accelerated import PATIENCE, accelerated
from plusdc_jax.core.steps import choose

_DAMPING = (1e-1, 2.5e-2, 6e-3, 1.6e-3, 4e-4, 1e-4)
"""By round, as a share of the curvature; the last one stays."""
_SWEEPS = (10, 20, 30, 40, 50, 80)
_LEVEL = 1e-6
"""The gain in log-likelihood a choice below which a round has gained next to nothing."""


class _State(NamedTuple):
    point: Point
    sweeps: Array
    rounds: Array
    level: Array
    done: Array


def damped(
    objective: PlainObjective, wins: Array, tol: Array, max_iterations: Array
) -> tuple[Point, Array, Array]:
    """Climb from `objective.start`; return the last point, the sweeps and whether it finished."""
    total, last = wins.sum(), len(_DAMPING) - 1

    def one_round(state: _State) -> _State:
        old, stage = state.point, jnp.minimum(state.rounds, last)
        damping = jnp.where(state.level, 0, jnp.array(_DAMPING, total.dtype)[stage])
        allowed = jnp.where(state.level, PATIENCE + 20, jnp.array(_SWEEPS, jnp.int32)[stage])
        limit = jnp.minimum(allowed, max_iterations - state.sweeps)
        anchored = objective.anchored(
            old.params, damping * total * _squared_units(objective, old.params.v)
        )
        new, taken, reached = accelerated(anchored, wins, jnp.maximum(tol, damping), limit)
        new = new._replace(
            value=new.value + anchored.penalty(new.params) - objective.penalty(new.params)
        )

        whole = reached | (limit == allowed)
        small = new.value - old.value <= _LEVEL * total
        # An undamped round that fails after a real gain has left a plateau, so the climb goes on.
        on_ridge = state.level & ~reached & (new.value - old.value <= 100 * _LEVEL * total)
        return _State(
            point=choose(on_ridge, old, new),
            sweeps=state.sweeps + jnp.maximum(taken, 1),
            rounds=state.rounds + 1,
            level=~state.level & (stage == last) & small & whole,
            done=state.level & (reached | (on_ridge & whole)),
        )

    def running(state: _State) -> Array:
        return ~state.done & (state.sweeps < max_iterations) & jnp.isfinite(state.point.value)

    start = Point(
        objective.start, jnp.zeros_like(total), Params(*map(jnp.zeros_like, objective.start))
    )
    no = jnp.array(False)
    end = lax.while_loop(running, one_round, _State(start, jnp.int32(0), jnp.int32(0), no, no))
    return end.point, end.sweeps, end.done


def _squared_units(objective: PlainObjective, v: Array) -> Array:
    """How far a unit of each parameter moves a score, with a floor for those that do not yet."""
    tile = tile_at(objective.edges.buckets[0], 0)
    slopes = jax.jacfwd(objective.effects)(v, tile)
    slots = jnp.maximum((tile.items >= 0).astype(v.dtype).sum(), 1)
    return jnp.square(slopes - slopes[:1]).sum((0, 1)) / slots + 0.01 / (1 + jnp.abs(v)) ** 2
