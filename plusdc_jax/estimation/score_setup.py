"""Options and scores as the compiled engine takes them."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.multistart import Multistart
from plusdc_jax.core.parts.scores import Curve, Flat
from plusdc_jax.core.solvers.training import Trainer
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.built_in_scores import BUILT_IN
from plusdc_jax.estimation.frozen import Frozen
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.scores import Score
from plusdc_jax.runtime.parallel import settings

MAX_NEWTON_PARAMETERS = 200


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
    score, starts = started(options.score, x, options.seed, v)
    model = Model(data, dataclasses.replace(options, score=score), starts[0])
    return model, np.array([model.joined(np.zeros(0), each) for each in starts])


def trainer_of(options: Options) -> Trainer | None:
    score = options.score
    return Trainer(score.optimizer, score.held_out) if score and options.trains else None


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
    if isinstance(score.function, Frozen) or any(score.function is f for f in BUILT_IN.values()):
        return score
    return dataclasses.replace(score, function=Frozen(score.function, _floats(v), d))


def score_values(score: Score, v: PyTree, x: np.ndarray) -> np.ndarray:
    """f(v, x) for each row of covariates."""
    with settings():
        function = jax.vmap(score.function, (None, 0))
        values = function(jax.tree.map(jnp.asarray, v), jnp.asarray(x))
    values = np.asarray(values, np.float64).ravel()
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"The score is {values[row]} at the covariates {x[row].tolist()}.")
    return values


def score_slopes(score: Score, v: PyTree, x: np.ndarray) -> np.ndarray:
    """[rows, p]: their slopes in the entries of v."""
    flat = Flat.of(score.function, v)
    return Curve(flat, x, None).touch(flat.flatten(v, np))[1]


def named_entries(v: PyTree) -> dict[str, float]:
    """Each number in a score's parameters, by its path."""
    return {
        (jax.tree_util.keystr(path, simple=True, separator=".") or "v")
        + (str(list(at)) if at else ""): value
        for path, leaf in jax.tree.leaves_with_path(v)
        for at, value in np.ndenumerate(leaf)
    }


def _starts(score: Score, x: np.ndarray, seed: int) -> list[PyTree]:
    if not x.shape[1]:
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
