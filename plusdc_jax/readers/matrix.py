"""A square table of wins, row over column."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Source
from plusdc_jax.data.cleaning import assemble, without_uninformative
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, listed
from plusdc_jax.readers.outcomes import TOTALS, read_counts
from plusdc_jax.tables.labels import find_name, tidy, warn_of_lookalikes
from plusdc_jax.tables.sources import read_table
from plusdc_jax.tables.table import Table


def read_matrix(source: Source, *, encoding: str | None = None) -> Comparisons:
    """Read a square table of how often each row's item beat each column's, as "counts".

    Rows and columns are matched by label. The diagonal may hold anything, and a blank is 0.

    Args:
        source: a file or frame whose first or last column, or index, has the labels of the rows.
        encoding: of a text file, if it is not UTF-8, UTF-16 or Windows-1252.

    >>> read_matrix({"": ["A", "B"], "A": ["-", 3], "B": [7, "-"]}).weights.tolist()
    [7.0, 3.0]
    """
    if isinstance(source, pd.DataFrame) and source.shape[0] == source.shape[1]:
        source = source.reset_index(allow_duplicates=True)
    table = read_table(source, [], encoding=encoding)
    if table.origin is not None:
        raise InputError("A matrix is one file. Add the matrices up, or list the pairs' counts.")
    table, labels, headers = _labelled(table)
    wins = np.zeros((len(labels), len(labels)))
    for at, header in enumerate(headers):
        column = table.column(header)
        cells = column.cells.astype(object).mask(np.arange(len(labels)) == at)
        wins[:, at] = np.nan_to_num(read_counts(dataclasses.replace(column, cells=cells)))
    sums = np.r_[wins[:-1, :-1].sum(1), wins[:-1, :-1].sum(0)]
    if len(wins) > 3 and sums.any() and np.allclose(sums, np.r_[wins[:-1, -1], wins[-1, :-1]]):
        raise InputError(
            f"In {table.source}, the row and column {labels[-1]!r} are the sums of the others. "
            "Remove the totals."
        )
    pairs = np.argwhere(wins)
    if not len(pairs):
        raise InputError(f"{table.source} has no wins off its diagonal. Fill in the counts.")
    ids = np.array([f"{labels[row]} over {labels[column]}" for row, column in pairs], object)
    owner, places = np.divmod(np.arange(pairs.size), 2)
    data, _ = assemble(Comparisons, owner, pairs.ravel(), 1.0 * places, ids, labels, None)
    warn_of_lookalikes(labels, "items")
    return without_uninformative(data.replace(weights=wins[wins > 0], weight_kind="counts"))


def _has_labels(table: Table, at: int) -> bool:
    """Whether most cells of a column are the names of others."""
    others = {name.casefold() for name in table.names} - {table.names[at].casefold()}
    return 2 * len(others & {tidy(cell).casefold() for cell in table.text(at)}) > len(table)


def _labelled(table: Table) -> tuple[Table, list[str], list[str]]:
    """The table with a name for its column of labels; each row's label; and that item's column."""
    filled, names = np.flatnonzero(table.frame.notna().any()), list(table.names)
    unnamed = (at for at in filled if not names[at])
    labelled = (at for at in filled[[0, -1]] if _has_labels(table, at))
    start = next(itertools.chain(unnamed, labelled), filled[0])
    headers = [name for at, name in enumerate(names) if name and at != start]
    names[start] = "(labels of the rows)"
    table = dataclasses.replace(table, names=names)
    column = table.column(names[start])
    codes, texts = column.spellings
    for row in np.flatnonzero(codes != np.arange(len(codes)))[:1]:
        problem = "is empty" if codes[row] < 0 else f"has {texts[codes[row]]!r} again"
        raise column.error(row, f"{problem}. A matrix has one labelled row for each item.")
    matched = []
    for row, text in enumerate(texts):
        if text.casefold() in {*TOTALS, "all"}:
            raise column.error(row, f"has {text!r}. Remove the totals, or rename the item.")
        if not (found := find_name(text, headers)):
            raise column.error(
                row,
                f"has {text!r}, which heads no column ({listed(headers)}). Give the rows and "
                "the columns the same labels, and the header a first cell above the rows' labels.",
            )
        matched.append(headers[found[0]])
    if extra := set(headers) - set(matched):
        raise InputError(
            f"{table.source} has no row for the columns {listed(sorted(extra))}. Add their rows, "
            "or remove them."
        )
    if len(set(matched)) < len(matched):
        raise InputError(f"Two rows of {table.source} differ only in letter case. Rename one.")
    return table, texts, matched
