"""The last steps that every source of comparisons shares."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from plusdc_jax.data import formula as formulas
from plusdc_jax.data.comparisons import MAX_LENGTH, Comparisons
from plusdc_jax.data.table import Column, Rows, natural_key, warn_of_lookalikes
from plusdc_jax.data.ties import TIES, settle_closing_ties
from plusdc_jax.data.weights import SPELLED_OUT
from plusdc_jax.errors import InputError, check_choice, counted, listed

_LEARNS = re.compile(r"\b(scale|center|poly|bs|cr)\s*\(")


def assemble(
    owner: np.ndarray,
    items: np.ndarray,
    places: np.ndarray,
    ids: Any,
    labels: list[Any],
    ties: str | None,
) -> tuple[Comparisons, np.ndarray]:
    """Sort slots into rankings. Returns them, and the order that the slots were put in.

    Smaller places are better, and NaN is unranked.
    """
    rule = "efron" if ties is None else ties
    check_choice("ties", rule, TIES)
    unranked = np.isnan(places)
    codes, distinct = pd.factorize(np.where(unranked, np.inf, places), sort=True)
    keys = owner.astype(np.int64) * len(distinct) + codes
    order = _stable_order(keys)
    sizes = np.bincount(owner, minlength=len(ids))
    present = sizes > 0
    by_name = sorted(range(len(labels)), key=lambda at: natural_key(labels[at]))
    data = Comparisons(
        labels=tuple(labels[at] for at in by_name),
        ids=np.asarray(ids)[present],
        offsets=np.r_[0, np.cumsum(sizes[present])],
        items=np.argsort(by_name).astype(np.int32)[items[order]],
        covariates=np.zeros((len(order), 0)),
        weights=np.ones(present.sum()),
        ranked=(sizes - np.bincount(owner[unranked], minlength=len(ids)))[present],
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


def check_rankings(data: Comparisons) -> None:
    """Refuse a ranking that is too long, or that has an item twice."""
    for edge in np.flatnonzero(data.sizes > MAX_LENGTH)[:1]:
        raise InputError(
            f"Comparison {data.ids[edge]} has {data.sizes[edge]:,} items, and the limit is "
            f"{MAX_LENGTH:,}. Check which column names the comparison."
        )
    keys = data._owner.astype(np.int64) * data.n_items + data.items
    ordered = keys if data.sizes.max(initial=0) <= 2 else np.sort(keys)
    for key in ordered[1:][ordered[1:] == ordered[:-1]][:1]:
        edge, item = divmod(key, data.n_items)
        place, rows = "", data._rows
        if rows is not None:
            lines = np.unique(rows.index[keys == key] % len(rows.table))
            place = f"{rows.table.source}, {' and '.join(map(rows.table.where, lines[:4]))}: "
        raise InputError(
            f"{place}{data.labels[item]!r} stands twice in comparison {data.ids[edge]}. Remove the "
            "repeat, or name more columns if it takes several to tell comparisons apart."
        )


def without_uninformative(data: Comparisons, compact: bool = True) -> Comparisons:
    """Drop the comparisons that order nothing, and say so."""
    data = settle_closing_ties(data)
    faults: dict[str, Callable[[Comparisons], np.ndarray]] = {
        "only one item": lambda data: data.sizes < 2,
        "no ranked item": lambda data: data.ranked < 1,
    }
    if data.weight_kind == "counts":
        faults["a count of 0"] = lambda data: data.weights == 0
    for reason, has_fault in faults.items():
        gone = has_fault(data)
        if gone.all():
            raise InputError(
                f"No comparison is left: each has {reason}. Check which columns name the "
                "comparison and its result."
            )
        if gone.any():
            count = counted(gone.sum(), "comparison")
            note = f"Dropped {count} with {reason}: {listed(data.ids[gone])}."
            data = data._keep(~gone[data._owner])._noting(note)
    data, absent = data._compact() if compact else (data, [])
    if absent:
        data = data._noting(
            f"Dropped {counted(len(absent), 'item')} left in no comparison: {listed(absent)}."
        )
    return data


class Gaps:
    """Collects the missing values of a table: an error, or else the slots to drop."""

    def __init__(self, rows: Rows, drop: bool | None) -> None:
        """`drop` is None where dropping is not on offer."""
        self.rows, self.drop = rows, drop
        self.table_rows = np.zeros(len(rows.table), bool)
        self.columns: list[str] = []

    def add(self, column: Column, missing: np.ndarray) -> None:
        """`missing` marks slots."""
        if not missing.any():
            return
        index = self.rows.index[missing]
        if not self.drop:
            more = len(np.unique(index % len(self.table_rows))) - 1
            problem = "is empty" + (f", as in {counted(more, 'more row')}" if more else "")
            remedy = ", or drop such rows with drop_missing=True (--drop-missing)"
            first = index[np.argmin(index % len(self.table_rows))]
            raise column.error(
                first, f"{problem}. Fill it in{'' if self.drop is None else remedy}."
            )
        self.table_rows[index % len(self.table_rows)] = True
        self.columns += column.names

    def add_values(self, values: formulas.Values) -> None:
        for name, each in values.items():
            self.add(self.rows.column(name), np.asarray(pd.isna(each)))

    def note(self) -> str:
        rows, table = np.flatnonzero(self.table_rows), self.rows.table
        if len(rows) == len(table):
            raise InputError(f"Every row of {table.source} lacks one of {listed(self.columns)}.")
        return (
            f"Dropped {counted(len(rows), 'row')} with no value for "
            f"{listed(dict.fromkeys(self.columns))}, the first on {table.where(rows[0])}."
        )


def from_table(
    gaps: Gaps,
    slots: tuple[np.ndarray, np.ndarray, np.ndarray],
    names: tuple[Any, list[str]],
    columns: dict[str, Any],
    covariates: str | None,
    weights: str | None,
    ties: str | None,
    weight_kind: str | None = None,
) -> Comparisons:
    """Finish reading a table, from each slot's (comparison, item, place) and (ids, labels)."""
    rows = gaps.rows
    if weights is None and weight_kind is not None:
        raise InputError("weight_kind (--weight-kind) needs a column of weights (--weights).")
    values = formulas.read_variables(covariates, rows) if covariates else {}
    gaps.add_values(values)
    if weights is not None:
        slot_weights = rows.spread(rows.table.column(weights).numbers())
        gaps.add(rows.table.column(weights), np.isnan(slot_weights))

    note = gaps.note() if gaps.columns else None
    kept = np.flatnonzero(~rows.spread(gaps.table_rows)) if note else None
    owner, items, places = slots if kept is None else (each[kept] for each in slots)
    data, order = assemble(owner, items, places, *names, ties)
    order = order if kept is None else kept[order]
    data = data._replace(_rows=rows.take(order), _columns=columns)
    data = data._noting(note) if note else data
    check_rankings(data)
    if weights is not None:
        each = _edge_weights(data, slot_weights[order], rows.table.column(weights))
        data = data._replace(weights=each, weight_kind=weight_kind)
    data = without_uninformative(data)
    warn_of_lookalikes(data.labels, "items")
    assert data._rows is not None
    slot_of_row = np.zeros(rows.index.max() + 1, np.int64)
    slot_of_row[rows.index] = np.arange(len(rows.index))
    picked = slot_of_row[data._rows.index]

    if covariates and values:
        for name in values:
            values[name] = values[name][picked]
        data = _with_covariates(data, covariates, values)
    return data


def _with_covariates(data: Comparisons, text: str, values: formulas.Values) -> Comparisons:
    """Under counts, the formula learns its scaling and knots from the repeated rows."""
    rows, weights = data._rows, data.weighting
    assert rows is not None
    if weights.can_spell_out and data.weights @ data.sizes <= SPELLED_OUT:
        slots = data._slots_of(weights.one_by_one())
        repeated = {name: each[slots] for name, each in values.items()}
        formula, _, terms = formulas.learn(text, repeated, rows.take(slots))
        return data._replace(covariates=formula.matrix(values, rows), terms=terms, _formula=formula)
    formula, matrix, terms = formulas.learn(text, values, rows)
    if weights.stated == "counts" and not weights.are_ones and _LEARNS.search(text):
        data = data._noting(
            "The counts are fractional or too many to spell out, so the formula's scaling and "
            "knots take each row once."
        )
    return data._replace(covariates=matrix, terms=terms, _formula=formula)


def _edge_weights(data: Comparisons, values: np.ndarray, column: Column) -> np.ndarray:
    assert data._rows is not None
    weights = values[data.offsets[:-1]]
    for slot in np.flatnonzero((values < 0) | np.isinf(values))[:1]:
        raise column.error(data._rows.index[slot], f"has {values[slot]:g}. A weight is 0 or more.")
    for slot in np.flatnonzero(values != weights[data._owner])[:1]:
        problem = f"changes within comparison {data.ids[data._owner[slot]]}."
        remedy = "A weight belongs to a whole comparison; an item's own value is a covariate."
        raise column.error(data._rows.index[slot], f"{problem} {remedy}")
    return weights
