"""`Comparisons`: rankings with their labels, held as flat arrays on the host."""

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plusdc_jax.data.formula import Formula
from plusdc_jax.data.table import Rows, tidy
from plusdc_jax.data.weights import SPELLED_OUT, Weights, normalised
from plusdc_jax.errors import InputError, counted, listed, suggestion, warn

MAX_LENGTH = 100_000
"""The most items in one ranking."""
_MAX_REPEATED_SLOTS = 10**8
_TALLIED = 4096
"""Fewer matches than this are not worth adding up."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparisons:
    """A data set of rankings. Build one with a reader, `from_orderings` or `from_padded`.

    A slot is one item in one comparison. Comparison `e` has the slots from `offsets[e]` to
    `offsets[e + 1]`, best first.
    """

    labels: tuple[Any, ...]
    """The items. Utilities come in this order."""
    ids: np.ndarray
    """[N]: each comparison's name."""
    offsets: np.ndarray
    items: np.ndarray
    """[slots]: positions in `labels`."""
    covariates: np.ndarray
    """[slots, d]"""
    weights: np.ndarray
    """[N]. Sampling weights are scaled to a mean of one."""
    ranked: np.ndarray
    """[N]: how many slots are ranked. The rest are unranked, below them."""
    tied: np.ndarray
    """[slots]: whether a slot shares the place of the one before it."""
    ties: str
    terms: dict[str, list[str]]
    """The names of the covariates, grouped by the term of the formula that gave them."""
    notes: tuple[str, ...] = ()
    """What has been dropped, and why."""
    _formula: Formula | None = None
    _columns: dict[str, Any] | None = None
    """Which columns of a table name the comparisons and the items."""
    _rows: Rows | None = None
    weight_kind: str | None = None
    """Either "counts" or "sampling", if it was stated."""
    ties_named: bool = True
    """If no rule for ties was named, a tied group that closes a ranking is unranked."""
    saved_traits: dict[str, list[Any]] | None = None
    """Stands in for the table, in a loaded fit: see `traits`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", normalised(self.weights, self.weight_kind))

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
        from plusdc_jax.data.arrays import from_padded

        return from_padded(items, covariates, n_items, weights, ranked, names, weight_kind)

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
        from plusdc_jax.data.arrays import from_orderings

        return from_orderings(orderings, weights, ties, weight_kind)

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        span = " to ".join(map(str, sorted({self.sizes.min(), self.sizes.max()})))
        names = listed(self.covariate_names)
        return (
            f"Comparisons({counted(self.n_items, 'item')}, {counted(len(self), 'comparison')} "
            f"of {span}, {f'covariates {names}' if names else 'no covariates'})"
        )

    @property
    def n_items(self) -> int:
        return len(self.labels)

    @property
    def n_comparisons(self) -> int:
        return len(self)

    @property
    def covariate_names(self) -> list[str]:
        return [name for names in self.terms.values() for name in names]

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """[N]: the number of items in each comparison."""
        return np.diff(self.offsets)

    @functools.cached_property
    def weighting(self) -> Weights:
        return Weights(self.weights, self.weight_kind)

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
        from plusdc_jax.data.pruning import prune

        return prune(self, min_comparisons, min_size, connected)

    def with_terms(self, terms: Iterable[str]) -> "Comparisons":
        """The same rankings with only these of the `terms`, which may be none."""
        terms = [terms] if isinstance(terms, str) else list(terms)
        for term in terms:
            if term not in self.terms:
                raise InputError(f"There is no term {term!r}. {suggestion(term, self.terms)}")
        kept = {term: names for term, names in self.terms.items() if term in terms}
        names = [name for each in kept.values() for name in each]
        formula = self._formula and dataclasses.replace(self._formula, names=names)
        covariates = self.covariates[:, [self.covariate_names.index(name) for name in names]]
        return self._replace(covariates=covariates, terms=kept, _formula=formula if names else None)

    def to_frame(self) -> pd.DataFrame:
        """One row a slot: comparison, item, rank (NaN if unranked), weight, then the covariates."""
        frame = self._slots_frame()
        starts = np.maximum.accumulate(np.where(self.tied, 0, np.arange(len(self.items))))
        is_ranked = self._place < self.ranked[self._owner]
        frame["rank"] = np.where(is_ranked, self._place[starts] + 1, np.nan)
        frame["comparison_weight"] = self.weights[self._owner]
        return pd.concat(
            [frame, pd.DataFrame(self.covariates, columns=self.covariate_names)], axis=1
        )

    # The rest is for the package's own use.

    @functools.cached_property
    def _owner(self) -> np.ndarray:
        """[slots]: each slot's comparison."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    @functools.cached_property
    def _place(self) -> np.ndarray:
        """[slots]: each slot's position in its comparison, from zero."""
        return np.arange(len(self.items)) - self.offsets[self._owner]

    @functools.cached_property
    def _positions(self) -> dict[str, int]:
        return {tidy(label): at for at, label in enumerate(self.labels)}

    @functools.cached_property
    def _tally(self) -> "Comparisons | None":
        """For many plain matches among few items: each result once, with its total weight."""
        n = self.n_items
        plain = not self.covariates.shape[1] and len(self) > max(_TALLIED, n * n)
        if not plain or (self.sizes != 2).any() or not self.ranked.all() or not self.weights.any():
            return None
        keys = (self.items[::2] * np.int64(n) + self.items[1::2]) * 2 + self.tied[1::2]
        totals = np.bincount(keys, self.weights)
        keys = np.flatnonzero(totals)
        first, second, drawn = np.unravel_index(keys, (n, n, 2))
        return Comparisons(
            labels=self.labels,
            ids=keys,
            offsets=2 * np.arange(len(keys) + 1),
            items=np.stack([first, second], 1, dtype=np.int32).ravel(),
            covariates=np.zeros((2 * len(keys), 0)),
            weights=totals[keys],
            ranked=np.full(len(keys), 2),
            tied=np.stack([0 * drawn, drawn], 1).ravel() > 0,
            ties=self.ties,
            terms={},
        )

    def _position(self, label: Any) -> int:
        if tidy(label) not in self._positions:
            raise InputError(f"There is no item {label!r}. {suggestion(label, self.labels)}")
        return self._positions[tidy(label)]

    def _replace(self, **changes: Any) -> "Comparisons":
        return dataclasses.replace(self, **changes)

    def _noting(self, note: str) -> "Comparisons":
        warn(note)
        return self._replace(notes=(*self.notes, note))

    def _slots_frame(self) -> pd.DataFrame:
        labels = pd.Index(self.labels, tupleize_cols=False)
        return pd.DataFrame({"comparison": self.ids[self._owner], "item": labels[self.items]})

    def _keep(self, slots: np.ndarray) -> "Comparisons":
        """Only the slots marked true. Comparisons left empty go; the labels all stay."""
        sizes = np.bincount(self._owner[slots], minlength=len(self))
        is_ranked = self._place < self.ranked[self._owner]
        ranked = np.bincount(self._owner[slots & is_ranked], minlength=len(self))
        groups, kept = np.cumsum(~self.tied)[slots], sizes > 0
        return self._replace(
            ids=self.ids[kept],
            offsets=np.r_[0, np.cumsum(sizes[kept])],
            items=self.items[slots],
            covariates=self.covariates[slots],
            weights=self.weights[kept],
            ranked=ranked[kept],
            tied=np.diff(groups, prepend=-1) == 0,
            _rows=self._rows and self._rows.take(slots),
        )

    def _slots_of(self, chosen: np.ndarray) -> np.ndarray:
        """The slots of these comparisons, in their order, repeats included."""
        sizes = self.sizes[chosen]
        shifts = self.offsets[chosen] - (np.cumsum(sizes) - sizes)
        return np.arange(sizes.sum()) + np.repeat(shifts, sizes)

    def _take(self, chosen: np.ndarray, weights: np.ndarray) -> "Comparisons":
        """These comparisons, repeats included, with new weights."""
        slots = self._slots_of(chosen)
        return self._replace(
            ids=self.ids[chosen],
            offsets=np.r_[0, np.cumsum(self.sizes[chosen])],
            items=self.items[slots],
            covariates=self.covariates[slots],
            weights=weights,
            ranked=self.ranked[chosen],
            tied=self.tied[slots],
            _rows=self._rows and self._rows.take(slots),
        )

    def _one_by_one(self) -> "Comparisons":
        """Whole counts as repeated comparisons."""
        if not self.weighting.have_repeats:
            return self
        if self.weights @ self.sizes > _MAX_REPEATED_SLOTS:
            raise InputError(
                f"The counts stand for over {_MAX_REPEATED_SLOTS:,} rows, too many to take one by "
                'one. For a bootstrap, use kind="resample"; for a score, set held_out=0.'
            )
        rows = self.weighting.one_by_one()
        return self._take(rows, np.ones(len(rows)))

    def _spelled_out(self) -> "Comparisons":
        """Stated counts as repeats, unless they are fractional or too many."""
        few = self.weighting.can_spell_out and self.weights @ self.sizes <= SPELLED_OUT
        return self._one_by_one() if few else self

    def _compact(self) -> tuple["Comparisons", list[Any]]:
        """Without the labels that no slot has; and those labels."""
        used = np.bincount(self.items, minlength=self.n_items) > 0
        if used.all():
            return self, []
        labels = tuple(self.labels[at] for at in np.flatnonzero(used))
        items = (np.cumsum(used, dtype=np.int32) - 1)[self.items]
        saved = self.saved_traits and {
            name: list(itertools.compress(each, used)) for name, each in self.saved_traits.items()
        }
        return self._replace(labels=labels, items=items, saved_traits=saved), [
            self.labels[at] for at in np.flatnonzero(~used)
        ]

    def _column(self, name: str, purpose: str) -> Any:
        """A column of the table that the data came from."""
        if self._rows is None:
            raise InputError(
                f"{purpose}={name!r} names a column, but these comparisons have no table behind "
                "them. Pass an array of values instead."
            )
        return self._rows.column(name)

    def _groups(self, by: Any, purpose: str) -> tuple[np.ndarray, list[str]]:
        """A code for each comparison and the codes' text, from a column or from N values."""
        if not isinstance(by, str):
            if np.shape(by) != (len(self),) or pd.isna(np.asarray(by)).any():
                raise InputError(
                    f"{purpose} must be a column's name, or {len(self):,} values with none missing."
                )
            codes, values = pd.factorize(np.asarray(by))
            return codes, [tidy(value) for value in values]
        column = self._column(by, purpose)
        assert self._rows is not None
        codes, texts = self._rows.spread(column.labels[0]), column.labels[1]
        first = codes[self.offsets[:-1]]
        for slot in np.flatnonzero((codes < 0) | (codes != first[self._owner]))[:1]:
            fault = "is empty" if codes[slot] < 0 else "changes within a comparison"
            remedy = f"{purpose} needs one value for each comparison."
            raise column.error(self._rows.index[slot], f"{fault}, and {remedy}")
        codes, used = pd.factorize(first)
        return codes, [texts[code] for code in used]
