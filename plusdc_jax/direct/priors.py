"""Normal priors on the unknowns: a ridge, a variance for each set, a random walk in time."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy

# A variance of zero stands as these. A stiffer step would leave no digits for the data's part.
_LEAST_LEVEL, _LEAST_STEP = 1e-30, 1e-10


class Component(NamedTuple):
    """Independent normal terms that share a standard deviation.

    Each is an unknown; or with `spans`, its step from the unknown before it, over so much time.
    """

    name: str
    positions: np.ndarray
    sd: float
    spans: np.ndarray | None = None

    @property
    def deviations(self) -> np.ndarray:
        if self.spans is None:
            return np.full(len(self.positions), np.sqrt(max(self.sd**2, _LEAST_LEVEL)))
        return np.sqrt(np.maximum(self.sd**2 * self.spans, _LEAST_STEP))

    def terms(self, unknowns: np.ndarray) -> np.ndarray:
        """Standardised, along the last axis."""
        values = unknowns[..., self.positions]
        if self.spans is not None:
            values -= unknowns[..., self.positions - 1]
        return values / self.deviations


class Prior(NamedTuple):
    """The precision Q of the penalty θ'Qθ / 2."""

    levels: np.ndarray
    """Of each unknown about zero."""
    steps: np.ndarray | None = None
    """Of each unknown about the one before it."""

    def including(self, components: Iterable[Component]) -> "Prior":
        levels, steps = self.levels.copy(), None
        for each in components:
            if each.spans is None:
                levels[each.positions] += each.deviations**-2
            else:
                steps = np.zeros(len(levels))
                steps[each.positions] = each.deviations**-2
        return Prior(levels, steps)

    def penalty(self, unknowns: np.ndarray) -> float:
        steps = 0 if self.steps is None else self.steps[1:] @ np.diff(unknowns) ** 2
        return float(self.levels @ unknowns**2 + steps) / 2

    def times(self, unknowns: np.ndarray) -> np.ndarray:
        if self.steps is None:
            return self.levels * unknowns
        product, pulls = self.levels * unknowns, unknowns[1:] - unknowns[:-1]
        pulls *= self.steps[1:]
        product[1:] += pulls
        product[:-1] -= pulls
        return product

    def add_to(self, matrix: np.ndarray) -> None:
        diagonal, beside = self.bands(np.zeros(len(matrix)))
        np.einsum("ii->i", matrix)[:] += diagonal
        if beside is not None:
            np.einsum("ii->i", matrix[1:, :-1])[:] += beside
            np.einsum("ii->i", matrix[:-1, 1:])[:] += beside

    def built_from(self, component: Component, terms: np.ndarray) -> np.ndarray:
        """The unknowns that have these terms in one component, and zeros in all others."""
        parts = np.zeros(len(self.levels))
        parts[component.positions] = terms * component.deviations
        if self.steps is None:
            return parts
        starts = np.maximum.accumulate(np.where(self.steps > 0, 0, np.arange(len(parts))))
        sums = parts.cumsum()
        return sums - (sums - parts)[starts]

    def solver(self, diagonal: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Division by the sum of Q and a diagonal, on as many leading unknowns."""
        total, beside = self.bands(diagonal)
        total = np.where(total > 0, total, 1)
        if beside is None:
            return lambda vector: vector / total
        factors = scipy.linalg.lapack.dpttrf(total, beside)[:2]
        return lambda vector: scipy.linalg.lapack.dpttrs(*factors, vector)[0]

    def covariances(self, diagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That sum's inverse, on its diagonal and beside it, from its pivots in both directions."""
        total, beside = self.bands(diagonal)
        total = np.where(total > 0, total, 1)
        down = scipy.linalg.lapack.dpttrf(total, beside)[0]
        up = scipy.linalg.lapack.dpttrf(total[::-1], beside[::-1])[0][::-1]  # type: ignore[index]
        variances = 1 / (down + up - total)
        return variances, np.append(-variances[1:] / down[:-1] * beside, 0)

    def bands(self, diagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        total = diagonal + self.levels[: len(diagonal)]
        if self.steps is None:
            return total, None
        steps = self.steps[: len(diagonal)]
        return total + steps + np.append(steps[1:], 0), -steps[1:]
