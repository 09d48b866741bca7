"""The win graph: who stands directly above whom."""

from typing import NamedTuple

import numpy as np
import scipy

from plusdc_jax.data.slots import Slots


class Links(NamedTuple):
    """Pairs of slots such that the likelihood needs `above` to score no less than `below`.

    Each ranked slot links to the next, the last ranked one to every unranked one, and tied
    neighbours link both ways. Comparisons of weight zero have no links.
    """

    above: np.ndarray
    below: np.ndarray

    @classmethod
    def of(cls, data: Slots) -> "Links":
        if data.ties == "exact" and data.tied.any():
            return cls._between_groups(data)
        follows = np.repeat((data.weights > 0) & (data.ranked > 0), data.sizes)
        follows[data.offsets[:-1]] = False
        below = np.flatnonzero(follows)
        above = below - 1
        if (data.ranked < data.sizes - 1).any():
            above = np.minimum(above, (data.offsets[:-1] + data.ranked - 1)[data.owner[below]])
        tied = below[data.tied[below]]
        return cls(np.r_[above, tied], np.r_[below, tied - 1]) if len(tied) else cls(above, below)

    @classmethod
    def _between_groups(cls, data: Slots) -> "Links":
        """Exact ties say nothing within a group, so each slot links from all of the group above."""
        start, stop = data.tied_spans()
        first = data.offsets[data.owner]
        last = np.minimum(start, first + data.ranked[data.owner]) - 1
        below = np.flatnonzero((last >= first) & (data.weights[data.owner] > 0))
        counts = (stop - start)[last[below]]
        back = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return cls(np.repeat(last[below], counts) - back, np.repeat(below, counts))

    def differences(self, data: Slots, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The covariates above less those below; zero where the difference is mere rounding."""
        above, below = (data.covariates.take(slots[which], 0) for slots in self)
        change = above - below
        return np.where(np.abs(change) > 4 * np.finfo(float).eps * np.abs(above), change, 0)


def graph(
    tails: np.ndarray, heads: np.ndarray, n: int, merged: bool = True
) -> "scipy.sparse.csr_array":
    """Arrows as a sparse matrix. Merging repeated ones is slow, and a search does not need it."""
    matrix = scipy.sparse.coo_array((np.ones(len(tails)), (tails, heads)), shape=(n, n))
    matrix.has_canonical_format = not merged
    return matrix.tocsr()


def components(data: Slots, links: Links, connection: str) -> np.ndarray:
    """Each item's "weak" or "strong" component, numbered from the largest down."""
    wins = graph(data.items[links.above], data.items[links.below], data.n_items)
    labels = scipy.sparse.csgraph.connected_components(wins, connection=connection)[1]
    _, first, sizes = np.unique(labels, return_index=True, return_counts=True)
    return np.argsort(np.lexsort((first, -sizes)))[labels]
