"""Which comparisons each fold holds out."""

import numpy as np

from plusdc_jax.aliases import Source
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.weights import SPELLED_OUT
from plusdc_jax.errors import InputError, check_count
from plusdc_jax.tables.dates import Times


def assign(
    data: Comparisons, folds: int, group: Source, time: Times | None, seed: int
) -> tuple[Comparisons, np.ndarray]:
    """The comparisons, and the fold of each, from 1. Forward in time, fold 0 is only trained on.

    The repeats that a count stands for are dealt one by one, so its row comes back once for each
    fold that got some.
    """
    check_count("folds", folds, 1 if time is not None else 2)
    check_count("seed", seed, 0)
    if group is not None and time is not None:
        raise InputError(
            "Folds go by group or forward in time, not both, and with drift they must go by time. "
            "Leave out group (--group)."
        )
    weights, rng = data.weighting, np.random.default_rng(seed)
    if time is not None:
        units, noun = np.unique(time.values, return_inverse=True)[1], "different times"
    elif group is not None:
        units, noun = data.groups(group, "group")[0], "groups"
    else:
        units, noun = np.arange(len(data)), "comparisons"
    dealt = weights.have_repeats and group is None and time is None
    count, parts = int(data.weights.sum() if dealt else units.max() + 1), folds + (time is not None)
    if count < parts:
        raise InputError(
            f"{folds} folds need {parts} {noun}, and there are {count}. Ask for fewer folds."
        )
    if time is not None:
        sizes = np.bincount(units, data.weights if weights.have_repeats else None)
        return data, _stretches(sizes, parts)[units]
    if not dealt:
        return data, 1 + (rng.permutation(count) % folds)[units]
    if count <= SPELLED_OUT:
        cells = weights.one_by_one() * folds + rng.permutation(count) % folds
        cells, shares = np.unique(cells, return_counts=True)
    else:
        shares = rng.multinomial(data.weights.astype(np.int64), np.full(folds, 1 / folds)).ravel()
        cells, shares = np.flatnonzero(shares), shares[shares > 0]
    return data.take(cells // folds, shares.astype(float)), 1 + cells % folds


def _stretches(sizes: np.ndarray, parts: int) -> np.ndarray:
    """Consecutive runs of about equal total size, none of them empty."""
    totals, starts = np.r_[0, np.cumsum(sizes)], [0]
    for left in range(parts, 1, -1):
        goal = totals[starts[-1]] + (totals[-1] - totals[starts[-1]]) / left
        nearest = int(np.abs(totals - goal).argmin())
        starts.append(min(max(nearest, starts[-1] + 1), len(sizes) - left + 1))
    return np.searchsorted(starts, np.arange(len(sizes)), side="right") - 1
