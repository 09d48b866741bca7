"""The default solver: sweeps of one MM step and one Newton step, with Anderson extrapolation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from plusdc_jax.core import rough, steps
from plusdc_jax.core.edges import is_sampled
from plusdc_jax.core.information import solved
from plusdc_jax.core.likelihood import PlainObjective, Point
from plusdc_jax.core.params import Params
from plusdc_jax.core.solvers import anderson
from plusdc_jax.core.steps import Curvature, choose

PATIENCE = 100
"""Sweeps after which the graph counts as poorly connected, and joint Newton steps take over."""

# The Hessian in v costs several sweeps, and the extrapolation makes up for an old one. So it is
# kept until the scores have moved this far, or for 50 sweeps; a nonlinear score's ages faster.
_STALE_LINEAR, _STALE_OTHER = 4.0, 1.0

# Rough passes end once the plain step is this short, well above their noise, or after this many.
_ROUGH_STEP, _ROUGH_SWEEPS = 1e-5, 30


class _State(NamedTuple):
    point: Point
    residual: Params
    history: anderson.History
    step: Params
    """The last step tried, which backtracking shortens."""
    rejections: Array
    drift: Array
    reach: Array
    """The most by which a step has exceeded the change that it made in the plain step."""
    idle: Array
    """Joint Newton steps in a row that gained nothing."""
    rough: Array
    """Whether `point` came from a rough pass. No such point is final."""
    sweeps: Array
    done: Array


def accelerated(
    objective: PlainObjective, wins: Array, tol: Array, max_iterations: Array
) -> tuple[Point, Array, Array]:
    """Climb from `objective.start`; return the last point, the sweeps and whether `tol` was met.

    Both steps of a sweep come from one pass over the data. A step that would lower the objective
    is replaced by the plain sweep, and that is shortened until it climbs. The loop holds a single
    call of the likelihood, because each call adds to the time that compilation takes.
    """
    start = Params(objective.centre(objective.start.u), objective.start.v)
    spread = steps.covariate_spread(objective)
    losses = objective.losses()
    won, lost = wins + objective.ridge, losses + objective.ridge
    counts = won * lost / jnp.where(won + lost > 0, won + lost, 1)
    rough_pass = rough.RoughPass(objective) if rough.is_worthwhile(objective) else None
    noise = 4 * jnp.finfo(objective.dtype).eps

    def propose(state: _State, curve: Curvature) -> Params:
        point = state.point
        slow = (state.sweeps >= PATIENCE) & (state.rejections == 0)
        joint, _ = solved(
            objective, point.params, point.gradient, wins, curve, tol=1e-3, enabled=slow
        )
        step = choose(
            slow, joint, anderson.extrapolate(state.history, state.residual, counts, curve)
        )
        step = steps.bounded(step, point.params, curve)
        retry = state.rejections > jnp.where(state.sweeps > PATIENCE, 0, 1)
        step = choose(retry, steps.scaled(state.step, steps.SHRINK), step)
        return choose(_doubted(state), nothing, step)

    def evaluate(state: _State, curve: Curvature, params: Params) -> tuple[Point, Array]:
        if rough_pass is None:
            return objective.evaluate(params), jnp.array(False)
        far = state.rough & ~_doubted(state) & (_plain_length(state.residual, curve) > _ROUGH_STEP)
        early = state.sweeps + 1 < jnp.minimum(_ROUGH_SWEEPS, max_iterations)
        return rough_pass.evaluate(params, early & (far | (state.sweeps < 0)))

    def sweep(state: _State, curve: Curvature) -> _State:
        step = propose(state, curve)
        trial, is_rough = evaluate(state, curve, steps.moved(objective, state.point.params, step))
        residual = Params(steps.two_sided_step(objective, wins, losses, trial), trial.gradient.v)
        first = (state.sweeps < 0) | _doubted(state)
        accepted = first | steps.no_worse(trial, state.point, wins, state.rough)
        gained = accepted & ~steps.no_worse(state.point, trial, wins)

        drop = Params(state.residual.u - residual.u, state.residual.v - residual.v)
        step, drop = Params(*map(_finite, step)), Params(*map(_finite, drop))
        history = anderson.remember(state.history, step, drop, counts)
        history = history._replace(seen=jnp.where(accepted & ~first, history.seen, 0))

        # The distance left has two estimates: the extrapolated step, which may stall by chance,
        # and the plain step, scaled by how far such steps have been seen to fall short.
        size, plain = steps.length(step, curve), _plain_length(residual, curve)
        reach = jnp.fmax(state.reach, jnp.where(accepted, size / _plain_length(drop, curve), 0))
        informed = (state.history.seen > 0) & (state.rejections == 0)
        # The second drowns in rounding once several joint Newton steps have gained nothing.
        settled = (plain * reach <= tol) | (plain <= 25 * noise) | (state.idle >= 5)
        close = (size <= tol) & settled
        done = (informed & close) | (accepted & (plain <= noise))
        is_rough = jnp.where(accepted, is_rough, state.rough)
        return _State(
            point=choose(accepted, trial, state.point),
            residual=choose(accepted, residual, state.residual),
            history=history,
            step=step,
            rejections=jnp.where(accepted, 0, state.rejections + 1),
            drift=state.drift + jnp.where(accepted, _drift(objective, step, trial, state, wins), 0),
            reach=reach,
            idle=jnp.where(gained | (state.sweeps < PATIENCE), 0, state.idle + 1),
            rough=is_rough,
            sweeps=state.sweeps + 1,
            done=done & ~is_rough,
        )

    def running(state: _State) -> Array:
        alive = jnp.isfinite(state.point.value) & (state.rejections < 40) & (state.idle < 30)
        return ~state.done & alive & (state.sweeps < max_iterations)

    def with_fresh_hessian(state: _State) -> _State:
        # A sample may miss a rare covariate, so its Hessian lasts only until a step fails.
        sampled = (state.sweeps < 0) & objective.is_linear & is_sampled(objective.edges)
        curve = steps.curvature(objective, state.point.params, wins, spread, sampled)
        return lax.while_loop(
            lambda state: running(state) & (state.drift < 1) & ~(sampled & (state.rejections > 0)),
            lambda state: sweep(state, curve),
            state._replace(drift=zero),
        )

    # The first pass takes a step of zero, which evaluates the start.
    zero, nothing = jnp.zeros((), objective.dtype), Params(*map(jnp.zeros_like, start))
    state = _State(
        point=Point(start, zero, nothing),
        residual=nothing,
        history=anderson.empty(start),
        step=nothing,
        rejections=jnp.int32(0),
        drift=zero,
        reach=zero + 1,
        idle=jnp.int32(0),
        rough=jnp.array(False),
        sweeps=jnp.int32(-1),
        done=jnp.array(False),
    )
    state = lax.while_loop(running, with_fresh_hessian, state)
    return state.point, state.sweeps, state.done


def _doubted(state: _State) -> Array:
    """After a step from a rough point fails, a step of zero evaluates that point exactly."""
    return state.rough & (state.rejections > 0)


def _plain_length(residual: Params, curve: Curvature) -> Array:
    return steps.length(Params(residual.u, steps.newton_step(curve, residual.v)), curve)


def _finite(array: Array) -> Array:
    return jnp.where(jnp.isfinite(array), array, 0)


def _drift(
    objective: PlainObjective, step: Params, trial: Point, state: _State, wins: Array
) -> Array:
    """The share of the Hessian's life that a step took, from the change in the gradient."""
    bend = steps.dot(step, state.point.gradient) - steps.dot(step, trial.gradient)
    stale = _STALE_LINEAR if objective.is_linear else _STALE_OTHER
    drift = jnp.sqrt(jnp.abs(bend) / wins.sum()) / stale
    return drift + jnp.where(state.sweeps >= PATIENCE, 1, 0.02).astype(drift.dtype)
