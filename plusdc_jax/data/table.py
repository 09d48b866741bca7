"""A table's columns as labels or numbers, with errors that point at the line."""

import dataclasses
import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError, listed, suggestion, warn

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "?", "."})
FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_LETTER_FLAGS = {"t": 1.0, "y": 1.0, "f": 0.0, "n": 0.0}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?")
_DIGITS = re.compile(r"[0-9]+")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(value: Any) -> str:
    """A cell as text, without stray spaces; 7.0 in a column of numbers is the label 7."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value).strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text.strip("\u200b\ufeff "))


def _factorize(cells: pd.Series) -> tuple[np.ndarray, Any]:
    """pandas would hash the categories of a categorical all over again."""
    if isinstance(cells.dtype, pd.CategoricalDtype) and not cells.hasnans:
        codes, used = pd.factorize(cells.cat.codes.to_numpy())
        return codes, cells.cat.categories[used]
    return pd.factorize(cells)


def _are_tidy(values: list[Any]) -> bool:
    """A quick test for the usual case: plain text, with nothing to strip."""
    if set(map(type, values)) != {str}:
        return False
    return "".join(values).isascii() and all(values) and list(map(str.strip, values)) == values


def natural_key(label: Any) -> str:
    """A sort key that puts "runner 2" before "runner 10"."""
    return f"{_DIGITS.sub(lambda digits: digits[0].zfill(20), str(label))}\0{label}"


def warn_of_lookalikes(labels: Sequence[str], what: str) -> None:
    """Labels are kept apart as written, but "Clay" beside "clay." is more often a slip."""
    seen: dict[str, str] = {}
    pairs = [
        f"{other!r} and {label!r}"
        for label in labels
        if (other := seen.setdefault(_loosely(label), label)) != label
    ]
    if pairs:
        warn(
            f"These {what} look alike, and count as different: {listed(pairs, 3)}. If they are "
            "the same, spell them one way."
        )


def _loosely(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".,").split())


def find_name(name: Any, names: Sequence[str]) -> list[int]:
    """The positions of a name, exactly or else in any letter case."""
    name = tidy(name)
    exact = [at for at, each in enumerate(names) if each == name]
    return exact or [at for at, each in enumerate(names) if each.casefold() == name.casefold()]


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Cells as they were read. The frame's index counts the source's records from zero."""

    frame: pd.DataFrame
    names: list[str]
    source: str
    locate: Callable[[int], str]
    """A record's place in the source, such as "line 9"."""
    decimal: str = ""
    """The decimal mark that the file's layout implies, if it implies one."""
    typed: bool = True
    """Whether the columns' types are the source's own, and not the work of a parser."""

    def __len__(self) -> int:
        return len(self.frame)

    def where(self, row: int) -> str:
        return self.locate(int(self.frame.index[row % len(self)]))

    def position(self, name: Any) -> int:
        found = find_name(name, self.names)
        if not found:
            raise InputError(
                f"{self.source} has no column {name!r}. {suggestion(name, self.names)}"
            )
        if len(found) > 1:
            numbers = listed(at + 1 for at in found)
            raise InputError(f"Columns {numbers} of {self.source} are all {name!r}. Rename them.")
        return found[0]

    def column(self, *names: str) -> "Column":
        """One column, or several end to end."""
        positions = [self.position(name) for name in names]
        parts = [self.frame.iloc[:, at] for at in positions]
        if len({str(part.dtype) for part in parts}) > 1:
            parts = [part.astype(object) for part in parts]
        cells = parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
        return Column(self, [self.names[at] for at in positions], cells)


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Text is parsed once for each distinct value, so that long tables stay fast."""

    table: Table
    names: list[str]
    cells: pd.Series

    def error(self, row: int, problem: str) -> InputError:
        name, table = self.names[row // len(self.table) % len(self.names)], self.table
        return InputError(f"{table.source}, {table.where(row)}: column {name!r} {problem}")

    @functools.cached_property
    def labels(self) -> tuple[np.ndarray, list[str]]:
        """A code for each cell, -1 where it is empty, and the text of each code."""
        try:
            codes, values = _factorize(self.cells)
        except TypeError:
            raise self.error(0, "holds lists or records. Give it one value a row.") from None
        texts = values.tolist()
        if _are_tidy(texts):
            return codes, texts
        texts = [tidy(value) for value in texts]
        distinct = dict.fromkeys(texts)
        if len(distinct) == len(texts) and "" not in distinct:
            return codes, texts
        distinct.pop("", None)
        number = {text: code for code, text in enumerate(distinct)}
        return np.array([number.get(text, -1) for text in texts] + [-1])[codes], list(distinct)

    @property
    def is_numeric(self) -> bool:
        return self.cells.dtype.kind in "biuf"

    def numbers(
        self, other: Callable[[str], float | None] = FLAGS.get, remedy: str = ""
    ) -> np.ndarray:
        """Floats, NaN where missing. `other` reads text that is no number, or returns None."""
        if self.is_numeric:
            return self.cells.to_numpy(float, na_value=np.nan)
        if self.cells.dtype.kind == "m":
            return self.cells.dt.total_seconds().to_numpy(float, na_value=np.nan)
        codes, texts = self.labels
        folded = [text.casefold().replace("−", "-") for text in texts]
        self._check_decimal_marks([at for at, text in enumerate(folded) if _NUMBER.fullmatch(text)])
        values = np.full(len(texts) + 1, np.nan)
        for code, text in enumerate(folded):
            value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else other(text)
            if value is None and text not in MISSING:
                remedy = remedy or "which is not a number. Correct it."
                raise self.error(self.first_row(code), f"has {texts[code]!r}, {remedy}")
            values[code] = np.nan if value is None else value
        return values[codes]

    def flags(self) -> np.ndarray:
        """1 for yes and 0 for no; an empty cell is no."""
        words = FLAGS | _LETTER_FLAGS | {"x": 1.0, "w": 1.0, "l": 0.0, "won": 1.0, "lost": 0.0}
        remedy = "which is neither yes nor no. Write 1 or 0, true or false, yes or no."
        values = np.nan_to_num(self.numbers(words.get, remedy))
        odd = np.flatnonzero((values != 0) & (values != 1))
        if len(odd):
            raise self.error(odd[0], f"has {values[odd[0]]:g}, {remedy}")
        return values

    def looks_numeric(self) -> bool:
        """Whether half the filled cells are numbers or flags: the rest are then typos."""
        if self.is_numeric or self.cells.dtype.kind == "m":
            return True
        codes, texts = self.labels
        folded = [text.casefold() for text in texts]
        counts = np.bincount(codes[codes >= 0], minlength=len(texts))
        filled = counts @ np.array([text not in MISSING for text in folded], bool)
        numeric = [
            text in FLAGS or re.fullmatch(r"[-+−]?[\d.,][\d.,e+\- ]*", text) for text in folded
        ]
        return bool(2 * (counts @ np.array(list(map(bool, numeric)), bool)) >= filled)

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.labels[0] == code))

    def _check_decimal_marks(self, codes: list[int]) -> None:
        texts = self.labels[1]
        commas, points = ([code for code in codes if mark in texts[code]] for mark in ",.")
        if commas and points:
            odd, usual = (each[0] for each in sorted([commas, points], key=len))
            problem = f"has {texts[odd]!r} beside {texts[usual]!r}. Use one decimal mark throughout"
            raise self.error(self.first_row(odd), f"{problem}, and no thousands separator.")
        doubtful = points if self.table.decimal == "," else commas
        if doubtful and all(_GROUPED.fullmatch(texts[code]) for code in doubtful):
            problem = (
                f"has {texts[doubtful[0]]!r}, whose mark may be for decimals or for thousands."
            )
            remedy = "Remove thousands separators, or save the table with decimal points."
            raise self.error(self.first_row(doubtful[0]), f"{problem} {remedy}")


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """The table row behind each slot. With two sides, rows past the end are the second side's."""

    table: Table
    index: np.ndarray
    sides: dict[str, tuple[str, str]] | None = None

    def take(self, slots: np.ndarray) -> "Rows":
        return dataclasses.replace(self, index=self.index[slots])

    def column(self, name: str) -> Column:
        """A column as the formulas see it; `spread` lays its values over the slots."""
        if self.sides is not None:
            names = list(self.sides)
            if found := find_name(name, names):
                return self.table.column(*self.sides[names[found[0]]])
            if name == "first":
                return Column(self.table, [name], pd.Series(np.repeat([1, 0], len(self.table))))
            if not find_name(name, self.table.names):
                hint = suggestion(name, [*names, "first", *self.table.names])
                raise InputError(
                    f"{self.table.source} has no column or side {name!r}. {hint} A covariate with "
                    "a column for each side is named by sides= (--side NAME=A,B)."
                )
        return self.table.column(name)

    def spread(self, values: np.ndarray) -> np.ndarray:
        return np.take(values, self.index, mode="wrap")
