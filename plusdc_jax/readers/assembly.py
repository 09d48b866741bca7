"""The last steps that every layout of table shares: gaps, weights and covariates."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from plusdc_jax.data.cleaning import assemble, check_rankings, without_uninformative
from plusdc_jax.data.columns import Columns
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.levels import set_term
from plusdc_jax.data.slots import MAX_LENGTH
from plusdc_jax.data.weights import SPELLED_OUT
from plusdc_jax.errors import InputError, check_choice, counted, listed
from plusdc_jax.formulas import formula as formulas
from plusdc_jax.formulas.sets import split_sets
from plusdc_jax.readers.groups import once_a_side, read_levels
from plusdc_jax.tables.labels import warn_of_lookalikes
from plusdc_jax.tables.rows import Rows
from plusdc_jax.tables.table import Column, Table

_LEARNS = re.compile(r"\b(scale|center|poly|bs|cr)\s*\(")
_DOTTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|(?<![\w.])([^\W\d]\w*(?:\.\w+)+)(?![\w(])""")
REPEATS = ("error", "drop")


class Gaps:
    """Collects the missing values of a table: an error, or else the slots to drop."""

    def __init__(self, rows: Rows, drop: bool | None) -> None:
        """`drop` is None where dropping is not on offer."""
        self.rows, self.drop = rows, drop
        self.table_rows = np.zeros(len(rows.table), bool)
        self.columns: list[str] = []

    def add(self, column: Column, missing: np.ndarray) -> None:
        """`missing` marks slots."""
        if missing.any():
            self._add(column, self.rows.index[missing])

    def add_cells(self, column: Column, missing: np.ndarray) -> None:
        """`missing` marks the column's own cells."""
        if missing.any():
            self._add(column, np.flatnonzero(missing))

    def _add(self, column: Column, index: np.ndarray) -> None:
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

    def add_labels(self, names: Iterable[str]) -> None:
        for column in map(self.rows.column, names):
            self.add(column, self.rows.spread(column.labels[0]) < 0)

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
    names: tuple[np.ndarray, list[str]],
    columns: Columns,
    covariates: str | None,
    weights: str | None,
    ties: str | None,
    weight_kind: str | None = None,
    side: np.ndarray | None = None,
    counts: np.ndarray | None = None,
    repeats: str = "error",
) -> Comparisons:
    """Finish reading a table, from each slot's (comparison, item, place) and (ids, labels).

    With teams, the slots of one `side` share a number. `counts` says, for each slot, how many
    times its comparison took place.
    """
    check_choice("repeats", repeats, REPEATS)
    rows = gaps.rows
    covariates = _quoted(covariates, rows.table) if isinstance(covariates, str) else covariates
    covariates, sets = split_sets(covariates) if covariates else (None, {})
    gaps.add_labels(name for variables in sets.values() for name in variables)
    if weights is None and counts is None and weight_kind is not None:
        raise InputError("weight_kind (--weight-kind) needs a column of weights (--weights).")
    values = formulas.read_variables(covariates, rows) if covariates else {}
    gaps.add_values(values)
    if weights is not None:
        slot_weights = rows.spread(rows.table.column(weights).numbers())
        gaps.add(rows.table.column(weights), np.isnan(slot_weights))

    note = gaps.note() if gaps.columns else None
    kept = np.flatnonzero(~rows.spread(gaps.table_rows)) if note else None
    if side is not None:
        kept = np.flatnonzero(~np.isin(side, side[rows.spread(gaps.table_rows)]))
        kept = kept[np.argsort(side[kept], kind="stable")]
        note = note and note + " Their teammates' rows went too." * (rows.sides is None)
    owner, items, places = slots if kept is None else (each[kept] for each in slots)
    data, order = assemble(Comparisons, owner, items, places, *names, ties)
    order = order if kept is None else kept[order]
    data = data.replace(rows=rows.take(order), columns=columns)
    data = data if side is None else data.replace(side=side[order])
    data = data.noting(note) if note else data
    if weights is not None or counts is not None:
        each = np.ones(len(data)) if counts is None else counts[order[data.offsets[:-1]]]
        if weights is not None:
            each = each * _edge_weights(data, slot_weights[order], rows.table.column(weights))
        data = data.replace(weights=each, weight_kind=weight_kind)
    data = _without_repeats(data, repeats)
    data = without_uninformative(data)
    warn_of_lookalikes([*map(str, data.labels)], "items")
    assert data.rows is not None
    slot_of_row = np.zeros(rows.index.max() + 1, np.int64)
    slot_of_row[rows.index] = np.arange(len(rows.index))
    picked = slot_of_row[data.rows.index]

    if covariates and values:
        for name in values:
            values[name] = values[name][picked]
        data = _with_covariates(data, covariates, values)
    if sets:
        assert data.rows is not None
        levels = {name: read_levels(data.rows, variables) for name, variables in sets.items()}
        for name in levels:
            warn_of_lookalikes(levels[name].labels, f"levels of {name!r}")
        terms = data.terms | {set_term(name): list[str]() for name in sets}
        data = data.replace(sets=levels, terms=terms, columns=columns | {"sets": sets})
    return once_a_side(data, data)


def _quoted(formula: str, table: Table) -> str:
    """With backticks around each dotted name that is a column or a nested field."""
    return _DOTTED.sub(lambda m: f"`{m[1]}`" if m[1] and table.find(m[1]) else m[0], formula)


def _without_repeats(data: Comparisons, repeats: str) -> Comparisons:
    """An item that stands twice keeps its best place. With teams, the whole comparison goes."""
    try:
        check_rankings(data)
    except InputError as error:
        again = pd.Index(data.owner.astype(np.int64) * data.n_items + data.items).duplicated()
        if not again.any() or data.sizes.max() > MAX_LENGTH:
            raise
        if repeats != "drop":
            does = "keeps its best place" if data.side is None else "drops such comparisons"
            raise InputError(f'{error} Or repeats="drop" (--repeats drop) {does}.') from None
        assert data.rows is not None
        first = data.rows.table.where((data.rows.index[again] % len(data.rows.table)).min())
        what = f"{counted(again.sum(), 'repeat')} of an item within a comparison"
        if data.side is not None:
            what = f"{counted(len(set(data.owner[again])), 'comparison')} with an item twice"
            again = np.isin(data.owner, data.owner[again])
        return data.keep(~again).noting(f"Dropped {what}, the first on {first}.")
    return data


def _with_covariates(data: Comparisons, text: str, values: formulas.Values) -> Comparisons:
    """Under counts, the formula learns its scaling and knots from the repeated rows."""
    rows, weights = data.rows, data.weighting
    assert rows is not None
    if weights.can_spell_out and data.weights @ data.sizes <= SPELLED_OUT:
        slots = data.slots_of(weights.one_by_one())
        repeated = {name: each[slots] for name, each in values.items()}
        formula, _, terms = formulas.learn(text, repeated, rows.take(slots))
        return data.replace(covariates=formula.matrix(values, rows), terms=terms, formula=formula)
    formula, matrix, terms = formulas.learn(text, values, rows)
    if weights.stated == "counts" and not weights.are_ones and _LEARNS.search(text):
        data = data.noting(
            "The counts are fractional or too many to spell out, so the formula's scaling and "
            "knots take each row once."
        )
    return data.replace(covariates=matrix, terms=terms, formula=formula)


def _edge_weights(data: Comparisons, values: np.ndarray, column: Column) -> np.ndarray:
    assert data.rows is not None
    weights = values[data.offsets[:-1]]
    for slot in np.flatnonzero((values < 0) | np.isinf(values))[:1]:
        raise column.error(data.rows.index[slot], f"has {values[slot]:g}. A weight is 0 or more.")
    for slot in np.flatnonzero(values != weights[data.owner])[:1]:
        problem = f"changes within comparison {data.ids[data.owner[slot]]}."
        remedy = "A weight belongs to a whole comparison; an item's own value is a covariate."
        raise column.error(data.rows.index[slot], f"{problem} {remedy}")
    return weights
