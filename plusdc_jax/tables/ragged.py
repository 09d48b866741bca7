"""Rows with too few or too many fields: which columns they leave in doubt."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

from plusdc_jax.errors import InputError
from plusdc_jax.tables.cells import NUMBER

Records = Callable[[], Iterator[tuple[int, list[str]]]]
"""Each row's line and fields, from the top again at each call."""

_SAMPLE = 5000
_USUAL, _NEW, _ODD = 0, 1, 3


def check_widths(records: Records, source: str, width: int, separator: str) -> set[int]:
    """The numbers of fields that rows have. Those past the header's must be empty."""
    lengths = set()
    for line, record in records():
        if len(record) > width and "".join(record[width:]).strip():
            raise InputError(
                f"{source}, line {line}: {len(record)} fields, where the header has {width}. "
                f"Complete or remove the row, and quote text that holds {separator!r}."
            )
        if len(record) >= width or "".join(record).strip():
            lengths.add(len(record))
    return lengths


def find_faults(
    records: Records, source: str, names: Sequence[str], lengths: set[int], unended: bool
) -> dict[int, str]:
    """Why each column cannot be used: a row lacks it, or may have another column's value in it.

    `unended` says that the last line has no line end, as in a file that was cut off.
    """
    width = len(names)
    usual = min((each for each in lengths if each >= width), default=max(lengths, default=width))
    if lengths <= {usual} and usual >= width:
        return {}
    whole = itertools.islice((row for _, row in records() if len(row) == usual), _SAMPLE)
    columns = [_oddness(cells) for cells in zip(*whole, strict=True)][:width]
    faults: dict[int, str] = {}
    doubts: dict[int, str] = {}

    def blame(found: dict[int, str], start: int, line: int, count: int, problem: str) -> None:
        for at in itertools.takewhile(lambda at: at not in found, range(start, width)):
            found[at] = (
                f"{source}, line {line}: {count} fields, where the header has {width}, and column "
                f"{names[at]!r} {problem}. Give the row one field for each column, empty or not."
            )

    trims, short, line, row = False, [], 0, list[str]()
    for line, row in records():
        if not "".join(row).strip():
            continue
        if len(row) < width:
            blame(faults, len(row), line, len(row), "is missing")
            short.append(line)
        if len(row) != usual:
            likely, possible = _shifts(row[: len(columns)], columns, usual - len(row))
            blame(faults, min(likely, default=width), line, len(row), "may have shifted")
            if len(row) < usual:
                blame(doubts, min(possible, default=width), line, len(row), "may have shifted")
                trims |= not possible
    if unended and short == [line]:
        blame(faults, len(row) - 1, line, len(row), "may be cut off")
    # One row that has plainly lost only its end shows that the file's writer leaves ends off.
    return faults if trims else doubts | faults


def _shifts(
    row: list[str], columns: list[Callable[[str], int]], lacks: int
) -> tuple[list[int], list[int]]:
    """Where the rest of the row would fit other columns much better, and where just as well."""
    likely, possible = [], []
    for step in {1, lacks} if lacks > 0 else {-1}:
        here = moved = 0
        for at in reversed(range(step < 0, min(len(row), len(columns) - step))):
            here += columns[at](row[at])
            moved += columns[at + step](row[at])
            if here - moved > _NEW:
                likely.append(at + min(step, 0))
            if moved < max(here, _NEW):
                possible.append(at)
    return likely, possible


def _oddness(cells: Sequence[str]) -> Callable[[str], int]:
    """How much a cell would stand out among these."""
    seen = {cell.strip() for cell in cells} - {""}
    numbers = [value for value in map(_number, seen) if value is not None]
    low, high = min(numbers, default=0), max(numbers, default=0)
    are_whole = all(value % 1 == 0 for value in numbers)

    @functools.cache
    def oddness(cell: str) -> int:
        if not cell.strip() or cell.strip() in seen:
            return _USUAL
        if (value := _number(cell.strip())) is None:
            return _NEW if len(numbers) < len(seen) or not seen else _ODD
        if not numbers or abs(value) > 20 * max(1, -low, high):
            return _ODD
        return _USUAL if low <= value <= high and not (are_whole and value % 1) else _NEW

    return oddness


def _number(text: str) -> float | None:
    return float(text.replace(",", ".")) if NUMBER.fullmatch(text) else None
