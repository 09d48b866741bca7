"""An item's appearances in time: one node for each item and each time that it has."""

from typing import NamedTuple

import numpy as np

from plusdc_jax.data.slots import Slots


class Paths(NamedTuple):
    """The nodes, by item and then by time."""

    items: np.ndarray
    times: np.ndarray
    of_slot: np.ndarray
    last: np.ndarray
    """[n]: each item's latest node."""

    @classmethod
    def of(cls, data: Slots) -> "Paths":
        """An item in no comparison gets one node, at the first time."""
        assert data.times is not None
        distinct, moments = np.unique(data.times.values, return_inverse=True)
        absent = np.flatnonzero(np.bincount(data.items, minlength=data.n_items) == 0)
        keys = np.r_[
            data.items * np.int64(len(distinct)) + moments[data.owner], absent * len(distinct)
        ]
        keys, nodes = np.unique(keys, return_inverse=True)
        items, moments = np.divmod(keys, len(distinct))
        last = np.cumsum(np.bincount(items)) - 1
        return cls(items, distinct[moments], nodes[: len(data.items)], last)

    @property
    def first(self) -> np.ndarray:
        return np.r_[0, self.last[:-1] + 1]

    def around(self, items: np.ndarray, times: np.ndarray) -> "Between":
        """The nodes on either side of each item's time. Outside its path, both are the nearest."""
        distinct = np.unique(self.times)
        keys = self.items * len(distinct) + np.searchsorted(distinct, self.times)
        wanted = items * np.int64(len(distinct)) + np.searchsorted(distinct, times, "right")
        after = np.searchsorted(keys, wanted)
        before, after = (
            np.clip(at, self.first[items], self.last[items]) for at in (after - 1, after)
        )
        since, span = times - self.times[before], self.times[after] - self.times[before]
        share = np.where(span > 0, since / np.where(span > 0, span, 1), 0)
        return Between(before, after, share, np.maximum(since, 0) * (1 - share))


class Between(NamedTuple):
    before: np.ndarray
    after: np.ndarray
    share: np.ndarray
    """How far the time is on the way from the one node to the other."""
    slack: np.ndarray
    """The walk's variance at that time given both nodes, for a drift of one."""

    def of(self, values: np.ndarray) -> np.ndarray:
        return (1 - self.share) * values[self.before] + self.share * values[self.after]
