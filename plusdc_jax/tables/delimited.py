"""Text tables as people save them: any usual encoding, separator, decimal mark and preamble."""

import codecs
import dataclasses
import functools
import importlib.util
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError, filtering, warn
from plusdc_jax.tables.labels import find_name, tidy
from plusdc_jax.tables.quotes import check_quotes
from plusdc_jax.tables.ragged import check_widths, find_faults
from plusdc_jax.tables.table import Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
HEAD = 100
"""The header is looked for among this many records."""

# An instance of the module for us alone, since its limit on a cell's length holds for all users.
_SPEC = importlib.util.find_spec("_csv")
assert _SPEC is not None
assert _SPEC.loader is not None
_CSV = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(_CSV)
_CSV.field_size_limit(2**31 - 1)


def to_utf8(content: bytes, source: str, encoding: str | None) -> bytes:
    """The text in UTF-8, with no byte-order mark and with plain line ends."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is not None or not content.isascii():
        content = _decoded(content, source, encoding).lstrip("\ufeff").encode()
    if b"\0" in content:
        raise InputError(f"{source} is not a text table. Save it as CSV, Excel or Parquet.")
    if b"\r" in content:
        content = re.sub(rb"\r+\n|\r", b"\n", content.replace(b"\r\n", b"\n"))
    return content.rstrip(b"\x1a")


def _decoded(content: bytes, source: str, encoding: str | None) -> str:
    remedy = "Name the right one with encoding= (--encoding), or save the file as UTF-8."
    try:
        try:
            return content.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding or b"\0" in content:
                raise
            line = content.count(b"\n", 0, error.start) + 1
            if not content.decode(errors="ignore").isascii():
                raise InputError(
                    f"{source}, line {line}: not in UTF-8, as other lines are. {remedy}"
                ) from None
            text = content.decode("cp1252")
    except (UnicodeDecodeError, LookupError) as error:
        raise InputError(
            f"{source} is not text in the encoding tried ({error}). {remedy}"
        ) from None
    warn(f"{source} is not UTF-8, and was read as Windows-1252. If names look wrong: {remedy}")
    return text


def find_header(records: Sequence[Sequence[str]], wanted: Sequence[str]) -> tuple[tuple, int]:
    """How good the best header among the records is, and where: the most wanted names win."""
    width = max((at + 1 for row in records for at, cell in enumerate(row) if tidy(cell)), default=0)

    def merit(at: int) -> tuple[int, int, int]:
        names = [tidy(cell) for cell in records[at]]
        found = sum(bool(find_name(name, names)) for name in wanted)
        filled = sum(map(bool, names))
        has_corner = not wanted and filled < width  # The empty one of a matrix.
        return found, filled + has_corner, -at

    at = max(range(len(records)), key=merit)
    if merit(at)[0] > 1:  # A later row with as many is data, whose items are named like columns.
        at = next(each for each in range(at + 1) if merit(each)[0] == merit(at)[0])
    return merit(at), at


def read_delimited(
    content: bytes, source: str, labels: Sequence[str], wanted: Sequence[str]
) -> Table:
    """Parse UTF-8 text, keeping the columns in `labels` as text."""
    if not content or content.isspace():
        raise InputError(f"{source} is empty. It needs a header and a row for each result.")
    heads = {mark: [*itertools.islice(_records(content, mark), HEAD)] for mark in ",;\t|"}
    headers = {mark: find_header([r for _, r in head], wanted) for mark, head in heads.items()}
    separator = max(headers, key=lambda mark: headers[mark][0])
    at, head = headers[separator][1], heads[separator]
    names = [tidy(cell) for cell in head[at][1]]
    quotes = functools.partial(check_quotes, content, separator, source, len(names), head[at][0])
    if at + 1 == len(head):
        quotes()
        _check_closed(content, separator, source)
        raise InputError(f"{source} has a header and no rows.")
    first_line = head[at + 1][0]
    body = content[sum(map(len, itertools.islice(io.BytesIO(content), first_line - 1))) :]

    decimal = "," if _has_decimal_commas(body, separator) else ""
    width = max(len(names), *(len(record) for _, record in head[at + 1 :]))
    text = {position for name in labels for position in find_name(name, names)}
    records = functools.partial(_records, body, separator, first_line)
    check = functools.partial(check_widths, records, source, len(names), separator)
    longest = {at: max(len("".join(record[at : at + 1])) for _, record in head) for at in text}
    try:
        try:
            frame = _parse(_Body(body, separator, decimal, width), longest)
        except pd.errors.ParserError:
            quotes()
            _check_closed(content, separator, source)
            # A row far down may end in more separators than any before it.
            width = max(len(names), *check())
            frame = _parse(_Body(body, separator, decimal, width), longest)
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(
            f"{source} cannot be read ({str(error).strip()}). Look for an unclosed quote."
        ) from None
    if b'"' in content and content.count(b"\n", 0, -1) != at + len(frame):
        quotes()
    faults = {}
    if width > len(names) or (
        frame[width - 1].hasnans
        and (b'"' in body or body.count(separator.encode()) != len(frame) * (width - 1))
    ):
        faults = find_faults(records, source, names, check(), not body.endswith(b"\n"))

    locate = functools.partial(_locate, body, separator, first_line)
    kept, frame = _Body(body, separator, decimal, width), frame.iloc[:, : len(names)]
    frame = without_empty_rows(frame)
    return Table(frame, names, source, locate, decimal, kept.text, kept.plus, faults)


def _has_decimal_commas(body: bytes, separator: str) -> bool:
    """Whether any cell of the file is a number whose comma cannot be for thousands."""
    if separator == ",":
        return False
    mark = separator.encode()
    digits = rb"\d+" if separator == ";" else rb"(?:\d\d?|\d{4,})"
    for found in re.finditer(rb',%b[ "]*(?![^%b\n])' % (digits, mark), body):
        before = body[max(0, found.start() - 40) : found.start()].replace(b"\n", mark)
        if re.fullmatch(rb'[ "]*[+-]?\d*', before.rpartition(mark)[2]):
            return True
    return False


@dataclasses.dataclass(frozen=True, eq=False)
class _Body:
    """The rows of a file, kept so that a column can be read again as it is written."""

    content: bytes = dataclasses.field(repr=False)
    separator: str
    decimal: str
    width: int
    _texts: dict[int, pd.Series] = dataclasses.field(default_factory=dict, repr=False)

    def read(self, types: Mapping[int, str], only: int | None = None) -> pd.DataFrame:
        with filtering(pd.errors.DtypeWarning):
            return pd.read_csv(
                io.BytesIO(self.content),
                sep=self.separator,
                decimal=self.decimal or ".",
                header=None,
                names=range(self.width),
                usecols=None if only is None else [only],
                dtype=types,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
            )

    def text(self, at: int) -> pd.Series:
        if at not in self._texts:
            try:
                self._texts[at] = self.read({at: "object"}, at)[at]
            except pd.errors.ParserError:  # pandas picks columns only if the rows are of one width.
                self._texts[at] = self.read({at: "object"})[at]
        return self._texts[at]

    def plus(self, at: int) -> np.ndarray:
        if not re.search(rb'\+(?<![^%b\n "]\+)' % self.separator.encode(), self.content):
            return np.zeros(0, int)
        return np.flatnonzero(self.text(at).str.lstrip().str.startswith("+", na=False))


def _parse(body: _Body, text: dict[int, int]) -> pd.DataFrame:
    """`text` has the columns of labels, and the length of the longest label seen so far.

    They are read as bytes of a fixed width, since a million Python strings would take longer than
    all the rest. If a label fills that width it may have been cut, and strings it must be.
    """
    types = {at: f"S{8 * min(16, 2 + length // 4)}" for at, length in text.items()}
    frame = body.read(types)
    for at, dtype in types.items():
        cells = np.ascontiguousarray(frame[at], dtype)
        if cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize].any():
            return body.read(dict.fromkeys(text, "object"))
        codes = np.zeros(len(cells), np.int64)
        for word in cells.view(np.uint64).reshape(len(cells), -1).T:
            if word.any():
                parts, distinct = pd.factorize(word)
                codes = pd.factorize(codes * len(distinct) + parts)[0] if codes.any() else parts
        example = np.zeros(codes.max() + 1, np.int64)
        example[codes] = np.arange(len(codes))
        labels = pd.Index(list(map(bytes.decode, cells[example].tolist())), object)
        frame[at] = pd.Categorical.from_codes(np.where(cells == b"", -1, codes), labels)
    return frame


def without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    # Columns of numbers come first, since they rule rows out fastest.
    empty = frame
    for at in sorted(range(frame.shape[1]), key=lambda at: frame.dtypes.iloc[at].kind == "O"):
        cells = empty.iloc[:, at]
        blank = cells.isna()
        if cells.dtype.kind == "O":
            blank |= np.array([isinstance(c, str) and not c.strip() for c in cells.tolist()], bool)
        empty = empty[blank.to_numpy(bool)]
    return frame.drop(empty.index) if len(empty) else frame


def _records(
    content: bytes, separator: str, first_line: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line that it starts on."""
    lines = (line.decode() for line in io.BytesIO(content))
    reader, line = _CSV.reader(lines, delimiter=separator, skipinitialspace=True), first_line
    for record in reader:
        yield line, record
        line = reader.line_num + first_line


def _check_closed(content: bytes, separator: str, source: str) -> None:
    """An open quote swallows even a line that is added after the last."""
    for line, record in _records(content + b"\n\0", separator):
        if record and record[-1].endswith("\n\0"):
            raise InputError(f"{source}, line {line}: an unclosed quote. Close it, or remove it.")


def _locate(body: bytes, separator: str, first_line: int, record: int) -> str:
    line, _ = next(itertools.islice(_records(body, separator), record, None))
    return f"line {first_line - 1 + line}"
