"""Long tables: one row for each item in each comparison."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Source
from plusdc_jax.data.columns import Columns
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, counted, warn
from plusdc_jax.readers.assembly import Gaps, from_table
from plusdc_jax.readers.groups import check_one_place, team_sides
from plusdc_jax.readers.outcomes import as_marks, read_places, read_scores, with_marks
from plusdc_jax.tables.rows import Rows
from plusdc_jax.tables.sources import read_table
from plusdc_jax.tables.table import Column, Table


def read_rankings(
    source: Source,
    *,
    comparison: str | Sequence[str] = "comparison",
    item: str = "item",
    rank: str | None = None,
    score: str | None = None,
    best: str | None = None,
    winner: str | None = None,
    covariates: str | None = None,
    weights: str | None = None,
    weight_kind: str | None = None,
    ties: str | None = None,
    drop_missing: bool = False,
    encoding: str | None = None,
    team: str | None = None,
    unranked: Sequence[object] = (),
    absent: Sequence[object] = (),
    repeats: str = "error",
) -> Comparisons:
    """Read a table with one row for each item in each comparison.

    Args:
        source: a file (CSV, TSV, Excel, Parquet, JSON), several, or a pandas or polars frame.
        comparison: the column that names the comparison, or several that do so together.
        item: the column that names the item.
        rank: the column of places, smallest first; "rank" by default. A blank or a word such as
            DNF is unranked, below all others.
        score: in place of `rank`, a column of scores, times, or gaps to the winner such as +4.2.
            A blank is unranked, with a warning, unless `drop_missing` drops its row.
        best: with `score`, whether the "highest" or the "lowest" wins.
        winner: in place of `rank`, a column that marks or names the winner.
        covariates: a formula, such as "log(weight) + draw + (1|jockey)".
        weights: the column that says how many times each comparison counts.
        weight_kind: whether the weights are "counts" of comparisons or "sampling" weights.
        ties: "efron", "breslow", "first" (row order) or "split" (a tied group shares one win).
            Or a model: "davidson", or "exact" for ties from coarse recording.
            By default Efron's rule, except that a tied group which closes a ranking is unranked.
        drop_missing: drop the rows that lack a value, where otherwise they are an error.
        encoding: of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
        team: a column. The rows of a comparison that share its value are one side.
        unranked: further marks, among the places or scores, that mean what DNF does.
        absent: marks there for an item that did not take part, such as 0.
        repeats: whether an item twice in a comparison is an "error", or we "drop" all but its best.

    >>> table = {"race": [1, 1, 1], "horse": ["A", "B", "C"], "place": ["2nd", "1st", "DNF"]}
    >>> data = read_rankings(table, comparison="race", item="horse", rank="place")
    >>> data.to_frame()["item"].tolist()
    ['B', 'A', 'C']
    """
    outcomes = [each for each in (rank, score, winner) if each is not None] or ["rank"]
    if len(outcomes) > 1:
        raise InputError("Give only one of rank, score and winner (--rank, --score, --winner).")
    if (score is None) != (best is None):
        raise InputError(
            'score and best go together: say whether the "highest" or the "lowest" score wins '
            "(--score COL --best lowest)."
        )
    keys = list(comparison) if isinstance(comparison, list | tuple) else [cast(str, comparison)]
    columns: Columns = {"comparison": keys, "item": item}
    if team is not None:
        columns["team"] = team
    gaps, owner, ids, items, labels = read_slots(
        source, columns, drop_missing, encoding, outcomes[0], winner is not None
    )
    column = gaps.rows.table.column(outcomes[0])
    marks = as_marks(unranked), as_marks(absent)
    if winner is not None and any(marks):
        raise InputError("unranked and absent (--unranked, --absent) go with rank or score.")
    column, gone = with_marks(column, *marks)
    notes = _across_files(gaps.rows.table, owner, ids)
    if winner is not None:
        named = (items, labels) if team is None else gaps.rows.column(team).labels
        places = np.where(_winners(column, owner, *named), 1, np.nan)
    elif score is not None:
        places, blank, doubts = read_scores(column, best, owner)
        notes += doubts
        if drop_missing:
            gaps.add(column, blank)
        elif blank.any():
            notes += (_ranked_last(column, blank),)
    else:
        places, doubts = read_places(column, owner)
        notes += doubts
    side = None
    if team is not None:
        side = team_sides(gaps.rows.column(team), owner)
        # A member of no known side leaves every side of that comparison in doubt.
        doubtful = np.isin(owner, owner[gaps.rows.spread(gaps.rows.column(team).labels[0]) < 0])
        gaps.table_rows[gaps.rows.index[doubtful]] = True
        check_one_place(column, side, places, ~gaps.table_rows & ~gone)
    if gone.all():
        raise column.error(0, "marks every item as absent. Check absent= (--absent).")
    if gone.any():
        gaps.rows, side = gaps.rows.take(~gone), None if side is None else side[~gone]
        owner, items, places = owner[~gone], items[~gone], places[~gone]
    for note in notes:
        warn(note)
    data = from_table(
        gaps,
        (owner, items, places),
        (ids, labels),
        columns,
        covariates,
        weights,
        ties,
        weight_kind,
        side,
        repeats=repeats,
    )
    return data.replace(notes=notes + data.notes)


def read_slots(
    source: Source,
    columns: Columns,
    drop_missing: bool | None,
    encoding: str | None,
    outcome: str | None = None,
    outcome_is_text: bool = False,
) -> tuple[Gaps, np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Each row's comparison and the comparisons' names; each row's item and the items' names."""
    keys, others = columns["comparison"], [outcome] if outcome else []
    if not keys:
        raise InputError("comparison must name at least one column.")
    text = [*keys, columns["item"]]
    table = read_table(
        source, text + others * outcome_is_text, others * (not outcome_is_text), encoding
    )
    gaps = Gaps(Rows(table, np.arange(len(table))), drop_missing)
    parts = [table.column(name) for name in text]
    for part in parts:
        gaps.add(part, part.labels[0] < 0)
    gaps.add_labels([columns["team"]] if "team" in columns else [])
    owner, ids = parts[0].labels[0], np.array([*parts[0].labels[1], ""], object)
    for part in parts[1:-1]:
        codes, texts = part.labels[0], np.array([*part.labels[1], ""], object)
        owner, pairs = pd.factorize(owner % len(ids) * len(texts) + codes % len(texts))
        ids = ids[pairs // len(texts)] + " / " + texts[pairs % len(texts)]
    return gaps, owner, ids, *parts[-1].labels


def _across_files(table: Table, owner: np.ndarray, ids: np.ndarray) -> tuple[str, ...]:
    """Files that each number their comparisons from 1 would have them merged."""
    if table.origin is None:
        return ()
    first = pd.Series(table.origin).groupby(owner).transform("first").to_numpy()
    return tuple(
        f"Comparison {ids[owner[row]]} goes on in another file, on {table.where(row)}. If each "
        "file has comparisons of its own, add the column 'file' to comparison= (--comparison)."
        for row in np.flatnonzero((first != table.origin) & (owner >= 0))[:1]
    )


def _ranked_last(column: Column, blank: np.ndarray) -> str:
    return (
        f"Ranked last {counted(blank.sum(), 'blank score')} of {column.names[0]!r}, the first on "
        f"{column.table.where(int(blank.argmax()))}. If those items did not take part, drop their "
        "rows with drop_missing=True (--drop-missing); if they did not finish, write DNF."
    )


def _winners(column: Column, owner: np.ndarray, items: np.ndarray, labels: list[str]) -> np.ndarray:
    """Which rows won, from a column of flags or from one that repeats the winner's name."""
    codes, texts = column.labels
    position = {label: at for at, label in enumerate(labels)}
    named = np.array([position.get(text, -2) for text in texts] + [-2])[codes]
    filled = codes >= 0
    same_throughout = len(set(zip(owner.tolist(), codes.tolist(), strict=True))) == len(
        set(owner.tolist())
    )
    is_flags = {text.casefold() for text in texts} <= {"0", "1"} and not same_throughout
    if is_flags or 2 * (named[filled] >= 0).sum() <= filled.sum():
        return column.flags() == 1
    won = named == items
    for row in np.flatnonzero(filled & ~np.isin(owner, owner[won]))[:1]:
        raise column.error(
            row, f"names {texts[codes[row]]!r}, who is not in that comparison. Correct it."
        )
    return won
