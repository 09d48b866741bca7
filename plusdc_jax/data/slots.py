"""`Slots`: rankings as flat arrays on the host, and the ways to look at and select them."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable
from typing import Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plusdc_jax.aliases import Label
from plusdc_jax.data.aligning import aligned
from plusdc_jax.data.columns import Columns
from plusdc_jax.data.levels import Levels, set_term
from plusdc_jax.data.sharpness import SharpnessTerms
from plusdc_jax.data.weights import SPELLED_OUT, Weights, normalised
from plusdc_jax.errors import InputError, counted, listed, suggestion, warn
from plusdc_jax.formulas.formula import Formula
from plusdc_jax.tables.dates import Times
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.rows import Rows
from plusdc_jax.tables.table import Column

MAX_LENGTH = 100_000
"""The most items in one ranking."""
MAX_SLOTS = 2**28
"""The most slots that ranking the unlisted items may make."""
_MAX_REPEATED_SLOTS = 10**8
_MANY = 2**20


def repeated(value: float, count: int) -> np.ndarray:
    """One value for each comparison. For very many it is stored once, and is read-only."""
    return np.full(count, value) if count < _MANY else np.broadcast_to(value, count)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Slots:
    """The arrays behind `Comparisons`, and what the rest of the package may ask of them.

    A slot is one item in one comparison. Comparison `e` has the slots from `offsets[e]` to
    `offsets[e + 1]`, best first.
    """

    labels: tuple[Label, ...]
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
    formula: Formula | None = None
    columns: Columns | None = None
    """Which columns of a table name the comparisons and the items."""
    rows: Rows | None = None
    weight_kind: str | None = None
    """Either "counts" or "sampling", if it was stated."""
    ties_named: bool = True
    """If no rule for ties was named, a tied group that closes a ranking is unranked."""
    saved_traits: dict[str, list[Label]] | None = None
    """Stands in for the table, in a loaded fit: see `traits`."""
    sets: dict[str, Levels] = dataclasses.field(default_factory=dict)
    """The sets of random effects. Each is also among the `terms`, with no covariates."""
    side: np.ndarray | None = None
    """[slots], with teams: neighbours that share a number are the members of one side."""
    times: Times | None = None
    days: np.ndarray | None = None
    """[N]: the times as they were given, if a period has coarsened them."""
    sharpness: SharpnessTerms | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", normalised(self.weights, self.weight_kind))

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
        sizes = np.diff(self.offsets).astype(np.int64, copy=False)
        return repeated(sizes[0], len(sizes)) if len(sizes) and not np.ptp(sizes) else sizes

    @functools.cached_property
    def weighting(self) -> Weights:
        return Weights(self.weights, self.weight_kind)

    def with_terms(self, terms: Iterable[str]) -> Self:
        """The same rankings with only these of the `terms`, which may be none."""
        terms = [terms] if isinstance(terms, str) else list(terms)
        for term in terms:
            if term not in self.terms:
                raise InputError(f"There is no term {term!r}. {suggestion(term, self.terms)}")
        kept = {term: names for term, names in self.terms.items() if term in terms}
        names = [name for each in kept.values() for name in each]
        formula = self.formula and dataclasses.replace(self.formula, names=names)
        covariates = self.covariates[:, [self.covariate_names.index(name) for name in names]]
        sets = {name: each for name, each in self.sets.items() if set_term(name) in kept}
        formula = formula if names else None
        return self.replace(covariates=covariates, terms=kept, formula=formula, sets=sets)

    def to_frame(self) -> pd.DataFrame:
        """One row a slot: comparison, item, rank (NaN if unranked), weight, then the covariates."""
        frame = self.slots_frame()
        starts = np.maximum.accumulate(np.where(self.tied, 0, np.arange(len(self.items))))
        is_ranked = self.place < self.ranked[self.owner]
        frame["rank"] = np.where(is_ranked, self.place[starts] + 1, np.nan)
        if self.side is not None:
            frame["side"] = self.side
        frame["comparison_weight"] = self.weights[self.owner]
        return pd.concat(
            [frame, pd.DataFrame(self.covariates, columns=self.covariate_names)], axis=1
        )

    @functools.cached_property
    def owner(self) -> np.ndarray:
        """[slots]: each slot's comparison."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    @functools.cached_property
    def place(self) -> np.ndarray:
        """[slots]: each slot's position in its comparison, from zero."""
        return np.arange(len(self.items)) - self.offsets[self.owner]

    @functools.cached_property
    def positions(self) -> dict[str, int]:
        return {tidy(label): at for at, label in enumerate(self.labels)}

    @functools.cached_property
    def heads(self) -> np.ndarray:
        """The first slot of each side."""
        if self.side is None:
            return np.arange(len(self.items))
        return np.flatnonzero((np.diff(self.side, prepend=-1) != 0) | (self.place == 0))

    @functools.cached_property
    def has_level(self) -> bool:
        """Whether sides of unequal size meet, so that a common shift of the utilities matters."""
        if self.side is None:
            return False
        members, sides = np.diff(self.heads, append=len(self.items)), self.sides
        differs = members != members[sides.offsets[sides.owner]]
        return bool(self.weights[sides.owner[differs]].any())

    @property
    def sides(self) -> Self:
        """One slot a side, which has its members' summed covariates and its first one's item."""
        return self if self.side is None else self._merged

    @functools.cached_property
    def _merged(self) -> Self:
        first = np.zeros(len(self.items), bool)
        first[self.heads] = True
        summed = np.add.reduceat(self.covariates, self.heads)
        return self.keep(first).replace(covariates=summed, side=None)

    @property
    def side_of_slot(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.heads)), np.diff(self.heads, append=len(self.items)))

    def sides_by_size(self) -> list[np.ndarray]:
        """For each size, the sides of its comparisons, as [comparisons, M]."""
        sides = self.sides
        return [
            sides.offsets[:-1][sides.sizes == size, None] + np.arange(size)
            for size in np.unique(sides.sizes)
        ]

    def tied_spans(self) -> np.ndarray:
        """[2, slots]: the slots at which each one's tied group starts and stops."""
        starts, group = np.flatnonzero(~self.tied), np.cumsum(~self.tied) - 1
        return np.stack([starts[group], np.r_[starts[1:], len(group)][group]])

    def find(self, labels: Iterable[Label]) -> np.ndarray:
        """Their positions, and -1 for those that are not here."""
        return np.array([self.positions.get(tidy(label), -1) for label in labels], np.intp)

    def position(self, label: object) -> int:
        if tidy(label) not in self.positions:
            raise InputError(f"There is no item {label!r}. {suggestion(label, self.labels)}")
        return self.positions[tidy(label)]

    def replace(self, **changes: object) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def noting(self, note: str) -> Self:
        warn(note)
        return self.replace(notes=(*self.notes, note))

    def slots_frame(self) -> pd.DataFrame:
        labels = pd.Index(self.labels, tupleize_cols=False)
        return pd.DataFrame({"comparison": self.ids[self.owner], "item": labels[self.items]})

    def keep(self, slots: np.ndarray) -> Self:
        """Only the slots marked true. Comparisons left empty go; the labels all stay."""
        sizes = np.bincount(self.owner[slots], minlength=len(self))
        is_ranked = self.place < self.ranked[self.owner]
        ranked = np.bincount(self.owner[slots & is_ranked], minlength=len(self))
        groups, kept = np.cumsum(~self.tied)[slots], sizes > 0
        return self.replace(
            **self._selected(kept, slots),
            offsets=np.r_[0, np.cumsum(sizes[kept])],
            weights=self.weights[kept],
            ranked=ranked[kept],
            tied=np.diff(groups, prepend=-1) == 0,
        )

    def _selected(self, comparisons: np.ndarray, slots: np.ndarray) -> dict[str, object]:
        return {
            "ids": self.ids[comparisons],
            "times": self.times and self.times._replace(values=self.times.values[comparisons]),
            "days": None if self.days is None else self.days[comparisons],
            "sharpness": self.sharpness and self.sharpness.take(comparisons),
            "items": self.items[slots],
            "covariates": self.covariates[slots],
            "sets": {name: each.take(slots) for name, each in self.sets.items()},
            "side": None if self.side is None else self.side[slots],
            "rows": self.rows and self.rows.take(slots),
        }

    def reordered(self, slots: np.ndarray, **changes: object) -> Self:
        """With the slots of each comparison in a new order."""
        return self.replace(**self._selected(np.arange(len(self)), slots) | changes)

    def slots_of(self, chosen: np.ndarray) -> np.ndarray:
        """The slots of these comparisons, in their order, repeats included."""
        sizes = self.sizes[chosen]
        shifts = self.offsets[chosen] - (np.cumsum(sizes) - sizes)
        return np.arange(sizes.sum()) + np.repeat(shifts, sizes)

    def take(self, chosen: np.ndarray, weights: np.ndarray) -> Self:
        """These comparisons, repeats included, with new weights."""
        slots = self.slots_of(chosen)
        return self.replace(
            **self._selected(chosen, slots),
            offsets=np.r_[0, np.cumsum(self.sizes[chosen])],
            weights=weights,
            ranked=self.ranked[chosen],
            tied=self.tied[slots],
        )

    def one_by_one(self) -> Self:
        """Whole counts as repeated comparisons."""
        if not self.weighting.have_repeats:
            return self
        if self.weights @ self.sizes > _MAX_REPEATED_SLOTS:
            raise InputError(
                f"The counts stand for over {_MAX_REPEATED_SLOTS:,} rows, too many to take one by "
                'one. For a bootstrap, use kind="resample"; for a score, set held_out=0.'
            )
        rows = self.weighting.one_by_one()
        return self.take(rows, np.ones(len(rows)))

    def spelled_out(self) -> Self:
        """Stated counts as repeats, unless they are fractional or too many."""
        few = self.weighting.can_spell_out and self.weights @ self.sizes <= SPELLED_OUT
        return self.one_by_one() if few else self

    def compact(self) -> tuple[Self, list[Label]]:
        """Without the labels that no slot has; and those labels."""
        used = np.bincount(self.items, minlength=self.n_items) > 0
        sets = {name: each.compact() for name, each in self.sets.items()}
        levels = {"sets": sets, "sharpness": self.sharpness and self.sharpness.compact()}
        if used.all():
            return self.replace(**levels) if any(levels.values()) else self, []
        labels = tuple(self.labels[at] for at in np.flatnonzero(used))
        items = (np.cumsum(used, dtype=np.int32) - 1)[self.items]
        saved = self.saved_traits and {
            name: list(itertools.compress(each, used)) for name, each in self.saved_traits.items()
        }
        return self.replace(labels=labels, items=items, saved_traits=saved, **levels), [
            self.labels[at] for at in np.flatnonzero(~used)
        ]

    def column(self, name: str, purpose: str) -> Column:
        """A column of the table that the data came from."""
        if self.rows is None:
            raise InputError(
                f"{purpose}={name!r} names a column, but these comparisons have no table behind "
                "them. Pass an array of values instead."
            )
        return self.rows.column(name)

    def groups(self, by: str | ArrayLike, purpose: str) -> tuple[np.ndarray, list[str]]:
        """A code for each comparison and the codes' text, from a column or from N values."""
        if isinstance(by, pd.Series):
            by = aligned(by, self.ids, self.owner, self.rows, purpose)
        if not isinstance(by, str):
            if np.shape(by) != (len(self),) or pd.isna(np.asarray(by)).any():
                raise InputError(
                    f"{purpose} must be a column's name, or {len(self):,} values with none missing."
                )
            codes, values = pd.factorize(np.asarray(by))
            return codes, [tidy(value) for value in values]
        column = self.column(by, purpose)
        assert self.rows is not None
        codes, texts = self.rows.spread(column.labels[0]), column.labels[1]
        first = codes[self.offsets[:-1]]
        for slot in np.flatnonzero((codes < 0) | (codes != first[self.owner]))[:1]:
            fault = "is empty" if codes[slot] < 0 else "changes within a comparison"
            remedy = f"{purpose} needs one value for each comparison. Mend or remove those rows."
            raise column.error(self.rows.index[slot], f"{fault}, and {remedy}")
        codes, used = pd.factorize(first)
        return codes, [texts[code] for code in used]


Data = TypeVar("Data", bound=Slots)
