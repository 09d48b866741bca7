"""`Comparisons`, as users meet it."""

import dataclasses
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from plusdc_jax.data import arrays, pruning
from plusdc_jax.data.slots import Slots
from plusdc_jax.runtime.views import card


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparisons(Slots):
    """A data set of rankings. Build one with a reader, `from_orderings` or `from_padded`."""

    @classmethod
    def from_padded(
        cls,
        items: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        n_items: int | None = None,
        weights: ArrayLike | None = None,
        ranked: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        weight_kind: str | None = None,
    ) -> "Comparisons":
        """Rankings of the items 0 to n - 1, from arrays.

        Args:
            items: [N, M] integers, best first, padded at the end with -1.
            covariates: [N, M, d], or None. Values under padding are ignored.
            n_items: n; by default one more than the largest item.
            weights: [N]: how many times each comparison counts.
            ranked: [N], or one number: how many items are ranked, the rest being below them.
            names: the covariates' names; by default x1, x2 and so on.
            weight_kind: whether the weights are "counts" or "sampling" weights.
        """
        return arrays.from_padded(
            cls, items, covariates, n_items, weights, ranked, names, weight_kind
        )

    @classmethod
    def from_orderings(
        cls,
        orderings: Iterable[Sequence[Hashable | set | frozenset]],
        *,
        weights: ArrayLike | None = None,
        ties: str | None = None,
        weight_kind: str | None = None,
    ) -> "Comparisons":
        """Rankings from lists of labels, best first. A set of labels shares a place.

        >>> Comparisons.from_orderings([["a", "c", "b"], [{"a", "b"}, "c"]])
        Comparisons(3 items, 2 comparisons of 3, no covariates)
        """
        return arrays.from_orderings(cls, orderings, weights, ties, weight_kind)

    def _repr_html_(self) -> str:
        first = np.arange(min(3, len(self)))
        rows = self.take(first, self.weights[first]).replace(
            weights=self.weights[first], weight_kind=None
        )
        return card(repr(self), rows.to_frame().head(10), *self.notes)

    def prune(
        self, min_comparisons: int = 1, min_size: int = 2, connected: bool = True
    ) -> "Comparisons":
        """Drop what stands in the way of an estimate, again and again until nothing changes.

        An item that goes is taken out of its comparisons, which otherwise stay. What went is
        warned of, and kept in the result's `notes`.

        Args:
            min_comparisons: drop items with fewer comparisons than this.
            min_size: drop comparisons with fewer items than this.
            connected: keep only the largest group in which each item has beaten every other,
                directly or through others.
        """
        return pruning.prune(self, min_comparisons, min_size, connected)
