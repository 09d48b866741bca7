"""Wide tables: a column for each item, place, task or offer."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Source
from plusdc_jax.data.columns import Columns, Wide
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.slots import MAX_SLOTS
from plusdc_jax.errors import InputError, check_choice, counted, warn
from plusdc_jax.readers.assembly import Gaps, from_table
from plusdc_jax.readers.outcomes import (
    TOTALS,
    are_marked,
    as_marks,
    read_places,
    read_scores,
    with_marks,
)
from plusdc_jax.readers.winners import chosen
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.rows import Rows
from plusdc_jax.tables.sources import read_table
from plusdc_jax.tables.table import MISSING, Column, Table

_OPTIONS = {
    "rank_columns": ("unlisted", "unranked"),
    "order_columns": ("unlisted",),
    "score_columns": ("item", "best", "unranked"),
    "offered": ("winner", "loser"),
}


class Grid(NamedTuple):
    """A wide table's cells, column by column, and after them any unlisted items."""

    gaps: Gaps
    column: Column
    owner: np.ndarray
    ids: np.ndarray
    items: np.ndarray
    labels: list[str]


def read_wide(
    source: Source,
    *,
    rank_columns: Sequence[str] | None = None,
    order_columns: Sequence[str] | None = None,
    score_columns: Sequence[str] | None = None,
    offered: Sequence[str] | None = None,
    item: str | None = None,
    best: str | None = None,
    winner: str | None = None,
    loser: str | None = None,
    unlisted: str | None = None,
    unranked: Sequence[object] = (),
    absent: Sequence[object] = (),
    sides: Mapping[str, Sequence[str]] | None = None,
    covariates: str | None = None,
    weights: str | None = None,
    weight_kind: str | None = None,
    ties: str | None = None,
    repeats: str = "error",
    drop_missing: bool = False,
    encoding: str | None = None,
) -> Comparisons:
    """Read a table in one of four wide layouts. Other arguments are those of `read_rankings`.

    Args:
        rank_columns: a row is a comparison; these columns are items, and hold their places.
        order_columns: a row is a comparison; these columns name its first item, its second...
        score_columns: a row is an `item`; these columns are comparisons, and hold scores, of which
            the `best` is the "highest" or the "lowest". A blank is absent.
        offered: a row is a comparison; these columns name its items. The columns `winner` and
            perhaps `loser` pick one each, by name or by letter, and the rest are tied between,
            by default as "exact" ties.
        unlisted: whether an item with no place in a row is "absent" or unranked "below" the rest.
            By default, with a warning, below for `rank_columns` and absent for `order_columns`.
        sides: for each covariate that differs along a row, a column for each of the layout's.
        covariates: a formula over `sides`, the other columns, and `item`, which is the item's name.
            With `score_columns` there is `task` instead, which is the column's name.

    >>> read_wide({"tea": [1, 2], "milk": [2, 1]}, rank_columns=["tea", "milk"])
    Comparisons(2 items, 2 comparisons of 2, no covariates)
    """
    layouts = zip(_OPTIONS, (rank_columns, order_columns, score_columns, offered), strict=True)
    given = {layout: names for layout, names in layouts if names is not None}
    if len(given) != 1:
        raise InputError(f"Give exactly one of {', '.join(map(_both, _OPTIONS))}.")
    [(layout, names)] = given.items()
    marks = as_marks(unranked)
    options = {"item": item, "best": best, "winner": winner, "loser": loser, "unlisted": unlisted}
    for name, value in (options | {"unranked": marks or None}).items():
        if value is not None and name not in _OPTIONS[layout]:
            raise InputError(f"{_both(name)} does not apply to {_both(layout)}.")
        if value is None and name in _OPTIONS[layout] and name in ("best", "winner"):
            raise InputError(f"{_both(layout)} needs {_both(name)}.")
    default = "below" if layout == "rank_columns" else "absent"
    check_choice("unlisted", unlisted or default, ("absent", "below"))
    wide: Wide = {
        "layout": layout,
        "names": names if isinstance(names, str) else list(names),
        "sides": {name: list(each) for name, each in (sides or {}).items()},
        "unlisted": unlisted or default,
        "absent": as_marks(absent),
    }
    columns: Columns = {"item": item or "item", "wide": wide}
    picks = [name for name in (winner, loser) if name is not None]
    grid = read_grid(open_wide(source, columns, encoding, picks), columns, drop_missing)
    gaps, column, table = grid.gaps, grid.column, grid.column.table
    notes: tuple[str, ...] = ()
    if layout in ("rank_columns", "score_columns"):
        _refuse_totals(table)
    position = np.arange(len(grid.owner)) // len(table)
    if layout == "offered":
        places = _between(grid, [table.column(name) for name in picks], position)
        if ties is None and loser is not None and len(names) > 3:
            ties = "exact"  # Those between are in no known order, and are not equal.
    elif layout == "order_columns":
        places = np.where(position < len(names), position, np.nan)
    elif layout == "rank_columns":
        places, notes = read_places(with_marks(column, marks, wide["absent"])[0], grid.owner)
    else:
        marked, gone = with_marks(column, marks, wide["absent"])
        places, blank, notes = read_scores(marked, best, grid.owner)
        index = np.flatnonzero(~blank & ~gone)  # Among gaps, a blank may be the winner.
        gaps.rows = dataclasses.replace(gaps.rows, index=index)
    if unlisted is None and "unlisted" in _OPTIONS[layout]:
        notes += _unlisted_note(grid, wide)
    for note in notes:
        warn(note)
    index = gaps.rows.index
    slots, labels = (grid.owner[index], grid.items[index], places[index]), (grid.ids, grid.labels)
    data = from_table(
        gaps, slots, labels, columns, covariates, weights, ties, weight_kind, repeats=repeats
    )
    return data.replace(notes=notes + data.notes)


def _both(name: str) -> str:
    return f"{name} (--{name.replace('_', '-')})"


def _refuse_totals(table: Table) -> None:
    for row in range(max(1, len(table) - 2), len(table)):
        cells = [tidy(cell) for cell in table.frame.iloc[row].dropna()]
        if cells and cells[0].casefold().rstrip(":") in TOTALS:
            raise InputError(
                f"{table.source}, {table.where(row)}: {cells[0]!r} looks like a summary of the "
                "rows above. Remove the row, or rename it."
            )


def open_wide(
    source: Source, columns: Columns, encoding: str | None, picks: Sequence[str] = ()
) -> Table:
    layout, names = columns["wide"]["layout"], columns["wide"]["names"]
    least = 1 if layout in ("order_columns", "score_columns") else 2
    if isinstance(names, str) or len(set(names)) < max(least, len(names)):
        raise InputError(f"{_both(layout)} takes a list of different columns, not {names!r}.")
    for name, each in columns["wide"]["sides"].items():
        if len(each) != len(names):
            raise InputError(
                f"The side {name!r} has {counted(len(each), 'column')}. Give it one for each of "
                f"the {len(names)} in {_both(layout)}."
            )
    if layout in ("order_columns", "offered"):
        return read_table(source, [*names, *picks], encoding=encoding)
    return read_table(source, [columns["item"]] * (layout == "score_columns"), names, encoding)


def read_grid(
    table: Table, columns: Columns, drop_missing: bool | None, known: Sequence[str] = ()
) -> Grid:
    """Who is in which comparison. Items that are `known` may be unlisted throughout."""
    wide, count = columns["wide"], len(table)
    layout, column = wide["layout"], table.column(*wide["names"])
    position, owner = np.divmod(np.arange(len(column.cells)), count)
    ids, made = table.frame.index.to_numpy(), "item"
    present = ~are_marked(column, wide["absent"])
    if layout == "score_columns":
        codes, labels = table.column(columns["item"]).labels
        owner, ids, items, made = position, np.array(column.names, object), codes[owner], "task"
    elif layout == "rank_columns":
        items, labels = position, column.names
    else:
        items, labels = _named(column, present)
        present = items >= 0
    if layout == "score_columns" or (layout == "rank_columns" and wide["unlisted"] == "absent"):
        filled = ~are_marked(column, [*MISSING])
        # To predict, a comparison with no results at all has every item.
        to_come = (np.bincount(owner, filled)[owner] == 0) & (drop_missing is None)
        present &= filled | to_come
    if layout == "order_columns" and wide["unlisted"] == "below":
        labels = [*dict.fromkeys([*labels, *known])]
        owner, items, present = _with_unlisted(wide, owner, items, len(labels), count)
    if not present.any():
        raise InputError(f"These columns of {table.source} are empty: {', '.join(column.names)}.")
    values = (owner, ids) if layout == "score_columns" else (items, labels)
    cells = pd.Series(pd.Categorical.from_codes(values[0], pd.Index(values[1], object)))
    rows = Rows(
        table,
        np.flatnonzero(present),
        wide["sides"] or None,
        (1,) * len(column.names),
        {made: Column(table, [made], cells)},
    )
    gaps = Gaps(rows, drop_missing)
    if layout == "score_columns":
        gaps.add_labels([columns["item"]])
    return Grid(gaps, column, owner, ids, items, labels)


def _named(column: Column, present: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The items that the cells name, and -1 where they name none."""
    codes, texts = column.labels
    items, filled = np.full(len(codes), -1), present & (codes >= 0)
    items[filled], used = pd.factorize(codes[filled])
    labels = [texts[code] for code in used]
    for at in [at for at, label in enumerate(labels) if label.casefold() in MISSING][:1]:
        problem = f"has {labels[at]!r}, which was read as an item."
        remedy = "If it stands for none, list it in absent= (--absent)."
        warn(str(column.error(int(np.argmax(items == at)), f"{problem} {remedy}")))
    return items, labels


def _with_unlisted(
    wide: Wide, owner: np.ndarray, items: np.ndarray, n_items: int, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if wide["sides"]:
        raise InputError("Unlisted items have no values for sides (--side). Leave them absent.")
    if n_items * count > MAX_SLOTS:
        raise InputError(
            f"Ranking all {n_items:,} items in every order passes the limit of {MAX_SLOTS:,} rows. "
            "Leave them absent."
        )
    lacks = np.ones((n_items, count), bool)
    lacks[items[items >= 0], owner[items >= 0]] = False
    more_items, more_owners = np.divmod(np.arange(lacks.size), count)
    return np.r_[owner, more_owners], np.r_[items, more_items], np.r_[items >= 0, lacks.ravel()]


def _unlisted_note(grid: Grid, wide: Wide) -> tuple[str, ...]:
    if wide["layout"] == "rank_columns":
        blank = are_marked(grid.column, [*MISSING]) & ~are_marked(grid.column, wide["absent"])
        short = np.unique(grid.owner[blank])
    else:
        sizes = np.bincount(grid.owner[grid.gaps.rows.index], minlength=len(grid.ids))
        short = np.flatnonzero(sizes < len(grid.labels))
    if not len(short):
        return ()
    read = "unranked below the rest" if wide["unlisted"] == "below" else "absent"
    return (
        f"Items with no place were read as {read} in {counted(len(short), 'row')}, the first on "
        f"{grid.column.table.where(short[0])}. Say which they are with unlisted= (--unlisted "
        "absent, or --unlisted below).",
    )


def _between(grid: Grid, picks: list[Column], position: np.ndarray) -> np.ndarray:
    """The best comes first, and the worst last. With no worst, the rest are unranked."""
    places = np.full(len(position), 1 if len(picks) > 1 else np.nan, float)
    for column, place in zip(picks, (0, 2), strict=False):
        picked = chosen(column, grid.column)
        grid.gaps.add_cells(column, np.isnan(picked))
        here = picked[grid.owner] == position
        for row in np.sort(grid.owner[here & (places == 0)])[:1]:
            raise column.error(row, f"picks the same item as {picks[0].names[0]!r}. Correct it.")
        for row in np.sort(grid.owner[here & (grid.items < 0)])[:1]:
            raise column.error(row, "picks an item that is marked as absent. Correct it.")
        places[here] = place
    return places
