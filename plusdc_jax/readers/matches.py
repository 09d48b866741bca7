"""Wide tables: one row for each match between two sides."""

from collections.abc import Mapping, Sequence

import numpy as np

from plusdc_jax.aliases import Source
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.slots import Columns
from plusdc_jax.errors import InputError, check_choice, counted, listed, warn
from plusdc_jax.readers.assembly import Gaps, from_table
from plusdc_jax.readers.outcomes import read_scores
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.sources import read_table
from plusdc_jax.tables.table import Column, Rows

DRAW_LABELS = ("tie", "draw", "tied", "drawn", "tie (bothbad)")


def read_matches(
    source: Source,
    *,
    items: Sequence[str],
    winner: str | None = None,
    scores: Sequence[str] | None = None,
    best: str = "highest",
    sides: Mapping[str, Sequence[str]] | None = None,
    covariates: str | None = None,
    weights: str | None = None,
    weight_kind: str | None = None,
    draws: str = "half",
    draw_labels: Sequence[str] = DRAW_LABELS,
    drop_missing: bool = False,
    encoding: str | None = None,
) -> Comparisons:
    """Read a table with one row for each match. Without `winner` or `scores`, the first side won.

    Args:
        source: a file (CSV, TSV, Excel, Parquet, JSON Lines), or a pandas or polars frame.
        items: the two columns that name the sides; for teams, as in ("a1+a2", "b1+b2").
        winner: a column with the winner's name, the name of its column, or a draw label.
        scores: the two sides' columns of scores.
        best: whether the "highest" or the "lowest" of the scores wins.
        sides: for each covariate with a value for each side, its two columns.
        covariates: a formula over `sides`, the other columns, and `first`, which is 1 for the
            side named first and 0 for the other.
        weights: the column that says how many times each match counts.
        weight_kind: whether the weights are "counts" of matches or "sampling" weights.
        draws: "half" for half a win each, "davidson" for his model of draws, or "drop".
        draw_labels: what `winner` may say for a draw, in any letter case.
        drop_missing: drop the matches that lack a value, where otherwise they are an error.
        encoding: of a text file, if it is not UTF-8, UTF-16 or Windows-1252.

    >>> table = {"home": ["A", "B"], "away": ["B", "A"], "won": ["home", "draw"]}
    >>> read_matches(table, items=("home", "away"), winner="won", covariates="first")
    Comparisons(2 items, 2 comparisons of 2, covariates first)
    """
    check_choice("draws", draws, ("half", "davidson", "drop"))
    if winner is not None and scores is not None:
        raise InputError("Give winner or scores (--winner, --scores), not both.")
    pairs = {name: _two(f"sides[{name!r}]", each) for name, each in (sides or {}).items()}
    columns: Columns = {"items": _two("items", items), "sides": pairs}
    gaps, names = read_sides(source, columns, drop_missing, encoding, [winner] if winner else [])
    table, count = gaps.rows.table, len(gaps.rows.table)

    lead = np.ones(count)
    notes: tuple[str, ...] = ()
    if winner is not None:
        lead = _named_lead(
            table.column(winner), names, gaps.rows.members, columns["items"], draw_labels
        )
        gaps.add(table.column(winner), gaps.rows.spread(np.isnan(lead)))
    elif scores is not None:
        column = table.column(*_two("scores", scores))
        places, _, notes = read_scores(column, best, np.arange(2 * count) % count)
        gaps.add_cells(column, np.isnan(places))
        lead = (places[count:] > places[:count]).astype(float) - (places[count:] < places[:count])

    drawn = (lead == 0) & ~gaps.table_rows & (draws == "drop")
    if drawn.all():
        raise InputError(
            f"Every match in {table.source} is a draw, so dropping them leaves nothing."
        )
    notes += (f"Dropped {counted(drawn.sum(), 'draw')}.",) if drawn.any() else ()
    gaps.rows = rows = gaps.rows.take(gaps.rows.spread(~drawn))
    for note in notes:
        warn(note)
    owner, second, side = sides_of(rows)
    slots = (owner, rows.spread(names.labels[0]), np.where(second, 1, -1) * lead[owner])
    ties = "davidson" if draws == "davidson" else "split"
    ids = table.frame.index.to_numpy()
    data = from_table(
        gaps, slots, (ids, names.labels[1]), columns, covariates, weights, ties, weight_kind, side
    )
    return data.replace(notes=notes + data.notes, ties_named=draws != "half")


def read_sides(
    source: Source,
    columns: Columns,
    drop_missing: bool | None,
    encoding: str | None,
    text: Sequence[str] = (),
) -> tuple[Gaps, Column]:
    """The slots, all first sides and then all second ones, and their items."""
    named = [
        part.strip()
        for each in columns["items"]
        for part in (each, *str(each).split("+"))
        if isinstance(part, str)
    ]
    table = read_table(
        source, [*dict.fromkeys([*columns["items"], *named]), *text], encoding=encoding
    )
    first, second = map(table.summands, columns["items"])
    names = table.column(*first, *second)
    blank = (names.labels[0] < 0).reshape(-1, len(table))
    # A side may have fewer members than columns.
    empty = np.repeat(
        [blank[: len(first)].all(0), blank[len(first) :].all(0)], [len(first), len(second)], 0
    )
    index = np.flatnonzero(~blank | empty)
    gaps = Gaps(Rows(table, index, columns["sides"], (len(first), len(second))), drop_missing)
    gaps.add(names, blank.ravel()[index])
    return gaps, names


def sides_of(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Each slot's match, whether it is on the second side, and with teams that side's number."""
    member, owner = np.divmod(rows.index, len(rows.table))
    second = member >= rows.members[0]
    return owner, second, None if rows.members == (1, 1) else 2 * owner + second


def _two(name: str, columns: Sequence[str]) -> tuple[str, str]:
    if isinstance(columns, str) or len(columns) != 2 or columns[0] == columns[1]:
        raise InputError(
            f"{name} must name two different columns, one for each side, not {columns!r}."
        )
    return columns[0], columns[1]


def _named_lead(
    column: Column,
    names: Column,
    members: tuple[int, int],
    headers: Sequence[str],
    draw_labels: Sequence[str],
) -> np.ndarray:
    """1 where the first side won, -1 where the second did, 0 for a draw and NaN where empty."""
    codes, texts = column.labels
    lineups = np.split(names.labels[0].reshape(sum(members), -1), members[:1])
    first, second = (each.max(0) for each in lineups)
    position = {label: at for at, label in enumerate(names.labels[1])}
    named = np.array([position.get(text, -2) for text in texts] + [-2])[codes]
    by_name = np.select([(named == each).any(0) for each in lineups], [1, -1], np.nan)

    draw_labels = [draw_labels] if isinstance(draw_labels, str) else draw_labels
    words = {tidy(label).casefold(): 0 for label in draw_labels}
    leads = [*np.repeat([1, -1], members), 1, -1]
    words |= {
        tidy(name).casefold(): lead
        for name, lead in zip([*names.names, *headers], leads, strict=True)
    }
    by_word = np.array([words.get(text.casefold(), np.nan) for text in texts] + [np.nan])[codes]
    # A column's name in another letter case yields to an item's exact name.
    exact = np.array(
        [text in names.names or words.get(text.casefold()) == 0 for text in texts] + [False]
    )[codes]
    for row in np.flatnonzero(exact & (np.abs(by_name - by_word) > 0))[:1]:
        problem = f"has {texts[codes[row]]!r}, which is both a side's name and an outcome."
        raise column.error(row, f"{problem} Rename the item or the column.")
    lead = np.where(np.isnan(by_name), by_word, by_name)
    for row in np.flatnonzero(np.isnan(lead) & (codes >= 0) & (first >= 0) & (second >= 0))[:1]:
        sides = [names.labels[1][first[row]], names.labels[1][second[row]], *names.names]
        raise column.error(
            row,
            f"has {texts[codes[row]]!r}, which is neither a side ({listed(sides)}) nor a draw "
            f"({listed(draw_labels)}). Correct it, or list it in draw_labels= (--draw-label).",
        )
    return lead
