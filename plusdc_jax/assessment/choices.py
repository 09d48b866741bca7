"""Rankings as runs of choices, each with what was predicted and what happened."""

from typing import NamedTuple

import numpy as np
import scipy

from plusdc_jax.core.parts.ties.exact import chances_to_be_first
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.prediction.outcomes import OutcomeModel


class Choices(NamedTuple):
    """One entry for each side that is still there at each stage."""

    stage: np.ndarray
    side: np.ndarray
    chance: np.ndarray
    """Its expected share of this choice; under Davidson's model, its chance to be in the set."""
    outcome: np.ndarray
    stronger: np.ndarray
    """Whether it scores above the median of those left."""
    heads: np.ndarray
    """[stages]: the first side of each."""


def choices_of(outcomes: OutcomeModel, sides: Comparisons, scores: np.ndarray) -> Choices:
    """A tied group is one choice, which its members share."""
    start, stop = sides.tied_spans()
    left = sides.offsets[1:][sides.owner] - np.arange(len(start))
    is_head = ~sides.tied & (sides.place < sides.ranked[sides.owner]) & (left > 1)
    heads = np.flatnonzero(is_head & (sides.weights[sides.owner] > 0))
    parts = []
    for size in np.unique(left[heads]):
        stage = np.flatnonzero(left[heads] == size)[:, None]
        side = heads[stage] + np.arange(size)
        own = scores[side] * outcomes.at_places(sides.place[heads[stage]])
        chosen = 1.0 * (side < stop[heads[stage]])
        chance = np.add(*outcomes.first(own))
        if not outcomes.ties.sizes:
            chosen = _shared(own, chosen, chance, sides.ties == "exact")
        stronger = own > np.median(own, 1, keepdims=True)
        parts.append([each.ravel() for each in (stage + 0 * side, side, chance, chosen, stronger)])
    stage, side, chance, outcome, stronger = map(np.concatenate, zip(*parts, strict=True))
    return Choices(stage, side, chance, outcome, stronger, heads)


def _shared(scores: np.ndarray, chosen: np.ndarray, chance: np.ndarray, exact: bool) -> np.ndarray:
    """A group's choice, by each member's chance to have been its first.

    Equal shares would be flatter than the chances even at the true scores. A tie of all who are
    left is a draw, shared equally, except that under exact ties it says nothing.
    """
    counts, size = chosen.sum(1).astype(int), scores.shape[1]
    shares = chosen / counts[:, None]
    for count in np.unique(counts[counts > 1]):
        rows = counts == count
        if count < size:
            rest = scipy.special.logsumexp(scores[rows, count:], 1)
            firsts = chances_to_be_first(scores[rows, :count].T - rest).T
            shares[rows, :count] = np.maximum(firsts, 1e-300)
        elif exact:
            shares[rows] = chance[rows]
    return shares
