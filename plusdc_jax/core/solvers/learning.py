"""The estimate under a score that is trained: the best of its starts, and then an exact solve.

A network with linear terms ends as a linear model, in those terms, its last layer and a guide for
each term. A guide predicts its term from the network's covariates, and needs no results to learn
from. With it the term's coefficient rests only on what those covariates leave unexplained, so an
error in the learned map reaches it only multiplied by the guide's own.
"""

from collections.abc import Callable

import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.arrays import Array, add_in, inverse_root, namespace, scan, take
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.parts.effects import by_side
from plusdc_jax.core.parts.networks import Network
from plusdc_jax.core.parts.scores import Curve, Flat, in_chunks
from plusdc_jax.core.solvers.newton import Mode
from plusdc_jax.core.solvers.training import WEAK, Record, Trained, Trainer, Training, with_line

Maximum = Callable[[Composition, Array], tuple[Composition, Mode]]

ABSORBED = 0.03
"""A linear term is refused if a guide leaves less than this share of its variance unexplained."""
_ROWS = 2**15
"""The most sides that a guide learns from."""
_RIDGES = (1e-8, 1e-6, 1e-4, 1e-2, 1.0)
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
        tree |= {"guide": tree["guide"] | {"mix": guides(whole, tree)[0]}}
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


def guides(model: Composition, v: PyTree) -> tuple[Array, Array]:
    """Their `mix`, and the share of each linear term that they leave unexplained.

    Each is a ridge regression within comparisons, with the ridge that generalised cross-validation
    likes best.
    """
    network = model.score.function  # type: ignore[union-attr]
    assert isinstance(network, Network)
    xp, own = namespace(model.weights), np.array(network.linear)
    stride = -(-sum(each.sides.size for each in model.lineups) // _ROWS)
    gram, count = 0, 0
    for comparisons, sides, _ in model.lineups:
        comparisons, sides = comparisons[::stride], sides[:, ::stride]
        real = (sides >= 0) & (comparisons >= 0) & (take(model.weights, comparisons) > 0)
        slots = sides.ravel()[None] if model.members is None else model.members[:, sides.ravel()]
        z = network.standard(v, take(model.covariates, slots.ravel()))
        order = xp.where(slots < 0, -1, xp.arange(slots.size).reshape(slots.shape))
        x = by_side(xp.concatenate([network.wide(v, z), z[:, own]], 1), order)
        x = x.reshape(*sides.shape, -1) * real[..., None]
        x = (x - x.sum(0) / real.sum(0).clip(1)[:, None].astype(x.dtype)) * real[..., None]
        x = x.reshape(-1, x.shape[-1])
        gram, count = gram + x.T @ x, count + (real.sum(0) - 1).clip(0).sum().astype(x.dtype)
    gram, split = xp.asarray(gram / count), -len(own)
    square, cross, total = gram[:split, :split], gram[:split, split:], gram.diagonal()[split:]

    def attempt(carry: Array, ridge: Array) -> tuple[Array, ...]:
        root = inverse_root(square + ridge * xp.eye(len(square), dtype=square.dtype))
        mix, freedom = root.T @ (root @ cross), len(square) - ridge * (root**2).sum()
        left = total - (mix * (cross + ridge * mix)).sum(0)
        return carry, mix, xp.nan_to_num(left / total / (1 - freedom / count).clip(0) ** 2, nan=9)

    ridges = xp.maximum(
        xp.asarray(_RIDGES, gram.dtype), 10 * xp.finfo(gram.dtype).eps * gram.trace()
    )
    with np.errstate(all="ignore"):
        mixes, shares = scan(attempt, total, ridges)
    return mixes[shares.argmin(0), :, np.arange(len(own))].T, shares.min(0)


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
