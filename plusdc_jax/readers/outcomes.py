"""Columns of places, scores and times, as numbers to sort by: smaller wins, and NaN is unranked."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError, check_choice, listed
from plusdc_jax.readers import margins
from plusdc_jax.tables.cells import respelled
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.table import MISSING, Column

UNRANKED = frozenset(
    "bd cut disq disqualified dnc dnf dnp dnpq dnq dns dq dsq ex exc f fell mc nc nm otl pu r ret "
    "retired tnp unplaced unranked ur w/d wd withdrawn".split()
)
TOTALS = frozenset({"average", "avg", "grand total", "mean", "sum", "total", "totals"})
_PLACE = re.compile(r"(?:[=tp#]-?\s*)?(\d+)\s*(?:st|nd|rd|th|[.º°])?\s*(?:[=t]|dh)?")
_SECONDS = r"\s*(?:s|secs?|seconds?)"
_CLOCK = re.compile(
    rf"\+?\s*(?:(\d+) days?,? )?(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)(?:{_SECONDS})?"
)
_GAP = re.compile(rf"(?:\+\s*|(?=.*[a-z]))(\d*\.?\d+|\d+,(?!\d{{3}}\b)\d+)(?:{_SECONDS})?")
_LAPS = re.compile(r"([+-]?)\s*([1-9]\d*)\s*(?:laps?|l)")
_OWN_MARKS = "List marks of your own in unranked= or absent= (--unranked, --absent)."


class Scores(NamedTuple):
    places: np.ndarray
    blank: np.ndarray
    """The cells with no value, as against those with a mark such as DNF."""
    notes: tuple[str, ...]


def as_marks(marks: object) -> list[str]:
    """One mark or several, as text."""
    several = isinstance(marks, Iterable) and not isinstance(marks, str)
    return [tidy(mark) for mark in (marks if several else [marks])]  # type: ignore[attr-defined]


def _folded(text: str) -> str:
    return respelled(text.casefold())


def are_marked(column: Column, marks: Sequence[str]) -> np.ndarray:
    """Which cells hold one of the marks, in any letter case. The mark "" is a blank."""
    if not marks:
        return np.zeros(len(column.cells), bool)
    (codes, texts), wanted = column.spellings, set(map(_folded, marks))
    return np.array([_folded(text) in wanted for text in [*texts, ""]])[codes]


def with_marks(
    column: Column, unranked: Sequence[str], absent: Sequence[str]
) -> tuple[Column, np.ndarray]:
    """The column with DNF for each of the user's own marks, and which cells are absent."""
    if both := set(map(_folded, unranked)) & set(map(_folded, absent)):
        raise InputError(f"{listed(sorted(both))} cannot be both unranked and absent. Choose one.")
    gone = are_marked(column, absent)
    marked = gone | are_marked(column, unranked)
    if marked.any():
        codes, texts = column.spellings
        cells = pd.Series(np.where(marked, "DNF", np.array([*texts, None], object)[codes]))
        column = dataclasses.replace(column, cells=cells, parsed=False)
    return column, gone


def read_counts(column: Column) -> np.ndarray:
    """Numbers of wins, whole or not, and NaN where blank."""
    counts = column.numbers({"½": 0.5}.get, "which is not a number of wins. Correct it.")
    for row in np.flatnonzero((counts < 0) | np.isinf(counts))[:1]:
        raise column.error(row, f"has {counts[row]:g}. A number of wins is 0 or more.")
    return counts


def read_scores(column: Column, best: str | None, owner: np.ndarray) -> Scores:
    """Scores, times or gaps to the winner. `owner` is each cell's comparison."""
    check_choice("best", best, ("highest", "lowest"))
    column.refuse_errors()
    kinds: dict[str, int] = {}

    def other(text: str) -> float | None:
        kind, value = _score(text)
        kinds[text] = kind
        return value

    remedy = (
        "which is no number, no time such as 1:23.4, no gap such as +4.2 or +1 lap, and no mark "
        "such as DNF. Correct it. " + _OWN_MARKS
    )
    values = column.numbers(other, remedy)
    kind = np.where(np.isnan(values), margins.BLANK, margins.NUMBER)
    if kinds:
        codes, texts = column.labels
        folded = (text.casefold().replace("−", "-") for text in texts)
        kind = np.array([*(kinds.get(text, margins.NUMBER) for text in folded), margins.BLANK])[
            codes
        ]
    cells = margins.Cells(column, pd.factorize(owner)[0], values, kind, column.has_plus())
    values, notes = margins.resolve(cells, best == "highest")
    blank = np.isnan(values) & (kind == margins.BLANK)
    return Scores(-values if best == "highest" else values, blank, notes)


def _score(text: str) -> tuple[int, float | None]:
    """The kind and value of text that is no plain number. The value is None if it is not known."""
    if found := _CLOCK.fullmatch(text):
        *whole, seconds = found.groups("0")
        days, hours, minutes = map(int, whole)
        return margins.TIME, 60 * (1440 * days + 60 * hours + minutes) + _float(seconds)
    if found := _GAP.fullmatch(text):
        return margins.TIME if text[-1].isalpha() else margins.NUMBER, _float(found[1])
    if found := _LAPS.fullmatch(text):
        return margins.LAPS if found[1] else margins.BARE_LAPS, float(found[2])
    if text in ("e", "even"):
        return margins.EVEN, 0.0
    if text in ("leader", "winner"):
        return margins.LEADER, 0.0
    if text in UNRANKED:
        return margins.MARK, np.nan
    return margins.BLANK, np.nan if text in MISSING else None


def _float(text: str) -> float:
    return float(text.replace(",", "."))


def read_places(column: Column, owner: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """The places, and any doubt about them."""

    def other(text: str) -> float | None:
        found = _PLACE.fullmatch(text)
        return float(found[1]) if found else np.nan if text in UNRANKED else None

    as_score = "Pass times, gaps or scores as score= (--score COL --best lowest)."
    if column.cells.dtype.kind == "b":
        raise column.error(0, "holds true and false, not places. Pass it as winner= (--winner).")
    column.refuse_errors()
    remedy = "which is not a place. Write a number, or leave it blank or write DNF if unranked."
    places = column.numbers(other, f"{remedy} {_OWN_MARKS} {as_score}")
    plus = column.has_plus()
    if plus.any() and (places[~plus] > 0).any():
        problem = f"has +{places[plus.argmax()]:g}, which looks like a gap and not a place."
        raise column.error(int(plus.argmax()), f"{problem} {as_score}")
    low = np.flatnonzero((places <= 0) & (owner >= 0))
    if not len(low) or _counts_from_zero(places, owner):
        return places, ()
    problem = f"has {places[low[0]]:g}, which was read as ahead of place 1."
    remedy = (
        "If it means absent or unplaced, list it in absent= or unranked= (--absent, --unranked); "
        "if 1 marks the winner, use winner= (--winner); if places count from 0, add 1 to each."
    )
    return places, (str(column.error(low[0], f"{problem} {remedy}")),)


def _counts_from_zero(places: np.ndarray, owner: np.ndarray) -> bool:
    """Whether each comparison's rows run 0, 1, 2 and so on, in that order but for ties.

    In any other order, one 0 in each comparison could as well be an item that was absent.
    """
    ranked = ~np.isnan(places) & (owner >= 0)
    groups = pd.Series(places[ranked]).groupby(owner[ranked])
    in_order = (groups.cumcount() == places[ranked]) | (groups.diff() == 0)
    return bool(in_order.all() and places[ranked].max() > 1)
