"""Options and scores as the compiled engine takes them."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.errors import InputError, listed
from plusdc_jax.estimation.built_in import BUILT_IN
from plusdc_jax.estimation.frozen import Frozen
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.scores import Score
from plusdc_jax.runtime.parallel import settings

MAX_NEWTON_PARAMETERS = 200


def estimator_for(options: Options, x: np.ndarray, v: PyTree = None) -> Estimator:
    """For covariates like `x`, [slots, d], starting from `v` if that is given."""
    score, trains = options.score, options.trains
    estimator = Estimator(
        starts=np.zeros((1, x.shape[1])) if v is None or score else np.asarray(v, float)[None],
        ridge=np.float64(options.ridge),
        ridge_v=np.float64(options.ridge_v),
        tol=None if options.tol is None else np.float64(options.tol),
        max_iterations=np.int32(options.max_iterations or (5000 if score else 1000)),
        seed=np.int32(options.seed),
        method=options.method,
    )
    if score is None:
        return estimator
    starts = _starts(score, x, options.seed) if v is None else [_floats(v)]
    free = free_entries(score, starts[0])
    if not trains and len(free) > MAX_NEWTON_PARAMETERS:
        raise InputError(
            f"The score has {len(free):,} parameters, and Newton steps take up to "
            f"{MAX_NEWTON_PARAMETERS}. Give it an optimiser: Score(..., "
            "optimizer=optax.adam(0.01))."
        )
    return estimator.replace(
        starts=jax.tree.map(lambda *leaves: np.stack(leaves), *starts),
        score=frozen(score, starts[0], x.shape[1]).function,
        free=free,
        ridge_v=options.ridge_v * free,
        optimizer=score.optimizer,
        held_out=score.held_out * trains,
    )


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


def flat_scores(score: Score, v: PyTree, x: np.ndarray) -> Callable[[Array], Array]:
    """The same values as a function of the flattened v."""
    unflatten = ravel_pytree(v)[1]
    return lambda flat: jax.vmap(score.function, (None, 0))(unflatten(flat), jnp.asarray(x)).ravel()


def score_slopes(score: Score, v: PyTree, x: np.ndarray) -> np.ndarray:
    """[rows, p]: their slopes in the entries of v."""
    with settings():
        return np.asarray(jax.jacfwd(flat_scores(score, v, x))(ravel_pytree(v)[0]))


def named_entries(v: PyTree) -> dict[str, float]:
    """Each number in a score's parameters, by its path."""
    return {
        (jax.tree_util.keystr(path, simple=True, separator=".") or "v")
        + (str(list(at)) if at else ""): value
        for path, leaf in jax.tree.leaves_with_path(v)
        for at, value in np.ndenumerate(leaf)
    }


def free_entries(score: Score, v: PyTree) -> np.ndarray:
    """Which entries of the flattened v are estimated."""
    if score.fixed and not (isinstance(v, dict) and v.keys() >= set(score.fixed)):
        raise InputError(f"fixed names {listed(score.fixed)}, so v must be a dict with those keys.")
    leaves = jax.tree.leaves_with_path(v)
    flags = [not score.fixed or path[0].key not in score.fixed for path, _ in leaves]
    return np.repeat(flags, [np.size(leaf) for _, leaf in leaves])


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
