"""Sorting slots into rankings, and dropping or refusing those that cannot be used."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plusdc_jax.aliases import Label
from plusdc_jax.core.parts.ties import TIES
from plusdc_jax.data.slots import MAX_LENGTH, Data, Slots
from plusdc_jax.data.ties import settle_closing_ties
from plusdc_jax.errors import InputError, check_choice, counted, listed
from plusdc_jax.tables.labels import natural_key

_OUTSIDE_OPTION = (
    ' If no winner means "none of these", add that as an item: see "An outside option" in the '
    "manual's recipes (docs/recipes.md)."
)


def assemble(
    cls: type[Data],
    owner: np.ndarray,
    items: np.ndarray,
    places: np.ndarray,
    ids: ArrayLike,
    labels: Sequence[Label],
    ties: str | None,
) -> tuple[Data, np.ndarray]:
    """Sort slots into rankings. Returns them, and the order that the slots were put in.

    Smaller places are better, and NaN is unranked.
    """
    rule = "efron" if ties is None else ties
    check_choice("ties", rule, TIES)
    unranked = np.isnan(places)
    codes, distinct = pd.factorize(np.where(unranked, np.inf, places), sort=True)
    keys = owner.astype(np.int64) * len(distinct) + codes
    order = _stable_order(keys)
    sizes = np.bincount(owner, minlength=np.size(ids))
    present = sizes > 0
    by_name = sorted(range(len(labels)), key=lambda at: natural_key(labels[at]))
    data = cls(
        labels=tuple(labels[at] for at in by_name),
        ids=np.asarray(ids)[present],
        offsets=np.r_[0, np.cumsum(sizes[present])],
        items=np.argsort(by_name).astype(np.int32)[items[order]],
        covariates=np.zeros((len(order), 0)),
        weights=np.ones(present.sum()),
        ranked=(sizes - np.bincount(owner[unranked], minlength=np.size(ids)))[present],
        tied=(np.diff(keys[order], prepend=-1) == 0) & ~unranked[order] & (ties != "first"),
        ties=rule,
        terms={},
        ties_named=ties is not None,
    )
    return data, order


def _stable_order(keys: np.ndarray) -> np.ndarray:
    """NumPy sorts values several times faster than indices, so the index rides in the low bits."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    return np.sort(keys << bits | np.arange(len(keys))) & (2**bits - 1)


def check_rankings(data: Slots) -> None:
    """Refuse a ranking that is too long, or that has an item twice."""
    for edge in np.flatnonzero(data.sizes > MAX_LENGTH)[:1]:
        raise InputError(
            f"Comparison {data.ids[edge]} has {data.sizes[edge]:,} items, and the limit is "
            f"{MAX_LENGTH:,}. Check which column names the comparison."
        )
    if (data.sizes == 2).all() and (data.items[::2] != data.items[1::2]).all():
        return
    keys = data.owner.astype(np.int64) * data.n_items + data.items
    ordered = keys if data.sizes.max(initial=0) <= 2 else np.sort(keys)
    for key in ordered[1:][ordered[1:] == ordered[:-1]][:1]:
        edge, item = divmod(key, data.n_items)
        place, rows = "", data.rows
        if rows is not None:
            lines = np.unique(rows.index[keys == key] % len(rows.table))
            place = f"{rows.table.source}, {' and '.join(map(rows.table.where, lines[:4]))}: "
        raise InputError(
            f"{place}{data.labels[item]!r} stands twice in comparison {data.ids[edge]}. Remove the "
            "repeat, or name more columns if it takes several to tell comparisons apart."
        )


def without_uninformative(data: Data, compact: bool = True) -> Data:
    """Drop the comparisons that order nothing, and say so."""
    data = settle_closing_ties(data)
    faults: dict[str, Callable[[Slots], np.ndarray]] = {
        "only one item": lambda data: data.sides.sizes < 2,
        "no ranked item": lambda data: data.ranked < 1,
    }
    if data.weight_kind == "counts":
        faults["a count of 0"] = lambda data: data.weights == 0
    for reason, has_fault in faults.items():
        gone = has_fault(data)
        hint = _OUTSIDE_OPTION * (reason == "no ranked item")
        if gone.all():
            raise InputError(
                f"No comparison is left: each has {reason}. Check which columns name the "
                f"comparison and its result.{hint}"
            )
        if gone.any():
            count = counted(gone.sum(), "comparison")
            note = f"Dropped {count} with {reason}: {listed(data.ids[gone])}.{hint}"
            data = data.keep(~gone[data.owner]).noting(note)
    data, absent = data.compact() if compact else (data, [])
    if absent:
        data = data.noting(
            f"Dropped {counted(len(absent), 'item')} left in no comparison: {listed(absent)}."
        )
    return data
