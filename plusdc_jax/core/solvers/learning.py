"""The estimate under a score that is trained: the best of its starts, and then an exact solve.

A network with linear terms ends as a linear model, in those terms, its last layer and a guide for
each term.
"""

from collections.abc import Callable

import numpy as np

from plusdc_jax.core.arrays import Array, add_in, namespace, scan
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.parts.networks import Network
from plusdc_jax.core.parts.scores import Curve, Flat, in_chunks
from plusdc_jax.core.solvers.guides import fitted_guides
from plusdc_jax.core.solvers.newton import Mode
from plusdc_jax.core.solvers.training import WEAK, Record, Trained, Trainer, Training, with_line

Maximum = Callable[[Composition, Array], tuple[Composition, Mode]]

_TRAINED = ("hidden", "linear", "output")


def trained_maximum(
    model: Composition,
    padded: Composition,
    starts: Array,
    held: Array,
    trainer: Trainer,
    maximum: Maximum,
    estimates_sds: bool,
    watch: Callable[[Record], None] = lambda record: None,
) -> tuple[Composition, Mode]:
    """`maximum` is the exact solve. If training diverges, the log-likelihood is NaN."""
    xp, score = namespace(model.weights), model.score
    assert score is not None
    network, line = score.function, np.zeros(0, int)
    if isinstance(network, Network):
        first, inner = score.unflatten(starts[0]), _inner(score)
        places = inner.unflatten(np.arange(inner.size))
        line, whole = places["linear"], model
        model, padded = (
            each.replace(
                covariates=network.standard(first, each.covariates),
                score=inner,
                free=xp.ones(inner.size, bool),
            )
            for each in (model, padded)
        )

    def inside(v: Array) -> Array:
        if not len(line):
            return _unstuck(model, v)
        return inner.flatten({name: score.unflatten(v)[name] for name in _TRAINED}, xp)

    def given(v: Array) -> Composition:
        return with_line(model, model.score.values(v, model.covariates), v[line])  # type: ignore[union-attr]

    start = xp.zeros(len(model.utilities) + model.n_outcome + len(line) + 1, starts.dtype)
    start = add_in(start, -1, 1)
    if estimates_sds or model.is_marginal:
        found, mode = maximum(given(inside(starts[0])), start)
        model, start = model.replace(components=found.components), mode.unknowns
    train = Training(model, padded, held, trainer, line, watch)
    results = Trained(
        *scan(lambda c, v: (c, *map(xp.asarray, train(start, inside(v)))), starts, starts)
    )
    number = xp.argmax(xp.where(xp.isnan(results.value), -np.inf, results.value))
    best = Trained(*(each[number] for each in results))
    count, v = len(best.unknowns) - len(line) - 1, best.v
    if isinstance(network, Network) and network.linear:
        whole = whole.replace(components=model.components)
        tree = score.unflatten(starts[number]) | inner.unflatten(v)
        tree |= {"guide": fitted_guides(whole, tree)}
        start = xp.concatenate([best.unknowns[:count], score.flatten(tree, xp)])
        final, mode = maximum(*last_layer(whole, start))
        v = score.flatten(network.with_coefficients(tree, mode.unknowns[count:-1]), xp)
    else:
        final, mode = maximum(given(v), best.unknowns)
        if len(line):
            tree = inner.unflatten(v) | {"linear": mode.unknowns[count:-1]}
            v = score.flatten(score.unflatten(starts[number]) | tree, xp)
    return final, mode._replace(
        unknowns=xp.concatenate([mode.unknowns[:count], v]),
        log_likelihood=xp.where(xp.isnan(best.value), np.nan, mode.log_likelihood),
        iterations=best.steps,
        converged=mode.converged & best.finished,
    )


def last_layer(model: Composition, unknowns: Array) -> tuple[Composition, Array]:
    """A network's model as a linear one in its `features`, and the same unknowns in that form."""
    xp, score = namespace(unknowns), model.score
    assert score is not None
    network, v = score.function, score.unflatten(unknowns[-score.size :])
    assert isinstance(network, Network)
    x = in_chunks(lambda rows: network.features(v, rows), model.covariates)
    floor = (WEAK * (np.arange(x.shape[1]) >= len(network.linear))).astype(x.dtype)
    linear = model.given(0 * x[:, 0], x, xp.maximum(model.ridge_v, floor))
    parts = unknowns[: -score.size], network.coefficients(v), xp.ones(1, x.dtype)
    return linear, xp.concatenate(parts)


def _inner(score: Flat) -> Flat:
    """The network on standardised covariates, with only what is trained."""
    tree = score.unflatten(np.zeros(score.size))
    return Flat.of(score.function, {name: tree[name] for name in _TRAINED})


def _unstuck(model: Composition, v: Array) -> Array:
    """If no parameter moves the score at all, as in a product of zeros, each gets a nudge."""
    xp, x = namespace(v), model.covariates[:: len(model.covariates) // 64 + 1]
    slopes = Curve(model.score, x, None).touch(v)[1]  # type: ignore[arg-type]
    nudges = np.random.default_rng(0).uniform(0.05, 0.1, len(v)).astype(v.dtype)
    return v + (model.free & (slopes * model.free == 0).all()) * nudges * (1 + xp.abs(v))
