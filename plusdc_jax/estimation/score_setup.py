"""Options and scores as the compiled engine takes them."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jax.experimental import checkify

from plusdc_jax.aliases import Optimizer, PyTree
from plusdc_jax.core.multistart import Multistart
from plusdc_jax.core.parts.networks import Network
from plusdc_jax.core.parts.scores import Curve, Flat, in_chunks
from plusdc_jax.core.solvers.training import Trainer
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.bases import bumps
from plusdc_jax.estimation.frozen import Frozen, keywords, same
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.networks import bound, layers_of
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.scores import Score, default_optimizer
from plusdc_jax.runtime.parallel import settings

MAX_NEWTON_PARAMETERS = 200
BATCH_SIZE = 256


def multistart_for(options: Options, x: np.ndarray, v: PyTree = None) -> Multistart:
    """For covariates like `x`, [slots, d], starting from `v` if that is given."""
    solver = Multistart(
        starts=np.zeros((1, x.shape[1]))
        if v is None or options.score
        else np.asarray(v, float)[None],
        ridge=np.float64(options.ridge),
        ridge_v=np.float64(options.ridge_v),
        tol=None if options.tol is None else np.float64(options.tol),
        max_iterations=np.int32(options.iterations),
        method=options.method,
    )
    if options.score is None:
        return solver
    score, starts = started(options.score, x, options.seed, v)
    free = score.free_entries(starts[0])
    return solver.replace(
        starts=jax.tree.map(lambda *leaves: np.stack(leaves), *starts),
        score=score.function,
        free=free,
        ridge_v=options.ridge_v * free,
    )


def prepared(data: Comparisons, options: Options, v: PyTree = None) -> tuple[Model, PyTree]:
    """The model, and any score's starting values, [starts, p]."""
    if options.score is None:
        return Model(data, options), None
    x = (data.spelled_out() if v is None else data).covariates
    score, starts = started(bound(options.score, data.terms), x, options.seed, v)
    if takes_item(score):
        _check_items(score, starts[0], data)
    model = Model(data, dataclasses.replace(options, score=score), starts[0])
    return model, np.array([model.joined(np.zeros(0), each) for each in starts])


def _check_items(score: Score, v: PyTree, data: Comparisons) -> None:
    """Past the end of a table, JAX would quietly read its last row."""
    last = np.r_[data.covariates[0], data.n_items - 1]
    with settings():
        failure = jax.jit(checkify.checkify(score.function, checkify.index_checks))(v, last)[0]
    if failure.get():
        raise InputError(
            f"The score reads past the end of an array for item number {data.n_items - 1}. Give "
            f"it a row for each of the {data.n_items:,} items, which is data.n_items."
        )


def takes_item(score: Score) -> bool:
    function = score.function
    return function.takes_item if isinstance(function, Frozen) else "item" in keywords(function)


def trainer_of(options: Options) -> Trainer | None:
    """A line search needs all comparisons, and so does a maximum, which `held_out=0` asks for."""
    score = options.score
    if score is None or score.optimizer is None:
        return None
    ours = score.optimizer is default_optimizer()
    whole = not (ours or options.network or score.held_out or score.epochs)
    size = score.batch_size or (None if whole or _searches(score.optimizer) else BATCH_SIZE)
    limit = options.max_iterations or (2**30 if size or score.epochs else options.iterations)
    optimizer = None if ours else score.optimizer
    return Trainer(optimizer, score.held_out, size, score.epochs, limit, options.seed)


def _searches(optimizer: Optimizer) -> bool:
    """Whether its update asks for the function itself."""
    try:
        jax.eval_shape(lambda v: optimizer.update(v, optimizer.init(v), v), np.zeros(1, np.float32))
    except Exception as error:  # One that is made for a certain pytree fails in its own way.
        return "value_fn" in str(error)
    return False


def started(score: Score, x: np.ndarray, seed: int, v: PyTree = None) -> tuple[Score, list[PyTree]]:
    """The score, frozen, and where it starts: at `v` if that is given."""
    with settings():
        starts = _starts(score, x, seed) if v is None else [_floats(v)]
    count = len(score.free_entries(starts[0]))
    score = frozen(score, starts[0], x.shape[1])
    if score.optimizer is None and count > MAX_NEWTON_PARAMETERS:
        raise InputError(
            f"The score has {count:,} parameters, and Newton steps take up to "
            f"{MAX_NEWTON_PARAMETERS}. Give it an optimiser: Score(..., "
            "optimizer=optax.adam(0.01))."
        )
    return score, starts


def frozen(score: Score, v: PyTree, d: int) -> Score:
    """With its function as it is now. The package's own never change."""
    if isinstance(score.function, Frozen | Network) or score.function is bumps:
        return score
    return dataclasses.replace(score, function=Frozen(score.function, _floats(v), d))


def score_values(score: Score, v: PyTree, x: np.ndarray) -> np.ndarray:
    """f(v, x) for each row of covariates, which end in the item if the score takes it."""
    flat = Flat.of(score.function, v)
    with settings():
        values = flat.values(flat.flatten(v, np), np.asarray(x, float))
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"The score is {values[row]} at the covariates {x[row].tolist()}.")
    return values


def score_slopes(options: Options, v: PyTree, x: np.ndarray) -> np.ndarray:
    """[rows, p]: their slopes in the entries of v; for a network, in its `coefficients`."""
    if network := options.network:
        return in_chunks(lambda rows: network.features(v, rows), x)
    assert options.score is not None
    flat = Flat.of(options.score.function, v)
    return Curve(flat, x, None).touch(flat.flatten(v, np))[1]


def for_items(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, items: np.ndarray, count: int
) -> np.ndarray:
    """A function of rows that end in the item. A newcomer gets the mean over all `count` items."""
    found, new = function(np.c_[x, items.clip(0)]).copy(), np.flatnonzero(items < 0)
    step = max(1, 2**18 // count)
    for rows in (new[at : at + step] for at in range(0, len(new), step)):
        every = function(np.c_[x[rows].repeat(count, 0), np.tile(np.arange(count), len(rows))])
        found[rows] = every.reshape(len(rows), count, *every.shape[1:]).mean(1)
    return found


def named_entries(v: PyTree) -> dict[str, float]:
    """Each number in a score's parameters, by its path."""
    return {
        (jax.tree_util.keystr(path, simple=True, separator=".") or "v")
        + (str(list(at)) if at else ""): value
        for path, leaf in jax.tree.leaves_with_path(v)
        for at, value in np.ndenumerate(leaf)
    }


def _starts(score: Score, x: np.ndarray, seed: int) -> list[PyTree]:
    if not x.shape[1] and not takes_item(score):
        raise InputError(
            "A score is a function of the covariates, and these comparisons have none."
        )
    if callable(score.init) and jax.tree_util.all_leaves([score.init]):
        keys = jax.random.split(jax.random.key(seed), score.starts)
        return [_floats(score.init(key, x)) for key in keys]
    first, rng = _floats(score.init), np.random.default_rng(seed)

    def jitter(path: jax.tree_util.KeyPath, leaf: np.ndarray) -> np.ndarray:
        if score.fixed and getattr(path[0], "key", None) in score.fixed:
            return leaf
        return leaf + rng.normal(0, 0.5, leaf.shape) * np.where(leaf == 0, 1, leaf)

    return [first, *(jax.tree.map_with_path(jitter, first) for _ in range(score.starts - 1))]


def _floats(v: PyTree) -> PyTree:
    try:
        v = jax.tree.map(lambda leaf: np.asarray(leaf, float), v)
    except (TypeError, ValueError) as error:
        raise InputError(f"A score's parameters must be a pytree of numbers: {error}") from None
    if not jax.tree.leaves(v):
        raise InputError("A score needs starting values: pass init=, a pytree of numbers.")
    return v


def is_same(score: Score, data: Comparisons, before: Score, earlier: Comparisons) -> bool:
    """Whether the v of an earlier fit can start this one."""
    if isinstance(score.function, Network):
        alike = layers_of(score) == layers_of(before) and data.terms == earlier.terms
        return alike and bound(score, data.terms).function == before.function
    return same(score.function, before.function)
