"""New outcomes of given comparisons, from a tie model."""

import numpy as np

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.direct.ties.interface import TieModel
from plusdc_jax.prediction.scores import by_size, side_of_slot


def redrawn(
    data: Comparisons,
    scores: np.ndarray,
    ties: TieModel,
    parameters: np.ndarray,
    rng: np.random.Generator,
) -> Comparisons:
    """As many sides are ranked as before, and any that tie with the last of them."""
    sides = data.sides
    order, tied = np.empty(len(scores), np.intp), np.empty(len(scores), bool)
    for slots in (each.T for each in by_size(data)):
        rows, tied[slots] = ties.draw(rng, scores[slots], sides.tied[slots], parameters)
        order[slots] = np.take_along_axis(slots, rows, 0)
    start = np.maximum.accumulate(np.where(tied, 0, np.arange(len(tied))))
    is_ranked = sides.place[start] < sides.ranked[sides.owner]

    position = np.argsort(order)[side_of_slot(data)]
    slots = np.argsort(position, kind="stable")
    position = position[slots]
    shares = (tied[position] | (np.diff(position, prepend=-1) == 0)) & is_ranked[position]
    ranked = np.add.reduceat(is_ranked[position].astype(int), data.offsets[:-1])
    return data.reordered(slots, tied=shares, ranked=ranked, rows=None)
