"""The default solver: sweeps of one MM step and one Newton step, with Anderson extrapolation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.core import rowwise, steps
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


class State(NamedTuple):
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


class Totals(NamedTuple):
    """All that a sweep needs to know of the data, apart from its pass."""

    wins: Array
    losses: Array
    spread: Array


def accelerated(
    objective: PlainObjective, wins: Array, tol: Array, max_iterations: Array
) -> tuple[Point, Array, Array]:
    """Climb from `objective.start`; return the last point, the sweeps and whether `tol` was met.

    Both steps of a sweep come from one pass over the data. A step that would lower the objective
    is replaced by the plain sweep, and that is shortened until it climbs. The loop holds a single
    call of the likelihood, because each call adds to the time that compilation takes.
    """
    if objective.edges.well_linked:
        max_iterations = jnp.minimum(max_iterations, PATIENCE)
    spread, rows = steps.covariate_spread(objective), rowwise.rows_of(objective)
    sweeps = Sweeps(objective, Totals(wins, objective.losses(), spread), tol, max_iterations)

    def sweep(state: State, curve: Curvature) -> State:
        at, step = state.point, sweeps.extrapolated(state, curve)
        if not objective.edges.well_linked:
            slow = (state.sweeps >= PATIENCE) & (state.rejections == 0)
            joint, _ = solved(objective, at.params, at.gradient, wins, curve, 1e-3, enabled=slow)
            step = choose(slow, joint, step)
        step, params, rough = sweeps.tried(state, curve, step)
        return sweeps.after(state, curve, step, *rowwise.evaluate(objective, rows, params, rough))

    def with_fresh_hessian(state: State) -> State:
        sampled = (state.sweeps < 0) & objective.is_linear & is_sampled(objective.edges)
        curve = steps.curvature(objective, state.point.params, wins, spread, sampled)
        return lax.while_loop(
            lambda state: sweeps.running(state) & is_fresh(state, sampled),
            lambda state: sweep(state, curve),
            state._replace(drift=jnp.zeros_like(state.drift)),
        )

    state = lax.while_loop(sweeps.running, with_fresh_hessian, sweeps.first())
    return state.point, state.sweeps, state.done


def is_fresh(state: State, sampled: ArrayLike) -> Array:
    """Of the Hessian. A sample may miss a rare covariate, so it lasts only until a step fails."""
    return (state.drift < 1) & ~(sampled & (state.rejections > 0))


class Sweeps:
    """What happens between the passes, whoever makes those. It reads none of the data."""

    def __init__(
        self, objective: PlainObjective, totals: Totals, tol: Array, max_iterations: Array
    ) -> None:
        self.objective, self.totals = objective, totals
        self.tol, self.max_iterations = tol, max_iterations
        won, lost = totals.wins + objective.ridge, totals.losses + objective.ridge
        self.counts = won * lost / jnp.where(won + lost > 0, won + lost, 1)

    def first(self) -> State:
        """The first pass takes a step of zero, which evaluates the start."""
        objective = self.objective
        start = Params(objective.centre(objective.start.u), objective.start.v)
        zero, nothing = jnp.zeros((), objective.dtype), Params(*map(jnp.zeros_like, start))
        return State(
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

    def running(self, state: State) -> Array:
        alive = jnp.isfinite(state.point.value) & (state.rejections < 40) & (state.idle < 30)
        return ~state.done & alive & (state.sweeps < self.max_iterations)

    def extrapolated(self, state: State, curve: Curvature) -> Params:
        return anderson.extrapolate(state.history, state.residual, self.counts, curve)

    def tried(self, state: State, curve: Curvature, step: Params) -> tuple[Params, Params, Array]:
        """Given a proposal: the step to try, where it leads, and whether a rough pass will do."""
        step = steps.bounded(step, state.point.params, curve)
        retry = state.rejections > jnp.where(state.sweeps > PATIENCE, 0, 1)
        step = choose(retry, steps.scaled(state.step, steps.SHRINK), step)
        step = choose(_doubted(state), Params(*map(jnp.zeros_like, step)), step)
        far = state.rough & ~_doubted(state) & (_plain_length(state.residual, curve) > _ROUGH_STEP)
        early = state.sweeps + 1 < jnp.minimum(_ROUGH_SWEEPS, self.max_iterations)
        params = steps.moved(self.objective, state.point.params, step)
        return step, params, early & (far | (state.sweeps < 0))

    def after(
        self, state: State, curve: Curvature, step: Params, trial: Point, is_rough: Array
    ) -> State:
        objective, (wins, losses, _), counts, tol = (
            self.objective,
            self.totals,
            self.counts,
            self.tol,
        )
        noise = 4 * jnp.finfo(objective.dtype).eps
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
        return State(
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


def _doubted(state: State) -> Array:
    """After a step from a rough point fails, a step of zero evaluates that point exactly."""
    return state.rough & (state.rejections > 0)


def _plain_length(residual: Params, curve: Curvature) -> Array:
    return steps.length(Params(residual.u, steps.newton_step(curve, residual.v)), curve)


def _finite(array: Array) -> Array:
    return jnp.where(jnp.isfinite(array), array, 0)


def _drift(
    objective: PlainObjective, step: Params, trial: Point, state: State, wins: Array
) -> Array:
    """The share of the Hessian's life that a step took, from the change in the gradient."""
    bend = steps.dot(step, state.point.gradient) - steps.dot(step, trial.gradient)
    stale = _STALE_LINEAR if objective.is_linear else _STALE_OTHER
    drift = jnp.sqrt(jnp.abs(bend) / wins.sum()) / stale
    return drift + jnp.where(state.sweeps >= PATIENCE, 1, 0.02).astype(drift.dtype)
