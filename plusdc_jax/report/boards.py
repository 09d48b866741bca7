"""Leaderboards: their first rows as HTML, and all of them as data for the page's script."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from plusdc_jax.errors import plain
from plusdc_jax.report.html import heading

SHOWN = 100
"""Rows that need no script."""


class Row(NamedTuple):
    cells: list[str]
    bar: list[float] | None
    """Where the interval starts, the estimate stands and the interval ends, in percent."""


class Tick(NamedTuple):
    text: str
    left: float
    minor: bool
    """Of more than three, every second one is. A narrow screen leaves it out."""


class Board(NamedTuple):
    headings: list[str]
    rows: list[Row]
    total: int
    data: dict[str, object]
    zero: float
    """Where the line of reference stands, in percent."""
    ticks: list[Tick]


def board(table: pd.DataFrame, value: str, name: str, digits: int, zero: float = 0) -> Board:
    """The columns are rank, label, the `value`, and then the table's others."""
    ranks = table.get("rank", np.arange(1, len(table) + 1))
    others = table.columns.drop(["rank", value, "std_error"], errors="ignore")
    columns = {"rank": ranks, table.index.name: [*map(plain, table.index)], name: table[value]}
    columns |= {heading(each): table[each] for each in others}
    scaled = (name, "lower", "upper", heading("quasi_std_error"))
    places = [digits if key in scaled else None for key in columns]
    values = [
        _listed(pd.Series(each), at) for each, at in zip(columns.values(), places, strict=True)
    ]

    ends = (
        table.head(SHOWN)
        .reindex(columns=["lower", value, "upper"])
        .T.ffill()
        .bfill()
        .T.to_numpy(float)
    )
    low = ends.min(initial=zero)
    span = ends.max(initial=zero) - low or 1
    bars = (100 * (ends - low) / span).round(1).tolist()
    rows = [
        Row([_text(each[row], at) for each, at in zip(values, places, strict=True)], bar)
        for row, bar in enumerate(bars)
    ]
    keys = list(columns)
    bounds = [keys.index(each) if each in keys else 2 for each in ("lower", name, "upper")]
    data = {"columns": values, "digits": places, "bar": bounds, "zero": zero}
    return Board(
        [*map(str, keys)],
        rows,
        len(table),
        data,
        round(100 * (zero - low) / span, 1),
        _ticks(low, span, zero),
    )


def _ticks(low: float, span: float, zero: float) -> list[Tick]:
    """Up to six, a round step apart. The page's script does the same for its own rows."""
    if not np.isfinite(span):
        return []
    power = 10 ** np.floor(np.log10(span / 5))
    step = next(power * each for each in (1, 2, 5, 10) if power * each >= span / 5)
    counts = range(math.ceil((low - zero) / step), math.floor((low + span - zero) / step) + 1)
    values = {zero + at * step: len(counts) > 3 and at % 2 == 1 for at in counts}
    return [Tick(f"{x:zg}", round(100 * (x - low) / span, 1), minor) for x, minor in values.items()]


def _listed(column: pd.Series, digits: int | None) -> list[object]:
    if column.dtype.kind == "M":
        return column.dt.strftime("%Y-%m-%d").tolist()
    if column.dtype.kind == "f":
        column = column.round(4 if digits is None else digits + 3)
    return column.astype(object).where(column.notna(), None).tolist()


def _text(value: object, digits: int | None) -> str:
    return "–" if value is None else str(value) if digits is None else f"{value:z.{digits}f}"
