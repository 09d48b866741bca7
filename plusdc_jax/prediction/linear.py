"""Linear functions of a fit's unknowns: what the posterior gives covariances of."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np


class Fresh(NamedTuple):
    """What no fitted result bears on: a newcomer, an unseen level, a walk since its last node."""

    variances: np.ndarray = np.zeros(0)
    carries: np.ndarray = np.zeros(0)
    """Each one's regression on the one before it. Only an item's walk has any."""

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """[fresh, count]"""
        inherited = self.carries**2 * np.roll(self.variances, 1)
        values = rng.normal(size=(len(inherited), count))
        values *= np.sqrt(np.abs(self.variances - inherited))[:, None]
        for at in np.flatnonzero(self.carries):
            values[at] += self.carries[at] * values[at - 1]
        return values


@dataclasses.dataclass(frozen=True, eq=False)
class Linear:
    """Each of k functions is a short sum of unknowns, times their shares."""

    index: np.ndarray
    """[k, C]: positions among the unknowns; or -1 for the first fresh one, -2 for the next."""
    shares: np.ndarray
    fresh: Fresh = Fresh()  # noqa: RUF009

    @classmethod
    def of(cls, positions: np.ndarray) -> Self:
        """Single unknowns. Here -1 stands for one that the model lacks, and is zero."""
        return cls(np.maximum(positions, 0)[:, None], 1.0 * (positions >= 0)[:, None])

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: np.ndarray | slice) -> "Linear":
        return Linear(self.index[rows], self.shares[rows], self.fresh)

    def __add__(self, other: "Linear") -> "Linear":
        """The fresh unknowns of both must be numbered as in this one."""
        pairs = (self.index, other.index), (self.shares, other.shares)
        return Linear(np.hstack(pairs[0]), np.hstack(pairs[1]), self.fresh)

    def __sub__(self, other: "Linear") -> "Linear":
        return self + other * -1.0

    def __mul__(self, factors: np.ndarray | float) -> "Linear":
        return Linear(self.index, self.shares * np.reshape(factors, (-1, 1)), self.fresh)

    def above(self, other: "Linear") -> "Linear":
        """These functions, and then the other's."""
        width = max(self.index.shape[1], other.index.shape[1])
        index, shares = (
            np.vstack([np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in pair])
            for pair in ((self.index, other.index), (self.shares, other.shares))
        )
        return Linear(index, shares, self.fresh)

    def summed(self, heads: np.ndarray) -> "Linear":
        """One function for each run of these, which starts at one of the `heads`."""
        counts = np.diff(heads, append=len(self))[:, None]
        place = np.arange(counts.max())
        rows = heads[:, None] + place * (place < counts)
        shares = self.shares[rows] * (place < counts)[..., None]
        shape = len(heads), -1
        return Linear(self.index[rows].reshape(shape), shares.reshape(shape), self.fresh)

    def at(self, unknowns: np.ndarray, fresh: np.ndarray | None = None) -> np.ndarray:
        """[k, ...]: their values. The fresh unknowns are zero unless given."""
        if fresh is None:
            fresh = np.zeros((len(self.fresh.variances), *unknowns.shape[1:]))
        values = np.concatenate([unknowns, fresh[::-1]])
        total = np.zeros((len(self), *values.shape[1:]))
        for index, shares in zip(self.index.T, self.shares.T, strict=True):
            total += (values[index].T * shares).T
        return total

    def rows(self, size: int) -> np.ndarray:
        """[k, size]: the shares of the fitted unknowns, as a matrix."""
        cells = np.maximum(self.index, 0) + size * np.arange(len(self))[:, None]
        shares = self.shares * (self.index >= 0)
        return np.bincount(cells.ravel(), shares.ravel(), len(self) * size).reshape(-1, size)

    def compact(self) -> tuple[np.ndarray, "Linear"]:
        """The fitted unknowns in use, and the same functions of those alone."""
        used = np.unique(np.r_[0, self.index[(self.index >= 0) & (self.shares != 0)]])
        index = np.where(self.index < 0, self.index, np.searchsorted(used, self.index) % len(used))
        return used, Linear(index, self.shares, self.fresh)

    def fresh_covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The fresh part of the covariance of these functions, which have each item at one time."""
        total = np.zeros(np.broadcast_shapes(first.shape, second.shape))
        columns = np.flatnonzero((self.index < 0).any(0))
        variances = np.r_[self.fresh.variances[::-1], 0]
        for a in columns:
            own = self.index[first, a]
            weight = self.shares[first, a] * variances[np.minimum(own, 0) - 1]
            for b in columns:
                total += weight * self.shares[second, b] * (own == self.index[second, b])
        return total
