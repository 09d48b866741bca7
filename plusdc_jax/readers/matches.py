"""Tables with one row for each match between two sides."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from plusdc_jax.aliases import Source
from plusdc_jax.data.columns import Columns
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, check_choice, counted, warn
from plusdc_jax.readers.assembly import REPEATS, Gaps, from_table
from plusdc_jax.readers.outcomes import read_counts, read_scores
from plusdc_jax.readers.winners import DRAW_LABELS, coded_lead, named_lead
from plusdc_jax.tables.rows import Rows
from plusdc_jax.tables.sources import read_table
from plusdc_jax.tables.table import Column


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
    outcomes: Sequence[object] | None = None,
    counts: Sequence[str] | None = None,
    repeats: str = "error",
) -> Comparisons:
    """Read a table with one row for each match. With no column of results, the first side won.

    Args:
        source: a file (CSV, TSV, Excel, Parquet, JSON), several, or a pandas or polars frame.
        items: the two columns that name the sides; for teams, as in ("a1+a2", "b1+b2").
        winner: a column with the winner's name, the name of its column, or a draw label;
            or with H/D/A, 1/X/2 or chess results.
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
        outcomes: the codes in `winner` for a win of the first side, of the second, and a draw.
        counts: the two sides' columns of wins, whole or fractional, where a row is many matches.
        repeats: whether a match of an item against itself is an "error", or one to "drop".

    >>> table = {"home": ["A", "B"], "away": ["B", "A"], "won": ["home", "draw"]}
    >>> read_matches(table, items=("home", "away"), winner="won", covariates="first")
    Comparisons(2 items, 2 comparisons of 2, covariates first)
    """
    check_choice("draws", draws, ("half", "davidson", "drop"))
    check_choice("repeats", repeats, REPEATS)
    if winner is not None and scores is not None:
        raise InputError("Give winner or scores (--winner, --scores), not both.")
    if counts is not None and (winner is not None or scores is not None or draws != "half"):
        raise InputError("counts (--counts) are wins, and go with no winner, scores or draws.")
    if outcomes is not None and winner is None:
        raise InputError("outcomes (--outcomes) needs the column that holds them (--winner).")
    draw_labels = [draw_labels] if isinstance(draw_labels, str) else draw_labels
    if "tie (bothbad)" in draw_labels:
        draw_labels = [*draw_labels, "both_bad"]  # As later arena logs spell it.
    pairs = {name: _two(f"sides[{name!r}]", each) for name, each in (sides or {}).items()}
    columns: Columns = {"items": _two("items", items), "sides": pairs}
    gaps, names = read_sides(source, columns, drop_missing, encoding, [winner] if winner else [])
    table, count = gaps.rows.table, len(gaps.rows.table)

    alone, notes = _against_itself(names, repeats)
    lead, wins = np.ones(count), None
    if winner is not None:
        column = table.column(winner)
        if outcomes is None:
            lead = named_lead(column, names, gaps.rows.members, columns["items"], draw_labels)
        else:
            lead = coded_lead(column, outcomes, draw_labels)
        gaps.add_cells(column, np.isnan(lead) & ~alone)
    elif scores is not None:
        column = table.column(*_two("scores", scores))
        places, _, doubts = read_scores(column, best, np.arange(2 * count) % count)
        notes += doubts
        gaps.add_cells(column, np.isnan(places) & ~np.tile(alone, 2))
        lead = (places[count:] > places[:count]).astype(float) - (places[count:] < places[:count])
    elif counts is not None:
        column = table.column(*_two("counts", counts))
        wins, weight_kind = read_counts(column), weight_kind or "counts"
        if weight_kind == "sampling":
            notes += (
                "Each row is read as two observations, one for each winner. To keep them together, "
                "give a column that numbers the rows as the cluster or group (--cluster, --group).",
            )
        gaps.add_cells(column, np.isnan(wins) & ~np.tile(alone, 2))

    drawn = (lead == 0) & ~gaps.table_rows & ~alone & (draws == "drop")
    if (drawn | alone).all():
        raise InputError(
            f"Every match in {table.source} is {'a draw' if drawn.any() else 'a repeat'}, so "
            "dropping them leaves nothing."
        )
    notes += (f"Dropped {counted(drawn.sum(), 'draw')}.",) if drawn.any() else ()
    gaps.rows = rows = gaps.rows.take(gaps.rows.spread(~drawn & ~alone))
    for note in notes:
        warn(note)
    owner, second, side = sides_of(rows)
    places, ids = np.where(second, 1, -1) * lead[owner], table.frame.index.to_numpy()
    if wins is not None:
        # A row is two comparisons, one for each winner. The second goes through the table again.
        wins = np.r_[wins[owner], wins[owner + count]]
        if not (kept := wins != 0).any():
            raise InputError(f"Every count in {table.source} is 0. Check the columns of wins.")
        index = np.r_[rows.index, rows.index + count * sum(rows.members)]
        gaps.rows = dataclasses.replace(rows, index=index[kept])
        owner, places = np.r_[2 * owner, 2 * owner + 1][kept], np.r_[places, -places][kept]
        side = None if side is None else 2 * owner + np.tile(second, 2)[kept]
        wins, ids = wins[kept], np.repeat(ids, 2)
    slots = (owner, gaps.rows.spread(names.labels[0]), places)
    ties, labels = "davidson" if draws == "davidson" else "split", (ids, names.labels[1])
    data = from_table(
        gaps, slots, labels, columns, covariates, weights, ties, weight_kind, side, wins
    )
    return data.replace(notes=notes + data.notes, ties_named=draws != "half")


def _against_itself(names: Column, repeats: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """The matches that have an item twice, if they are to be dropped, and a note of them."""
    codes = names.labels[0].reshape(len(names.names), -1)
    twice = np.full(codes.shape[1], -1)
    for one, other in itertools.combinations(codes, 2):
        twice = np.maximum(twice, np.where(one == other, one, -1))
    found, table = np.flatnonzero(twice >= 0), names.table
    if not len(found):
        return twice >= 0, ()
    if repeats != "drop":
        raise InputError(
            f"{table.source}, {table.where(found[0])}: {names.labels[1][twice[found[0]]]!r} stands "
            f'twice in one match. Correct it, or drop such matches with repeats="drop" '
            "(--repeats drop)."
        )
    count, first = counted(len(found), "row"), table.where(found[0])
    return twice >= 0, (f"Dropped {count} with an item against itself, the first on {first}.",)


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
