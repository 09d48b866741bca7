"""The scores that a fit gives to the sides of any comparisons."""

import numpy as np

from plusdc_jax import estimation
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.estimation.estimate import Estimate


def effects(fit: Estimate, x: np.ndarray) -> np.ndarray:
    """f(v, x) for each row of covariates."""
    if fit.options.score is None:
        return x @ fit.v
    return estimation.estimators.score_values(fit.options.score, fit.v, x)


def side_scores(fit: Estimate, data: Comparisons, unseen: float = 0.0) -> np.ndarray:
    """The data have the fit's terms. A new item has the utility `unseen`, and a new level none."""
    items = fit.data.find(data.labels)[data.items]
    times = None if data.times is None else data.times.values[data.owner]
    scores = fit.utilities_of(items, times) + effects(fit, data.covariates)
    scores[items < 0] += unseen * (fit.options.utilities != "none")
    for name, levels in data.sets.items():
        scores += np.append(np.nan_to_num(fit.effects_of(name, levels.labels)), 0)[levels.codes]
    return scores if data.side is None else np.add.reduceat(scores, data.heads)


def by_size(data: Comparisons) -> list[np.ndarray]:
    """For each size, the sides of its comparisons, as [comparisons, M]."""
    sides = data.sides
    return [
        sides.offsets[:-1][sides.sizes == size, None] + np.arange(size)
        for size in np.unique(sides.sizes)
    ]


def side_of_slot(data: Comparisons) -> np.ndarray:
    return np.repeat(np.arange(len(data.heads)), np.diff(data.heads, append=len(data.items)))
