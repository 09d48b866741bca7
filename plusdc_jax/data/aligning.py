"""One value a comparison from a pandas Series, whose index says which value is whose."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError, listed
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.rows import Rows

_FRAME = "the table"
"""What a `Table` calls a source that is a data frame."""


def aligned(
    series: pd.Series, ids: np.ndarray, owner: np.ndarray, rows: Rows | None, purpose: str
) -> np.ndarray:
    """An index with no name may hold the comparisons' ids, the table's rows, or mere positions."""
    index, values = series.index, series.to_numpy()
    keys = np.array([" / ".join(map(tidy, each)) for each in _tuples(index)], object)
    codes, own = pd.factorize(values)[0], np.array([*map(tidy, ids)], object)[owner]
    slots = {"as comparisons": own}
    if rows is not None and all(name and rows.table.find(name) for name in index.names):
        slots = {"as a column": _column_keys(rows, index.names)}
        labels = _column_keys(Rows(rows.table, np.arange(len(rows.table))), index.names)
    elif rows is not None and not any(index.names):
        labels = _row_labels(rows)
        slots["as rows of the table"] = rows.spread(labels)
    else:
        labels = np.zeros(0)
    found = {way: _find(keys, codes, each, owner) for way, each in slots.items()}
    if not index.name and len(index) == len(ids) and index.equals(pd.RangeIndex(len(ids))):
        found["as positions"] = np.arange(len(ids))
    elif rows is not None and np.array_equal(keys, labels):  # A column of the table itself.
        row = rows.spread(np.arange(len(keys)))
        found = {"as a column": _find(np.arange(len(keys)), codes, row, owner)}
    readings = {way: at for way, at in found.items() if at is not None}
    remedy = (
        f"Give {purpose} as a column's name, as a Series whose index is named 'comparison' and "
        "holds data.ids, or as an array in the order of data.ids."
    )
    if not readings:
        lacking = pd.unique(own[~pd.Index(own).isin(keys)])
        detail = f": its index lacks {listed(lacking)}" if len(lacking) else ""
        raise InputError(
            f"The Series given as {purpose} does not have one value for each comparison{detail}. "
            f"{remedy}"
        )
    first, *others = readings.values()
    if any((codes[each] != codes[first]).any() for each in others):
        raise InputError(
            f"The index of the Series given as {purpose} can be read {' or '.join(readings)}, "
            f"with different results. {remedy}"
        )
    return values[first]


def _tuples(index: pd.Index) -> list[tuple]:
    return list(index) if index.nlevels > 1 else [(each,) for each in index]


def _column_keys(rows: Rows, names: Sequence[str]) -> np.ndarray:
    parts = []
    for name in names:
        codes, texts = rows.table.column(name).labels
        parts.append(np.array([*texts, ""], object)[rows.spread(codes)])
    return sum((" / " + part for part in parts[1:]), parts[0])


def _row_labels(rows: Rows) -> np.ndarray:
    """A frame's own index; for a file, the index that pandas would give it."""
    table = rows.table
    if table.source != _FRAME:
        return table.frame.index.astype(str).to_numpy(object)
    return np.array([table.where(row).partition(" ")[2] for row in range(len(table))], object)


def _find(
    keys: np.ndarray, codes: np.ndarray, wanted: np.ndarray, owner: np.ndarray
) -> np.ndarray | None:
    """A position for each comparison, if the keys of its slots lead to just one value."""
    entries = pd.DataFrame({"key": keys, "code": codes}).drop_duplicates()
    if not entries["key"].is_unique:
        return None
    at = np.append(entries.index, -1)[pd.Index(entries["key"]).get_indexer(wanted)]
    chosen = np.full(owner[-1] + 1, -1)
    chosen[owner[at >= 0]] = at[at >= 0]
    if (chosen < 0).any() or (codes[at] != codes[chosen[owner]])[at >= 0].any():
        return None
    return chosen
