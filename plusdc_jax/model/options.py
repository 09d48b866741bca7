"""The options of a fit: checked once, and turned into an estimator for the engine."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from plusdc_jax.core import linear
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.core.solver import METHODS
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, check_choice, check_count, check_number, listed
from plusdc_jax.model.scores import Score

MAX_NEWTON_PARAMETERS = 200


@dataclasses.dataclass(frozen=True)
class Options:
    """See `fit` for each."""

    method: str = "accelerated"
    ridge: float = 0.0
    ridge_v: float = 0.0
    tol: float | None = None
    max_iterations: int | None = None
    score: Score | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("method", self.method, tuple(METHODS))
        check_number("ridge", self.ridge)
        check_number("ridge_v", self.ridge_v)
        check_count("seed", self.seed, 0)
        if self.tol is not None:
            check_number("tol", self.tol, 1e-300)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations)
        if self.score is not None and not isinstance(self.score, Score):
            raise InputError(
                f"score must be a Score, such as Score(function, init), not {self.score!r}."
            )

    @property
    def trains(self) -> bool:
        return self.score is not None and self.score.optimizer is not None

    def units(self, data: Comparisons) -> Comparisons:
        """The data to fit. Holding out a whole count would train on wins and test on losses."""
        holds_out = self.score is not None and self.trains and self.score.held_out > 0
        return data._one_by_one() if holds_out and data.weighting.are_whole else data

    def estimator(self, x: np.ndarray, v: Any = None) -> Estimator:
        """For covariates like `x`, [slots, d], starting from `v` if that is given."""
        score, trains = self.score, self.trains
        estimator = Estimator(
            starts=np.zeros((1, x.shape[1])) if v is None or score else np.asarray(v, float)[None],
            ridge=np.float64(self.ridge),
            ridge_v=np.float64(self.ridge_v),
            tol=None if self.tol is None else np.float64(self.tol),
            max_iterations=np.int32(self.max_iterations or (5000 if score else 1000)),
            seed=np.int32(self.seed),
            method=self.method,
            score=linear if score is None else score.function,
        )
        if score is None:
            return estimator
        starts = _starts(score, x, self.seed) if v is None else [_floats(v)]
        _check_function(score, starts[0], x)
        free = free_entries(score, starts[0])
        if not trains and len(free) > MAX_NEWTON_PARAMETERS:
            raise InputError(
                f"The score has {len(free):,} parameters, and Newton steps take up to "
                f"{MAX_NEWTON_PARAMETERS}. Give it an optimiser: Score(..., "
                "optimizer=optax.adam(0.01))."
            )
        return estimator.replace(
            starts=jax.tree.map(lambda *leaves: np.stack(leaves), *starts),
            free=free,
            ridge_v=self.ridge_v * free,
            optimizer=score.optimizer,
            held_out=score.held_out * trains,
        )


def free_entries(score: Score, v: Any) -> np.ndarray:
    """Which entries of the flattened v are estimated."""
    if score.fixed and not (isinstance(v, dict) and v.keys() >= set(score.fixed)):
        raise InputError(f"fixed names {listed(score.fixed)}, so v must be a dict with those keys.")
    leaves = jax.tree.leaves_with_path(v)
    flags = [not score.fixed or path[0].key not in score.fixed for path, _ in leaves]
    return np.repeat(flags, [np.size(leaf) for _, leaf in leaves])


def _starts(score: Score, x: np.ndarray, seed: int) -> list[Any]:
    if not x.shape[1]:
        raise InputError(
            "A score is a function of the covariates, and these comparisons have none."
        )
    if callable(score.init) and jax.tree_util.all_leaves([score.init]):
        keys = jax.random.split(jax.random.key(seed), score.starts)
        return [_floats(score.init(key, x)) for key in keys]
    first, rng = _floats(score.init), np.random.default_rng(seed)

    def jitter(path: Any, leaf: np.ndarray) -> np.ndarray:
        if score.fixed and getattr(path[0], "key", None) in score.fixed:
            return leaf
        return leaf + rng.normal(0, 0.5, leaf.shape) * np.where(leaf == 0, 1, leaf)

    return [first, *(jax.tree.map_with_path(jitter, first) for _ in range(score.starts - 1))]


def _floats(v: Any) -> Any:
    try:
        v = jax.tree.map(lambda leaf: np.asarray(leaf, float), v)
    except (TypeError, ValueError) as error:
        raise InputError(f"A score's parameters must be a pytree of numbers: {error}") from None
    if not jax.tree.leaves(v):
        raise InputError("A score needs starting values: pass init=, a pytree of numbers.")
    return v


def _check_function(score: Score, v: Any, x: np.ndarray) -> None:
    shape = jax.eval_shape(lambda v, x: jnp.asarray(score.function(v, x)), v, x[0]).shape
    if shape not in ((), (1,)):
        raise InputError(
            f"The score function must return one number for one item's covariates, x of shape "
            f"[{x.shape[1]}], and it returns shape {list(shape)}. Sum over the covariates."
        )
