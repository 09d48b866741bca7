"""A set of random effects: which level each slot has."""

import itertools
from typing import NamedTuple

import numpy as np


class Levels(NamedTuple):
    codes: np.ndarray
    """[slots]: positions in `labels`, or -1 where a slot adds no effect of this set."""
    labels: tuple[str, ...]

    def take(self, slots: np.ndarray) -> "Levels":
        return Levels(self.codes[slots], self.labels)

    def compact(self) -> "Levels":
        used = np.bincount(self.codes + 1, minlength=len(self.labels) + 1)[1:] > 0
        codes = np.append(np.cumsum(used) - 1, -1)[self.codes]
        return Levels(codes, tuple(itertools.compress(self.labels, used)))


def set_term(name: str) -> str:
    return f"(1|{name})"
