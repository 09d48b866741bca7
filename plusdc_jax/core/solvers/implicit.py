"""The mode of a whole model on the device, as a differentiable function of its data."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.arrays import Array
from plusdc_jax.core.compiling import own_rules
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.solvers import deviations
from plusdc_jax.core.solvers.learning import trained_maximum
from plusdc_jax.core.solvers.newton import Mode, best_of, is_unique, made_concave, newton, unstuck
from plusdc_jax.core.solvers.training import Trainer
from plusdc_jax.core.status import Status
from plusdc_jax.core.systems import preconditioner, solved


class Limits(NamedTuple):
    tol: Array = 0.0
    """Zero stands for 1e-7, or in float32 for 1e-4."""
    max_iterations: Array = 1000

    def of(self, dtype: jnp.dtype) -> tuple[Array, Array]:
        tol = jnp.where(self.tol > 0, self.tol, 1e-7 if dtype == jnp.float64 else 1e-4)
        return tol.astype(dtype), self.max_iterations


class Found(NamedTuple):
    unknowns: Array
    sds: Array
    """Those that were estimated."""
    log_likelihood: Array
    status: Array
    iterations: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def maximum(model: Composition, starts: Array, limits: Limits, names: tuple[str, ...]) -> Found:
    """From the best of the starts of v, with the sds of these names estimated."""
    posterior = model.posterior()
    starts = jnp.pad(starts, ((0, 0), (posterior.size - starts.shape[1], 0)))
    start = unstuck(posterior, starts[0])
    if len(starts) > 1:
        tol, limit = limits.of(starts.dtype)
        modes = lax.map(lambda v: newton(posterior, unstuck(posterior, v), tol, limit), starts)
        start = modes.unknowns[best_of(posterior, modes)]
    return _found(names, *_climb(names, limits, model, start))


@functools.partial(jax.custom_jvp, nondiff_argnums=(4, 5))
def trained(
    model: Composition,
    starts: Array,
    limits: Limits,
    held: Array,
    names: tuple[str, ...],
    trainer: Trainer,
) -> Found:
    """The same for a score with an optimiser."""
    climb = functools.partial(_climb, names, limits)
    return _found(names, *trained_maximum(model, model, starts, held, trainer, climb, bool(names)))


@trained.defjvp
def _trained_jvp(*_: object) -> tuple[Found, Found]:
    raise TypeError(
        "a score that is trained reaches no maximum, so solve() has no derivative. Fit it without "
        "an optimiser, or differentiate log_likelihood at the solution"
    )


def _climb(
    names: tuple[str, ...], limits: Limits, model: Composition, start: Array
) -> tuple[Composition, Mode]:
    """With `runs_off` for any kind of failure to have a unique maximum."""
    posterior, rounds, ending = model.posterior(), 0, deviations.Ending.SETTLED
    if names:
        start, sds, _, _, rounds, ending = deviations.estimate_deviations(
            posterior, model.ridges, model.components, names, start
        )
        model = model.with_sds(names, sds)
        posterior = posterior.replace(prior=model.prior)
    mode = newton(posterior, start, *limits.of(start.dtype), wary=True)
    return model, mode._replace(
        iterations=mode.iterations + rounds,
        converged=mode.converged & (ending == deviations.Ending.SETTLED),
        runs_off=mode.runs_off | (ending > 1) | ~is_unique(posterior.at(mode.unknowns)),
    )


def _found(names: tuple[str, ...], model: Composition, mode: Mode) -> Found:
    sds = [each.sd for each in model.components if each.name in names]
    faulty = ~jnp.isfinite(mode.log_likelihood) & model.weights.any() | (model.weights < 0).any()
    status = jnp.select(
        [faulty, mode.runs_off, ~mode.converged],
        [jnp.int32(each) for each in (Status.NOT_FINITE, Status.NO_MLE, Status.MAX_ITERATIONS)],
        jnp.int32(Status.CONVERGED),
    )
    scales, iterations = jnp.array(sds, mode.unknowns.dtype), mode.iterations.astype(jnp.int32)
    return Found(mode.unknowns, scales, mode.log_likelihood, status, iterations)


@maximum.defjvp
def _maximum_jvp(names: tuple[str, ...], primals: tuple, tangents: tuple) -> tuple[Found, Found]:
    """The gradient in the unknowns stays zero, and so do the slopes in the estimated sds."""
    with own_rules():
        found = maximum(*primals, names)
        (model, *_), (change, *_), sds = primals, tangents, found.sds
        point = made_concave(model.with_sds(names, sds).posterior().at(found.unknowns))[0]
        allowed, guess = point.posterior.allowed, preconditioner(point)

        def divide(_: object, target: Array) -> Array:
            x, reached = solved(point, target, jnp.finfo(sds.dtype).eps ** 0.65, guess)
            return jnp.where(reached, x, jnp.nan)

        def shift(change: Composition, in_sds: Array) -> Array:
            def gradient(model: Composition, sds: Array) -> Array:
                return model.with_sds(names, sds).posterior().at(found.unknowns).gradient

            push = jax.jvp(gradient, (model, sds), (change, in_sds))[1]
            return lax.custom_linear_solve(
                lambda x: allowed(point.times(x)), push, divide, symmetric=True
            )

        def slopes(model: Composition, sds: Array, unknowns: Array) -> Array:
            model = model.with_sds(names, sds)
            at, parts = model.posterior().at(unknowns), model.components
            own = [each for each in parts if each.name in names]
            return deviations.slopes_of(at, own, deviations.Exact(at, parts))[0]

        in_sds = jnp.zeros_like(sds)
        if names:
            linear, still = jax.linearize(slopes, model, sds, found.unknowns)[1], _zeros(model)
            bends = jax.vmap(lambda unit: linear(still, unit, shift(still, unit)))(jnp.diag(sds))
            inside = (sds > 0) & (sds > 0)[:, None]
            push = jnp.where(sds > 0, linear(change, in_sds, shift(change, in_sds)), 0)
            in_sds = -sds * (jnp.linalg.inv(jnp.where(inside, bends.T, jnp.diag(sds == 0))) @ push)
        moved = shift(change, in_sds)
        gain = jax.jvp(
            lambda model, unknowns: model.posterior().at(unknowns).log_likelihood,
            (model, found.unknowns),
            (change, moved),
        )[1]
        valid = jnp.where(found.status == Status.CONVERGED, 1, jnp.nan).astype(sds.dtype)
        return found, Found(valid * moved, valid * in_sds, valid * gain, *_zeros(found[3:]))


def _zeros(tree: PyTree) -> PyTree:
    return jax.tree.map(jax.custom_derivatives.zero_from_primal, tree)
