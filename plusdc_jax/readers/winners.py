"""Columns that say who won: by name, by the name of a column, or by a code."""

import re
import string
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from plusdc_jax.errors import InputError, listed, warn
from plusdc_jax.tables.cells import respelled
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.table import FLAGS, Column

DRAW_LABELS = ("tie", "draw", "tied", "drawn", "tie (bothbad)")
_SAY = (
    "Name the codes for a win of the first side, of the second, and any draw with outcomes=, as in "
    "--outcomes H,A,D or --outcomes 1,0"
)
_HOME, _AWAY = r"home|host|^h(?![a-z])", r"away|visit|guest|road"


class Codes(NamedTuple):
    leads: Mapping[str, int]
    first: str
    """A pattern for the name of the column that these codes take to be the first."""
    second: str
    unclear: str | None = None
    """With no code but this one, or draws, the column could follow another convention."""


CODES = (
    Codes({"h": 1, "a": -1, "d": 0}, _HOME, _AWAY, "a"),
    Codes({"1": 1, "2": -1, "x": 0}, rf"{_HOME}|(?<!\d)1$", rf"{_AWAY}|(?<!\d)2$", "1"),
    Codes(
        {"1-0": 1, "0-1": -1, "1/2-1/2": 0, "½-½": 0, "0.5-0.5": 0, "1/2": 0, "½": 0},
        r"white|(?<!\d)1$",
        r"black|(?<!\d)2$",
    ),
)


def as_code(value: object) -> str:
    """One spelling for 1, 1.0, true and yes, and for 1-0, 1 – 0 and 1:0."""
    text = respelled(tidy(value).casefold()).casefold()
    return tidy(FLAGS[text]) if text in FLAGS else re.sub(r"(?<=[\d½]) *[-–—−:] *", "-", text)


def _looked_up(column: Column, meanings: Mapping[str, int]) -> np.ndarray:
    codes, texts = column.labels
    return np.array([meanings.get(as_code(text), np.nan) for text in texts] + [np.nan])[codes]


def _as_items(column: Column, names: Column) -> np.ndarray:
    """The code in `names` of each cell, or -2."""
    position = {label: at for at, label in enumerate(names.labels[1])}
    return np.array([position.get(text, -2) for text in column.labels[1]] + [-2])[column.labels[0]]


def _refuse(column: Column, marked: np.ndarray, problem: str) -> None:
    codes, texts = column.labels
    for row in np.flatnonzero(marked)[:1]:
        raise column.error(row, f"has {texts[codes[row]]!r}, {problem}")


def coded_lead(column: Column, outcomes: Sequence[object], draws: Sequence[str]) -> np.ndarray:
    """As `named_lead`, from the user's own codes."""
    codes = [] if isinstance(outcomes, str) else list(map(as_code, outcomes))
    if len(codes) not in (2, 3) or len(set(codes)) < len(codes) or "" in codes:
        raise InputError(
            "outcomes (--outcomes) takes different codes for a win of the first side, a win of the "
            f"second, and perhaps a draw, not {outcomes!r}."
        )
    meanings = dict.fromkeys(map(as_code, draws), 0) | dict(zip(codes, (1, -1, 0), strict=False))
    lead = _looked_up(column, meanings)
    _refuse(
        column,
        np.isnan(lead) & (column.labels[0] >= 0),
        f"which is none of the outcomes {listed(outcomes)}. Correct it; a draw's code comes third "
        "in outcomes= (--outcomes).",
    )
    return lead


def named_lead(
    column: Column,
    names: Column,
    members: Sequence[int],
    headers: Sequence[str],
    draws: Sequence[str],
) -> np.ndarray:
    """1 where the first side won, -1 where the second did, 0 for a draw and NaN where empty."""
    codes, texts = column.labels
    lineups = np.split(names.labels[0].reshape(sum(members), -1), members[:1])
    first, second = (each.max(0) for each in lineups)
    named = _as_items(column, names)
    by_name = np.select([(named == each).any(0) for each in lineups], [1, -1], np.nan)

    words = {tidy(label).casefold(): 0 for label in draws}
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
    _refuse(
        column,
        exact & (np.abs(by_name - by_word) > 0),
        "which is both a side's name and an outcome. Rename the item or the column.",
    )
    lead = np.where(np.isnan(by_name), by_word, by_name)
    filled = (codes >= 0) & (first >= 0) & (second >= 0)
    lead = _with_codes(column, lead, filled, named >= 0, headers)
    for row in np.flatnonzero(np.isnan(lead) & filled)[:1]:
        sides = [names.labels[1][first[row]], names.labels[1][second[row]], *names.names]
        raise column.error(
            row,
            f"has {texts[codes[row]]!r}, which is neither a side ({listed(sides)}) nor a draw "
            f"({listed(draws)}). Correct it, or list it in draw_labels= (--draw-label). {_SAY}.",
        )
    return lead


def _with_codes(
    column: Column,
    lead: np.ndarray,
    filled: np.ndarray,
    is_item: np.ndarray,
    headers: Sequence[str],
) -> np.ndarray:
    """Fill in what names left open, if one of the usual sets of codes reads most of the column."""
    used = set(map(as_code, column.labels[1]))
    for codes in (each for each in CODES if used & each.leads.keys()):
        coded = _looked_up(column, codes.leads)
        known = ~np.isnan(coded)
        if not np.isnan(lead[filled]).any():
            if known[filled].all() and (is_item & (coded != lead))[filled].any():
                problem = f"was read as the winners' names, and could hold codes. If so: {_SAY}."
                warn(str(column.error(0, problem)))
            continue
        if 2 * (known | (lead == 0))[filled].sum() <= filled.sum():
            continue
        _refuse(column, known & is_item, f"which may be a code or an item's name. {_SAY}.")
        first, second = (str(each).casefold() for each in headers)
        swapped = re.search(codes.second, first) or re.search(codes.first, second)
        alone = {code for code in used if codes.leads.get(code)} == {codes.unclear}
        _refuse(
            column,
            (np.abs(coded - lead) > 0) | ((np.abs(coded) == 1) & bool(swapped or alone)),
            f"which could mean either {headers[0]!r} or {headers[1]!r}. {_SAY}.",
        )
        return np.where(known, coded, lead)
    return lead


def chosen(column: Column, names: Column) -> np.ndarray:
    """Which of the columns of `names` each row picks, by item, column or letter; NaN if empty."""
    offers = names.labels[0].reshape(len(names.names), -1)
    named, filled = _as_items(column, names), column.labels[0] >= 0
    picked = np.where((offers == named).any(0), (offers == named).argmax(0), np.nan)
    ends = [re.search(r"(?:(?<![A-Za-z])[a-z]|(?<![A-Z])[A-Z])$", name) for name in names.names]
    letters = [end[0].casefold() for end in ends if end]
    if len(set(letters)) < len(ends):
        letters = list(string.ascii_lowercase[: len(ends)])
    words = {word: at for each in (letters, names.names) for at, word in enumerate(each)}
    by_word = _looked_up(column, {as_code(word): at for word, at in words.items()})
    if np.isnan(picked[filled]).any() or not np.isnan(by_word[filled]).any():
        _refuse(
            column,
            (named >= 0) & ~np.isnan(by_word) & (by_word != picked),
            "which may be an item's name or stand for a column. Write the column's full name "
            f"there ({listed(names.names)}), or rename the item.",
        )
    picked = np.where(np.isnan(picked), by_word, picked)
    empty = offers[np.nan_to_num(picked).astype(int), np.arange(len(picked))] < 0
    _refuse(
        column,
        filled & (np.isnan(picked) | empty),
        "which is not among those offered in its row. Write the item's name, or its column's "
        f"letter ({listed(map(str.upper, letters))}).",
    )
    return picked
