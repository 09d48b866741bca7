"""Normal priors on the unknowns. A ridge is one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Prior(NamedTuple):
    """The precision Q of the penalty θ'Qθ / 2."""

    levels: np.ndarray
    """Of each unknown about zero."""

    def times(self, unknowns: np.ndarray) -> np.ndarray:
        return self.levels * unknowns

    def add_to(self, matrix: np.ndarray) -> None:
        np.einsum("ii->i", matrix)[:] += self.levels

    def solver(self, diagonal: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Division by the sum of Q and a diagonal, on as many leading unknowns."""
        total = diagonal + self.levels[: len(diagonal)]
        scale = 1 / np.where(total > 0, total, 1)
        return lambda vector: scale * vector
