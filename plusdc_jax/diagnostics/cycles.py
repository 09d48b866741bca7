"""Sums of covariates around the cycles of the win graph, which no choice of utilities can change.

If a direction in (u, v) never lowers the likelihood, its part in v has a non-negative product
with the sum around every directed cycle. So when a few such sums surround the origin, that part
is zero, and in a strongly connected graph the part in u is too: the maximum exists and is unique.
"""

from typing import NamedTuple

import numpy as np
import scipy

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.links import Links, graph

EPS = np.finfo(float).eps


class Tree(NamedTuple):
    """A breadth-first tree of arrows."""

    parent: np.ndarray
    arrow: np.ndarray
    """The arrow from each node's parent; -1 at the root."""

    @classmethod
    def grow(cls, tails: np.ndarray, heads: np.ndarray, n: int, root: int) -> "Tree | None":
        """None unless every node can be reached."""
        order, parent = scipy.sparse.csgraph.breadth_first_order(
            graph(tails, heads, n, merged=False), root
        )
        if len(order) < n:
            return None
        used = np.flatnonzero(parent[heads] == tails)
        arrow = np.full(n, -1)
        arrow[heads[used]] = used
        return cls(np.where(parent < 0, root, parent), arrow)

    def sums(self, steps: np.ndarray) -> np.ndarray:
        """Given [n, d] values for the arrow into each node, their sums on the way from the root."""
        total, ancestor = np.where(self.arrow[:, None] >= 0, steps, 0), self.parent
        while (self.arrow[ancestor] >= 0).any():
            total, ancestor = total + total[ancestor], ancestor[ancestor]
        return total


class Walks:
    """Each link closed to a walk: from a root down to it along one tree, and back along another."""

    def __init__(self, data: Comparisons, links: Links) -> None:
        self.data, self.links = data, links
        self.winners, self.losers = data.items[links.above], data.items[links.below]
        root = int(np.argmax(np.bincount(self.winners, minlength=1)))
        self.out = Tree.grow(self.winners, self.losers, data.n_items, root)
        self.back = self.out and Tree.grow(self.losers, self.winners, data.n_items, root)
        self.strongly_connected = self.back is not None

    def shortest(self, count: int) -> np.ndarray:
        """The links of the shortest walks. Around long ones, the winners' edge hides the upsets."""
        assert self.out is not None
        assert self.back is not None
        if count >= len(self.winners):
            return np.arange(len(self.winners))
        out, back = (
            tree.sums(np.ones((self.data.n_items, 1)))[:, 0] for tree in (self.out, self.back)
        )
        lengths = (out[self.winners] + back[self.losers]).astype(np.int64)
        longest = np.searchsorted(np.cumsum(np.bincount(lengths)), count)
        chosen = np.flatnonzero(lengths <= longest)
        return chosen[:: len(chosen) // count]

    def sums(self, which: np.ndarray) -> np.ndarray:
        assert self.out is not None
        assert self.back is not None
        out, back = (
            tree.sums(self.links.differences(self.data, tree.arrow))
            for tree in (self.out, self.back)
        )
        parts = (
            out[self.winners[which]],
            self.links.differences(self.data, which),
            back[self.losers[which]],
        )
        return np.asarray(sum(parts))


def surround_origin(vectors: np.ndarray, noise: np.ndarray) -> bool:
    """Whether it can be proved that every v other than zero has a negative product with some row.

    That holds if the rows have full rank and cancel with positive weights. Newton's method on
    the sum of exp(-row · v) finds such weights: those at v, times 1 - row · step. `noise` is the
    size, in each column, that proves nothing.
    """
    if not noise.all() or len(vectors) <= len(noise):
        return False
    rows, v = vectors / noise, np.zeros(len(noise))
    for _ in range(25):
        margins = rows @ v
        weights = np.exp(margins.min() - margins)
        weights /= weights.sum()
        values, axes = np.linalg.eigh((rows.T * weights) @ rows)
        if values[0] < max(1, 1e-12 * values[-1]):
            return False
        step = axes @ (weights @ rows @ axes / values)
        moves = rows @ step
        if moves.max() < 0.5:
            return True
        v += step / max(1, -moves.min())
    return False
