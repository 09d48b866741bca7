"""One pass of an optimiser over the comparisons, in which only the score's parameters move."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from plusdc_jax.aliases import Optimizer, PyTree
from plusdc_jax.core.arrays import Array, take
from plusdc_jax.core.compiling import jit, own_rules
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.parts.effects import Lineup, kernel_of
from plusdc_jax.core.parts.priors import Component
from plusdc_jax.core.parts.scores import Flat
from plusdc_jax.core.parts.sharpness import Sharpness
from plusdc_jax.core.parts.ties.interface import Outcomes

RUN = 10
"""Steps in one `scan`. An epoch is a whole number of runs, so that one program serves any size."""
_HORIZON = 8
"""The average rests mostly on the latest eighth of the steps."""

# This is the lowest module that hands a whole model to JAX.
jax.tree_util.register_dataclass(Component)
jax.tree_util.register_dataclass(Composition)
jax.tree_util.register_dataclass(Sharpness)


class Walk(NamedTuple):
    """The steps jump about with the minibatches, and their average does not."""

    average: Array
    latest: Array
    memory: PyTree
    """The optimiser's."""
    steps: Array
    """Since the average began."""


class Given(NamedTuple):
    """What stands still within an epoch."""

    weights: Array
    offsets: Array
    """[sides]: the sum of each one's effects."""
    extras: Array
    """[S, N or 1]: the inputs of the outcome model that are not scores."""
    rate: Array
    """The factor on the optimiser's steps."""
    key: Array


def _transformation(optimizer: Optimizer | None, score: Flat) -> Optimizer:
    import optax  # A fifth of a second to import, which linear fits need not pay.

    if optimizer is not None:
        return optax.with_extra_args_support(optimizer)
    return optax.with_extra_args_support(
        optax.adamw(0.03 * min(1, (500 / score.size) ** 0.25), weight_decay=0.005)
    )


@jit("optimizer", "score")
def begin(optimizer: Optimizer | None, score: Flat, v: Array) -> Walk:
    """Our own optimiser, which None stands for, is quicker on v as one vector."""
    memory = _transformation(optimizer, score).init(score.unflatten(v) if optimizer else v)
    return Walk(v, v, memory, jnp.int32(0))


@jit("optimizer", "batch_size", hot=True)
def epoch(
    optimizer: Optimizer | None,
    batch_size: int | None,
    model: Composition,
    given: Given,
    walk: Walk,
) -> tuple[Walk, Array]:
    """And each slot's value under the average. With no `batch_size`, a run on all comparisons."""
    score, lineups = model.score, model.lineups
    assert score is not None
    transformation, dtype = _transformation(optimizer, score), walk.latest.dtype
    opened, closed = (score.unflatten, score.flatten) if optimizer else (lambda v: v,) * 2
    with own_rules():
        root = jax.random.wrap_key_data(given.key, impl="threefry2x32")
        weights = [take(given.weights, e.comparisons) * (e.comparisons >= 0) for e in lineups]
        choices = sum(w @ e.outcomes.chosen.sum(0) for w, e in zip(weights, lineups, strict=True))
        runs: PyTree = 1
        if batch_size:
            shares = [batch_size / sum(map(len, weights)) * len(each) for each in weights]
            widths = [min(math.ceil(s), len(w)) for s, w in zip(shares, weights, strict=True)]
            decks = [
                _Deck.of(jax.random.fold_in(root, at), each, width)
                for at, (each, width) in enumerate(zip(weights, widths, strict=True))
            ]
            runs = jnp.stack([-(-each.count // (RUN * len(each.hand))) for each in decks]).max()

        def step(walk: Walk, at: Array) -> tuple[Walk, None]:
            parts = [*zip(lineups, weights, strict=True)]
            key = jax.random.fold_in(root, len(lineups) + at) if score.takes_key else None
            if batch_size:
                pairs = zip(decks, parts, strict=True)
                parts = [deck.dealt(model, *part, at, RUN * runs) for deck, part in pairs]

            def loss(tree: PyTree) -> Array:
                v = closed(tree)
                total = sum(_log_likelihood(model, *each, given, v, key) for each in parts)
                return ((model.ridge_v * model.free) @ v**2 / 2 - total) / choices

            tree = opened(walk.latest)
            value, slopes = jax.value_and_grad(loss)(tree)
            change, memory = transformation.update(
                slopes, walk.memory, tree, value=value, grad=slopes, value_fn=loss
            )
            v = walk.latest + (given.rate * closed(change) * model.free).astype(dtype)
            share = _HORIZON / (_HORIZON + walk.steps).astype(dtype) if batch_size else 1
            return Walk(walk.average + share * (v - walk.average), v, memory, walk.steps + 1), None

        def run(number: Array, walk: Walk) -> Walk:
            return lax.scan(step, walk, RUN * number + jnp.arange(RUN, dtype=jnp.int32))[0]

        walk = lax.fori_loop(jnp.int32(0), jnp.int32(runs), run, walk)
        return walk, score.values(walk.average, model.covariates)


class _Deck(NamedTuple):
    """One lineup's comparisons in a random order, with the `count` that have weight first."""

    order: Array
    count: Array
    hand: Array

    @classmethod
    def of(cls, key: Array, weights: Array, width: int) -> "_Deck":
        luck = jnp.where(weights > 0, jax.random.uniform(key, weights.shape, jnp.float32), 1)
        order, count = jnp.argsort(luck).astype(jnp.int32), (weights > 0).sum(dtype=jnp.int32)
        return cls(order, count, jnp.arange(width, dtype=jnp.int32))

    def dealt(
        self, model: Composition, lineup: Lineup, weights: Array, at: Array, steps: Array
    ) -> tuple[Lineup, Array]:
        """One of so many minibatches, with weights that make it stand for them all."""
        places = at + steps * self.hand
        chosen, is_used = take(self.order, places * (places < self.count)), places < self.count
        comparisons, sides, parts = jax.tree.map(
            lambda each: take(each, chosen, -1), (*lineup[:2], lineup.outcomes[:3])
        )
        lineup = Lineup(comparisons, sides, model.ties.listed(Outcomes(*parts)))
        return lineup, take(weights, chosen) * is_used * steps.astype(weights.dtype)


def _log_likelihood(
    model: Composition, lineup: Lineup, weights: Array, given: Given, v: Array, key: Array
) -> Array:
    """Its gradient takes the tie model's own slopes."""
    assert model.score is not None
    sides = jnp.where(lineup.sides < 0, lineup.sides[0], lineup.sides)
    slots = sides.ravel()[None] if model.members is None else model.members[:, sides.ravel()]
    x = take(model.covariates, jnp.where(slots < 0, slots[0], slots).ravel())
    values = model.score.rows(v, x, key)
    scores = (values.reshape(slots.shape) * (slots >= 0)).sum(0).reshape(sides.shape)
    scores += take(given.offsets, sides)
    inputs = scores[:1] - scores[1:] if len(sides) == 2 else scores
    extras = take(given.extras, lineup.comparisons.clip(0, given.extras.shape[1] - 1), 1)
    fixed = lax.stop_gradient(inputs := jnp.concatenate([inputs, extras]))
    local = kernel_of(lineup.outcomes, model.ties, model.sharpness, v.dtype)(fixed)
    return (local.terms.sum(0) + (local.slopes * (inputs - fixed)).sum(0)) @ weights
