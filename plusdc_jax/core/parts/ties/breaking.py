"""Rankings without ties, broken into pairs: "full" takes all of them, "adjacent" the neighbours."""

import dataclasses
import functools

import numpy as np

from plusdc_jax.core.arrays import Array
from plusdc_jax.core.parts.ties.interface import Kernel, Outcomes, TieModel
from plusdc_jax.core.parts.ties.rules import Duels, Rule


@dataclasses.dataclass(frozen=True)
class Broken(TieModel):
    """The pairs whose order is known count as if they were independent."""

    kind: str
    sizes: tuple[int, ...] = ()

    def pairs(self, size: int) -> np.ndarray:
        """[2, P]: the upper and the lower place of each."""
        if self.kind == "full":
            return np.stack(np.triu_indices(size, 1))
        return np.stack([np.arange(size - 1), np.arange(1, size)])

    def known(self, outcomes: Outcomes) -> Array:
        """[P, B]. Of several unranked items, none is known to come next."""
        (upper, lower), chosen = self.pairs(len(outcomes.real)), outcomes.chosen
        known = outcomes.real[lower] & chosen[upper]
        if self.kind == "full":
            return known
        return known & (chosen[lower] | (outcomes.real.sum(0) == chosen.sum(0) + 1))

    def kernel(self, outcomes: Outcomes, dtype: np.dtype) -> Kernel:
        if len(outcomes.real) == 2:
            return Rule("first").kernel(outcomes, dtype)
        upper, lower = np.eye(len(outcomes.real), dtype=dtype)[self.pairs(len(outcomes.real))]
        return functools.partial(_Pairs, upper - lower, self.known(outcomes).astype(dtype))


class _Pairs:
    def __init__(self, signs: Array, known: Array, scores: Array) -> None:
        duels = Duels(None, False, signs @ scores)
        self.terms, self.slopes = known * duels.terms, signs.T @ (known * duels.slopes)
        self._signs, self._bends = signs, known * duels.diagonal()

    def times(self, moves: Array) -> Array:
        return self._signs.T @ (self._bends * (self._signs @ moves))

    def diagonal(self) -> Array:
        return self._signs.T**2 @ self._bends
