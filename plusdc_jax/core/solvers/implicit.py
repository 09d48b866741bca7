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
from plusdc_jax.core.solvers.newton import (
    Mode,
    best_of,
    is_unique,
    made_concave,
    newton,
    plain_start,
    unstuck,
)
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
    posterior = model.inner()
    starts = jnp.pad(starts, ((0, 0), (posterior.size - starts.shape[1], 0)))
    start = unstuck(posterior, starts[0])
    if len(starts) > 1:
        tol, limit = limits.of(starts.dtype)
        plain = posterior.holding(posterior.sharp) if model.sharpness else posterior
        modes = lax.map(lambda v: newton(plain, unstuck(plain, v), tol, limit), starts)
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
    start = start if model.is_marginal else plain_start(posterior, start)
    if names or model.is_marginal:
        start, sds, _, _, rounds, ending = deviations.estimate_deviations(
            model, posterior, names, start
        )
        model = model.with_sds(names, sds)
    posterior = model.inner()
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
    """The gradient in the unknowns stays zero, and so do the slopes in sds and factors."""
    with own_rules():
        found = maximum(*primals, names)
        (model, *_), (change, *_), sds = primals, tangents, found.sds
        point = made_concave(model.with_sds(names, sds).inner().at(found.unknowns))[0]
        allowed, guess = point.posterior.allowed, preconditioner(point)
        at = model.factors_at if model.is_marginal else jnp.zeros(0, jnp.int32)

        def divide(_: object, target: Array) -> Array:
            x, reached = solved(point, target, jnp.finfo(sds.dtype).eps ** 0.65, guess)
            return jnp.where(reached, x, jnp.nan)

        def follow(change: Composition, outer: Array) -> tuple[Composition, Array, Array]:
            """The changes of the model, the sds and all unknowns, as the mode follows."""

            def gradient(model: Composition, sds: Array, unknowns: Array) -> Array:
                return model.with_sds(names, sds).inner().at(unknowns).gradient

            in_sds = sds * outer[: len(sds)]
            moved = jnp.zeros_like(found.unknowns).at[at].add(outer[len(sds) :] * (at >= 0))
            push = jax.jvp(gradient, (model, sds, found.unknowns), (change, in_sds, moved))[1]
            step = lax.custom_linear_solve(
                lambda x: allowed(point.times(x)), push, divide, symmetric=True
            )
            return change, in_sds, moved + step

        def slopes(model: Composition, sds: Array, unknowns: Array) -> Array:
            model = model.with_sds(names, sds)
            of_sds, of_factors = deviations.outer_slopes(
                model, model.posterior().at(unknowns), names
            )
            return jnp.concatenate([*of_sds[:1], *([of_factors[at]] if len(at) else [])])

        inside = jnp.concatenate([sds > 0, at >= 0])
        outer = jnp.zeros(len(inside), sds.dtype)
        if len(outer):
            linear, still = jax.linearize(slopes, model, sds, found.unknowns)[1], _zeros(model)
            bends = jax.vmap(lambda unit: linear(*follow(still, unit)))(jnp.diag(outer + 1))
            bends = jnp.where(inside & inside[:, None], bends.T, jnp.diag(~inside))
            outer = -jnp.linalg.inv(bends) @ jnp.where(inside, linear(*follow(change, outer)), 0)
        _, in_sds, moved = follow(change, outer)
        gain = jax.jvp(
            lambda model, unknowns: model.posterior().at(unknowns).log_likelihood,
            (model, found.unknowns),
            (change, moved),
        )[1]
        valid = jnp.where(found.status == Status.CONVERGED, 1, jnp.nan).astype(sds.dtype)
        return found, Found(valid * moved, valid * in_sds, valid * gain, *_zeros(found[3:]))


def _zeros(tree: PyTree) -> PyTree:
    return jax.tree.map(jax.custom_derivatives.zero_from_primal, tree)
