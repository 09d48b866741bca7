"""A table's columns as labels or numbers, with errors that point at the line."""

import dataclasses
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError, listed, suggestion, warn
from plusdc_jax.tables.cells import DURATION, NUMBER, Labels, are_tidy, factorize, merged
from plusdc_jax.tables.labels import find_name, tidy
from plusdc_jax.tables.records import field

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "?", "."})
FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
CELL_ERRORS = frozenset(
    "#N/A #DIV/0! #VALUE! #REF! #NAME? #NUM! #NULL! #SPILL! #CALC! #ERROR! #NV #WERT! #BEZUG! "
    "#ZAHL! #N/D #N/B #VALEUR! #NOM? #NOMBRE! #VALOR! #VALORE! #RIF! #WAARDE! #¡DIV/0! #¡VALOR! "
    "#¡REF! #¿NOMBRE? #Н/Д #ДЕЛ/0! #ЗНАЧ!".split()
)
"""What spreadsheets show, and export, for a formula that failed."""
ERROR_REMEDY = "a spreadsheet's error. Mend the formula, or write the value in its place."
_LETTER_FLAGS = {"t": 1.0, "y": 1.0, "f": 0.0, "n": 0.0}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"([+-]?\d+)[.,]0*")
_PANDAS_WHOLE = re.compile(r"\d+(\.0)?")
_NULL = "\\N"


class NoColumnError(InputError):
    """A table lacks the column `name`."""

    def __init__(self, message: str, name: object = None) -> None:
        super().__init__(message)
        self.name = name


def _is_text(cells: pd.Series) -> bool:
    if cells.dtype == object:
        return pd.api.types.infer_dtype(cells) == "string"
    return cells.dtype.kind == "O"


def _flag_or_seconds(text: str) -> float | None:
    if found := DURATION.fullmatch(text):
        days, hours, minutes, seconds = map(float, found.groups("0"))
        return 60 * (60 * (24 * days + hours) + minutes) + seconds
    return FLAGS.get(text)


def _is_flags(cells: pd.Series) -> bool:
    return pd.api.types.infer_dtype(cells) == "boolean"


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
    written: Callable[[int], pd.Series] | None = None
    """A column's text in every record, where the frame's types are the work of a parser."""
    plus: Callable[[int], np.ndarray] | None = None
    """The records in which a column shows a plus sign, where its numbers have lost it."""
    faults: Mapping[int, str] = dataclasses.field(default_factory=dict)
    """Why a column cannot be used, by its position."""
    origin: np.ndarray | None = None
    """Which file each row is from, if there are several."""

    @property
    def typed(self) -> bool:
        """Whether the columns' types are the source's own."""
        return self.written is None

    def __len__(self) -> int:
        return len(self.frame)

    def where(self, row: int) -> str:
        return self.locate(int(self.frame.index[row % len(self)]))

    def summands(self, text: str) -> list[str]:
        """The columns in "a1+a2", unless one has just that name."""
        whole = find_name(text, self.names) or "+" not in str(text)
        return [text] if whole else [name.strip() for name in text.split("+")]

    def find(self, name: object) -> list[int]:
        """A nested field becomes a column when first asked for, since others may hold anything."""
        found, path = find_name(name, self.names), tidy(name)
        if found or not self.typed:
            return found
        for dot in re.finditer(r"\.", path):
            for at in find_name(path[: dot.start()], self.names):
                cells = [field(cell, path[dot.end() :]) for cell in self.frame.iloc[:, at]]
                if any(cell is not None for cell in cells):
                    values = pd.Series(cells, self.frame.index, object)
                    self.frame.insert(len(self.names), path, values, allow_duplicates=True)
                    self.names.append(path)
                    return [len(self.names) - 1]
        return []

    def position(self, name: object) -> int:
        found = self.find(name)
        if not found:
            hint = suggestion(name, self.names)
            raise NoColumnError(f"{self.source} has no column {name!r}. {hint}", name)
        if len(found) > 1:
            numbers = listed(at + 1 for at in found)
            raise InputError(f"Columns {numbers} of {self.source} are all {name!r}. Rename them.")
        return found[0]

    def column(self, *names: str) -> "Column":
        """One column, or several end to end."""
        positions = [self.position(name) for name in names]
        for at in positions:
            if at in self.faults:
                raise InputError(self.faults[at])
        parts = [self.frame.iloc[:, at] for at in positions]
        parsed = not self.typed and (
            all(part.dtype.kind in "iuf" for part in parts) or all(map(_is_flags, parts))
        )
        if not self.typed and not parsed:
            # The parser guesses a type for each piece of a long file, and for each column.
            parts = [self.text(at) for at in positions]
        if len({str(part.dtype) for part in parts}) > 1:
            parts = [part.astype(object) for part in parts]
        cells = parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
        return Column(self, [self.names[at] for at in positions], cells, positions, parsed)

    def text(self, at: int) -> pd.Series:
        """A column before any parser made numbers or flags of it."""
        cells = self.frame.iloc[:, at]
        if self.written is None or _is_text(cells):
            return cells
        return self.written(at).iloc[self.frame.index]


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Text is parsed once for each distinct value, so that long tables stay fast."""

    table: Table
    names: list[str]
    cells: pd.Series
    positions: Sequence[int] = ()
    parsed: bool = False
    """Whether the cells are numbers or flags that a parser made of text."""

    def error(self, row: int, problem: str) -> InputError:
        name, table = self.names[row // len(self.table) % len(self.names)], self.table
        return InputError(f"{table.source}, {table.where(row)}: column {name!r} {problem}")

    @functools.cached_property
    def labels(self) -> Labels:
        """The cells as names of things."""
        self.refuse_errors()
        if not self.parsed and len(self.names) > 1:
            # pandas writes a column of whole numbers as 1.0 if it has a blank, and another as 1.
            codes, texts = self._distinct
            if any(map(str.isdecimal, texts)) and all(map(_PANDAS_WHOLE.fullmatch, texts)):
                return merged(codes, [text.removesuffix(".0") for text in texts])
        if not self.parsed or _is_flags(self.cells):
            return self._distinct
        codes, texts = self.spellings
        codes, texts = merged(codes, [m[1] if (m := _WHOLE.fullmatch(t)) else t for t in texts])
        if len(texts) == len(self._distinct[1]) and not self._is_huge():
            return self._distinct
        seen: dict[Decimal, str] = {}
        for code, text in enumerate(texts):
            if (other := seen.setdefault(Decimal(text.replace(",", ".")), text)) != text:
                problem = f"has {text!r} beside {other!r}, and they count as different."
                remedy = "If they are the same, spell them one way."
                warn(str(self.error(int(np.argmax(codes == code)), f"{problem} {remedy}")))
                break
        return codes, texts

    @functools.cached_property
    def spellings(self) -> Labels:
        """The cells as they are written, whatever else the column holds."""
        if not self.parsed:
            return self.labels
        return self._labelled(pd.concat(map(self.table.text, self.positions), ignore_index=True))

    @functools.cached_property
    def _distinct(self) -> Labels:
        return self._labelled(self.cells)

    def _labelled(self, cells: pd.Series) -> Labels:
        try:
            codes, values = factorize(cells)
        except TypeError:
            raise self.error(0, "holds lists or records. Give it one value a row.") from None
        texts = values.tolist()
        if are_tidy(texts) and _NULL not in texts:
            return codes, texts
        return merged(codes, ["" if text == _NULL else text for text in map(tidy, texts)])

    def refuse_errors(self) -> None:
        """A spreadsheet's error is neither a name nor a result."""
        if self.is_numeric:
            return
        texts = self._distinct[1]
        if found := CELL_ERRORS.intersection(texts):
            code = min(map(texts.index, found))
            raise self.error(self.first_row(code), f"has {texts[code]!r}, {ERROR_REMEDY}")

    def holds_codes(self) -> bool:
        """Whether a column of numbers has labels that floats would not keep apart."""
        return self._is_huge() or (self.parsed and self.labels is not self._distinct)

    def _is_huge(self) -> bool:
        return bool((np.abs(self.numbers()) >= 2**53).any())

    def has_plus(self) -> np.ndarray:
        """Which cells are written with a leading plus sign."""
        table, found = self.table, np.zeros(len(self.cells), bool)
        if not self.parsed and self.cells.dtype.kind == "O":
            codes, texts = self._distinct
            found = np.array([text.startswith("+") for text in texts] + [False])[codes]
        if table.plus is not None and (table.typed or self.parsed):
            found |= np.concatenate(
                [table.frame.index.isin(table.plus(at)) for at in self.positions]
            )
        return found

    @property
    def is_numeric(self) -> bool:
        return self.cells.dtype.kind in "biuf"

    def numbers(
        self, other: Callable[[str], float | None] = _flag_or_seconds, remedy: str = ""
    ) -> np.ndarray:
        """Floats, NaN where missing. `other` reads text that is no number, or returns None."""
        if self.is_numeric or self.parsed:
            return self.cells.to_numpy(float, na_value=np.nan)
        if self.cells.dtype.kind == "m":
            return self.cells.dt.total_seconds().to_numpy(float, na_value=np.nan)
        codes, texts = self._distinct
        folded = [text.casefold().replace("−", "-") for text in texts]
        self._check_decimal_marks([at for at, text in enumerate(folded) if NUMBER.fullmatch(text)])
        values = np.full(len(texts) + 1, np.nan)
        for code, text in enumerate(folded):
            value = float(text.replace(",", ".")) if NUMBER.fullmatch(text) else other(text)
            if value is None and text not in MISSING:
                remedy = remedy or "which is not a number. Correct it."
                remedy = ERROR_REMEDY if texts[code] in CELL_ERRORS else remedy
                raise self.error(self.first_row(code), f"has {texts[code]!r}, {remedy}")
            values[code] = np.nan if value is None else value
        return values[codes]

    def flags(self) -> np.ndarray:
        """1 for yes and 0 for no; an empty cell is no."""
        self.refuse_errors()
        words = FLAGS | _LETTER_FLAGS | {"x": 1.0, "w": 1.0, "l": 0.0, "won": 1.0, "lost": 0.0}
        remedy = "which is neither yes nor no. Write 1 or 0, true or false, yes or no."
        values = np.nan_to_num(self.numbers(words.get, remedy))
        odd = np.flatnonzero((values != 0) & (values != 1))
        if len(odd):
            raise self.error(odd[0], f"has {values[odd[0]]:g}, {remedy}")
        return values

    def looks_numeric(self) -> bool:
        """Whether half the filled cells are numbers, flags or times: the rest are then typos."""
        if self.is_numeric or self.parsed or self.cells.dtype.kind == "m":
            return True
        codes, texts = self._distinct
        folded = [text.casefold() for text in texts]
        counts = np.bincount(codes[codes >= 0], minlength=len(texts))
        filled = counts @ np.array([text not in MISSING for text in folded], bool)
        numeric = [
            text in FLAGS
            or DURATION.fullmatch(text)
            or re.fullmatch(r"[-+−]?[\d.,][\d.,e+\- ]*", text)
            for text in folded
        ]
        return bool(2 * (counts @ np.array(list(map(bool, numeric)), bool)) >= filled)

    def first_row(self, code: int) -> int:
        return int(np.argmax(self._distinct[0] == code))

    def _check_decimal_marks(self, codes: list[int]) -> None:
        texts = self._distinct[1]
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
