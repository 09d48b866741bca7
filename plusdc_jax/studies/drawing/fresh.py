"""What a learned score is judged on: covariates and comparisons that no method has seen."""

import jax
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core import Edges
from plusdc_jax.core.arrays import Array, namespace
from plusdc_jax.errors import InputError
from plusdc_jax.studies.spec.truth import Knobs, Truth

ROWS = 4096


def typical_covariates(truth: Truth, knobs: Knobs) -> Array:
    """[1024, d]: on these a score's starts are drawn."""
    return truth.draw_covariates(jax.random.key(0), 1024, knobs).T.astype(float)


def fresh_covariates(truth: Truth, knobs: Knobs) -> Array:
    """[ROWS, d], the same for all of a cell's replicates and methods."""
    return truth.draw_covariates(jax.random.key(1), ROWS, knobs).T.astype(float)


def true_effects(truth: Truth, knobs: Knobs, v: PyTree, x: Array) -> np.ndarray:
    values = np.asarray(jax.vmap(truth.function_at(knobs), (None, 0))(v, x)).ravel()
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(
            f"The true score is {values[row]} at the covariates {np.asarray(x)[row].tolist()}. "
            "Change it, or the distribution of the covariates."
        )
    return values


def some_lineups(edges: Edges) -> Array:
    """[B, M]: an even spread of a replicate's line-ups, with no more than ROWS slots."""
    (bucket,) = edges.buckets
    xp, size = namespace(bucket.items), bucket.items.shape[1]
    used, count = (bucket.stages > 0).ravel().cumsum(), max(1, ROWS // size)
    chosen = xp.searchsorted(used, xp.arange(count) * used[-1] // count + 1).clip(0, len(used) - 1)
    return bucket.items.transpose(0, 2, 1).reshape(-1, size)[chosen]
