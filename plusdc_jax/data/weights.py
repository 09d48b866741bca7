"""What the comparisons' weights stand for."""

import dataclasses
import functools

import numpy as np

from plusdc_jax.errors import check_choice

WEIGHT_KINDS = ("counts", "sampling")
SPELLED_OUT = 2**24
"""Up to this total, counts are treated one by one, so that seeds act as on the repeated rows."""


@dataclasses.dataclass(frozen=True, eq=False)
class Weights:
    """A number for each comparison, and its kind.

    A count stands for that many independent comparisons. A sampling weight belongs to one
    comparison, and only its ratio to the others has a meaning.
    """

    values: np.ndarray
    stated: str | None

    @functools.cached_property
    def are_ones(self) -> bool:
        """Whether each comparison is simply in or out, so that the kind makes no difference."""
        return bool(((self.values == 1) | (self.values == 0)).all())

    @functools.cached_property
    def are_whole(self) -> bool:
        return self.are_ones or not (self.values % 1).any()

    @property
    def kind(self) -> str:
        """As stated; or else counts if all are whole numbers."""
        return self.stated or ("counts" if self.are_whole else "sampling")

    @property
    def have_repeats(self) -> bool:
        """Whether some comparison is taken to stand for several."""
        return self.kind == "counts" and not self.are_ones

    @property
    def can_spell_out(self) -> bool:
        """Whether these are stated counts that are whole, and few enough to list one by one."""
        stated = self.stated == "counts" and not self.are_ones
        return stated and self.are_whole and bool(self.values.sum() <= SPELLED_OUT)

    @property
    def multiplicities(self) -> np.ndarray:
        """How many comparisons each row is known to be."""
        return self.values if self.stated == "counts" else (self.values > 0).astype(float)

    def one_by_one(self) -> np.ndarray:
        """The row of each repeat, for whole counts."""
        return np.repeat(np.arange(len(self.values)), self.values.astype(np.int64))

    def resampled(self, rng: np.random.Generator, clusters: np.ndarray | None) -> np.ndarray:
        """The weights of a sample with replacement, of comparisons or of whole clusters."""
        values = self.values
        if clusters is None and self.can_spell_out:
            total = int(values.sum())
            drawn = rng.multinomial(total, np.full(total, 1 / total))
            return np.bincount(self.one_by_one(), drawn, len(values))
        if clusters is None and self.kind == "counts":
            return rng.multinomial(int(values.sum()), values / values.sum()).astype(float)
        units = np.arange(len(values)) if clusters is None else clusters
        count = units.max() + 1
        return values * np.bincount(rng.integers(count, size=count), minlength=count)[units]


def normalised(values: np.ndarray, kind: str | None) -> np.ndarray:
    """Sampling weights scaled to a mean of one, among those that are not zero."""
    if kind is not None:
        check_choice("weight_kind", kind, WEIGHT_KINDS)
    if kind != "sampling" or not values.any():
        return values
    relative = values / values.max()
    mean = relative.sum() / np.count_nonzero(values)
    return values if abs(mean * values.max() - 1) < 1e-13 else relative / mean
