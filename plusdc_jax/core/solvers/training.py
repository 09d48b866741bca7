"""Scores with many parameters: epochs of an optimiser's steps in v, stopped early.

Within an epoch the effects stand still. Between epochs they take a Newton step, so they need no
learning rate, and any prior suits them. On the host only the epoch is compiled.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from plusdc_jax.aliases import Optimizer, PyTree
from plusdc_jax.core.arrays import Array, add_in, loop, namespace, scan, take
from plusdc_jax.core.compiling import jit, own_rules
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.parts.effects import Lineup
from plusdc_jax.core.parts.priors import Component
from plusdc_jax.core.parts.scores import Curve, Flat
from plusdc_jax.core.solvers.newton import Mode, newton

_FULL_STEPS = 10
"""In an epoch that has no minibatches."""
_PATIENCE = 20
"""Epochs in a row without a gain, after which training stops."""
_GAIN = 1e-5
"""A gain counts if it is at least this share of the log-likelihood."""
_CHUNK = 2**12

# This is the lowest module that hands a whole model to JAX.
jax.tree_util.register_dataclass(Component)
jax.tree_util.register_dataclass(Composition)


@dataclasses.dataclass(frozen=True)
class Trainer:
    optimizer: Optimizer
    held_out: float


class Trained(NamedTuple):
    unknowns: Array
    """Those of the model that is given the score."""
    v: Array
    value: Array
    """The best of what was watched: the held-out log-likelihood, or else the objective."""
    steps: Array
    idle: Array

    @property
    def stopped(self) -> Array:
        """Whether the gains ran out before the limit on steps."""
        return self.idle >= _PATIENCE


def trained_maximum(
    model: Composition,
    starts: Array,
    held: Array,
    trainer: Trainer,
    max_steps: Array,
    maximum: Callable[[Composition, Array], tuple[Composition, Mode]],
    estimates_sds: bool,
) -> tuple[Composition, Mode]:
    """Train from each start, and give the best score to an exact `maximum` on all comparisons."""
    xp, score = namespace(model.weights), model.score
    assert score is not None

    def given(v: Array) -> Composition:
        return model.given(xp.asarray(values_of(score, v, model.covariates), model.weights.dtype))

    def attempt(carry: Array, v: Array) -> tuple[Array, ...]:
        v = _unstuck(model, v)
        return carry, *map(xp.asarray, train(model, start, v, held, trainer, max_steps))

    first = given(starts[0])
    start = add_in(xp.zeros_like(first.ridges.levels), -1, 1)
    if estimates_sds:
        model = model.replace(components=maximum(first, start)[0].components)
    results = Trained(*scan(attempt, start, starts))
    best = Trained(*(each[xp.argmax(results.value)] for each in results))
    final, mode = maximum(given(best.v), best.unknowns)
    return final, mode._replace(
        unknowns=xp.concatenate([mode.unknowns[:-1], best.v]),
        iterations=best.steps,
        converged=mode.converged & best.stopped,
    )


def train(
    model: Composition, start: Array, v: Array, held: Array, trainer: Trainer, max_steps: Array
) -> Trained:
    """From `v`, and return the one that was best on the comparisons that are `held` out."""
    xp, score = namespace(model.weights), model.score
    assert score is not None
    kept = model.replace(weights=model.weights * ~held)
    watched = model.weights * held

    def given(v: Array) -> Composition:
        return kept.given(xp.asarray(values_of(score, v, model.covariates), model.weights.dtype))

    def one_epoch(state: tuple) -> tuple:
        unknowns, v, memory, best = state
        effects, deltas = xp.split(unknowns[:-1], [len(model.utilities)])
        offsets = take(xp.pad(effects, (0, 1)), model.effects).sum(0)
        v, memory = _epoch(trainer, kept.replace(components=()), offsets, deltas, v, memory)
        v = xp.asarray(v)
        posterior = given(v).posterior()
        point = posterior.at(newton(posterior, unknowns, 1e-9, 1).unknowns)
        own = sum(
            take(watched, part.block.lineup.comparisons) @ part.local.terms.sum(0)
            for part in point.parts
        )
        value = xp.where(
            watched.any(), own, point.value - model.ridges.levels[-len(v) :] @ v**2 / 2
        )
        idle = xp.where(value - best.value > _GAIN * xp.abs(value), 0, best.idle + 1)
        pairs = zip((point.unknowns, v, value), best, strict=False)
        chosen = (xp.where(value > best.value, *pair) for pair in pairs)
        return point.unknowns, v, memory, Trained._make([*chosen, best.steps + _FULL_STEPS, idle])

    start = newton(given(v).posterior(), start, 1e-2, 20).unknowns
    memory = _with_extras(trainer.optimizer).init(score.unflatten(jnp.asarray(v)))
    state = start, v, memory, Trained(start, v * np.nan, -np.inf, 0, 0)
    return loop(lambda s: ~xp.asarray(s[3].stopped) & (s[3].steps < max_steps), one_epoch, state)[3]


def _unstuck(model: Composition, v: Array) -> Array:
    """If no parameter moves the score at all, as in a product of zeros, each gets a nudge."""
    xp, x = namespace(v), model.covariates[: _CHUNK // 16]
    slopes = Curve(model.score, x, None).touch(v)[1]  # type: ignore[arg-type]
    nudges = np.random.default_rng(0).uniform(0.05, 0.1, len(v)).astype(v.dtype)
    return v + (model.free & (slopes * model.free == 0).all()) * nudges * (1 + xp.abs(v))


def _with_extras(optimizer: Optimizer) -> Optimizer:
    import optax  # A fifth of a second to import, which linear fits need not pay.

    return optax.with_extra_args_support(optimizer)


@jit("score")
def values_of(score: Flat, v: Array, x: Array) -> Array:
    """f(v, x) for each slot, a few thousand at a time."""
    return lax.map(lambda row: score(v, row), x, batch_size=_CHUNK)


def _log_likelihood(
    model: Composition, lineup: Lineup, offsets: Array, deltas: Array, v: Array
) -> Array:
    """Of these comparisons alone. Its gradient takes the tie model's own slopes."""
    assert model.score is not None
    sides = jnp.where(lineup.sides < 0, lineup.sides[0], lineup.sides)
    slots = sides.ravel()[None] if model.members is None else model.members[:, sides.ravel()]
    values = jax.vmap(model.score, (None, 0))(v, take(model.covariates, slots.ravel()))
    scores = (values.reshape(slots.shape) * (slots >= 0)).sum(0).reshape(sides.shape)
    scores += take(offsets, sides)
    inputs = scores[:1] - scores[1:] if len(sides) == 2 else scores
    inputs = jnp.concatenate([inputs, deltas[:, None] + jnp.zeros_like(scores[:1])])
    local = model.ties.kernel(lineup.outcomes, v.dtype)(fixed := lax.stop_gradient(inputs))
    weights = take(model.weights, lineup.comparisons) * (lineup.comparisons >= 0)
    return (local.terms.sum(0) + (local.slopes * (inputs - fixed)).sum(0)) @ weights


@jit("trainer")
def _epoch(
    trainer: Trainer, model: Composition, offsets: Array, deltas: Array, v: Array, memory: PyTree
) -> tuple[Array, PyTree]:
    score, optimizer = model.score, _with_extras(trainer.optimizer)
    assert score is not None
    choices = sum(
        take(model.weights, each.comparisons) @ each.outcomes.chosen.sum(0)
        for each in model.lineups
    )

    def loss(tree: PyTree) -> Array:
        v = score.flatten(tree)
        total = sum(_log_likelihood(model, each, offsets, deltas, v) for each in model.lineups)
        return (model.ridges.levels[-len(v) :] @ v**2 / 2 - total) / choices

    def step(_: Array, state: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        v, tree = state[0], score.unflatten(state[0])
        value, slopes = jax.value_and_grad(loss)(tree)
        change, memory = optimizer.update(
            slopes, state[1], tree, value=value, grad=slopes, value_fn=loss
        )
        return v + score.flatten(change) * model.free, memory

    with own_rules():
        return lax.fori_loop(0, _FULL_STEPS, step, (v, memory))
