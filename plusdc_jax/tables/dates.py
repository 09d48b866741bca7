"""Times as people write them: numbers in their own units, or dates, which count in days."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError, check_choice

PERIODS = ("week", "month", "year")
ORDERS = ("day-first", "month-first")
_EPOCH = pd.Timestamp("1970-01-01", tz="UTC")
SPREADSHEET_EPOCH = -25569
_NUMERIC = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d{2})\b(.*)")
_YEAR_FIRST = re.compile(r"\d{4}(-W?|[/.])\d{1,2}\b|\d{8}([T ]|$)")
_MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*", re.I)

Blame = Callable[[int, str], InputError]
"""The error for the text at a position, given what is wrong with it."""


class Times(NamedTuple):
    """Every field but the first is plain JSON."""

    values: np.ndarray
    """[N]. Dates are days since 1970."""
    dated: bool
    column: str | None = None
    period: str | None = None
    order: str | None = None
    """Of the day and the month, if the dates showed it or it was named."""

    def shown(self, values: np.ndarray) -> np.ndarray:
        """As users see them: dates, or numbers, which are whole if all are."""
        if self.dated:
            return pd.to_datetime(np.round(values * 86400), unit="s").to_numpy()
        return values.astype(np.int64) if (values % 1 == 0).all() else values


def read_times(
    texts: Sequence[str],
    blame: Blame,
    period: str | None = None,
    order: str | None = None,
    dated: bool = True,
) -> Times:
    """One time for each text. A `period` moves each date back to the start of its own.

    Where times are known not to be `dated`, 20240101 is a number.
    """
    for name, value, choices in (("period", period, PERIODS), ("date_order", order, ORDERS)):
        if value is not None:
            check_choice(name, value, choices)
    numbers = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").to_numpy(float)
    compact = dated and all(
        re.fullmatch(r"(1[6-9]|2[01])\d\d[01]\d[0-3]\d", text) for text in texts
    )
    if compact or not np.isfinite(numbers).all():
        if not compact and np.isfinite(numbers).mean() > 0.5:
            raise blame(int(np.argmin(np.isfinite(numbers))), "which is not a number. Correct it.")
        days, order = _days(texts, blame, order)
    elif period is None:
        return Times(numbers, False)
    elif numbers.min() > 10_000 and numbers.max() < 80_000:
        days = numbers + SPREADSHEET_EPOCH
    else:
        raise blame(0, "a number, and a period needs dates. Leave it out, or round the numbers.")
    return Times(_floored(days, period), True, None, period, order)


def _days(texts: Sequence[str], blame: Blame, order: str | None) -> tuple[np.ndarray, str | None]:
    parts = {at: found for at, text in enumerate(texts) if (found := _NUMERIC.fullmatch(text))}
    order = order or _order(parts, blame)
    spelled = list(texts)
    for at, text in enumerate(texts):
        if at in parts:
            day, month = parts[at].group(*((1, 2) if order != "month-first" else (2, 1)))
            year = int(parts[at][3])
            year += 0 if year > 99 else 2000 if year < 69 else 1900
            if int(month) > 12:
                raise blame(at, f"which is no date when read {order}. Correct it.")
            spelled[at] = f"{year}-{int(month):02}-{int(day):02}{parts[at][4]}"
        elif not _YEAR_FIRST.match(text) and not _names_a_month(text):
            raise blame(at, "which is neither a number nor a date. Write it as in 2024-05-27.")
    series = pd.Series(spelled, dtype=object)
    dates = pd.to_datetime(series, format="ISO8601", errors="coerce", utc=True)
    days = ((dates - _EPOCH) / pd.Timedelta(days=1)).to_numpy(float, copy=True)
    for at in np.flatnonzero(np.isnan(days)).tolist():
        # Left to itself, pandas would swap a month of 13 with the day.
        swapped = re.match(r"\d{4}[-/.](1[3-9]|[2-9]\d)\b", spelled[at])
        date = pd.NaT if swapped else pd.to_datetime(spelled[at], errors="coerce", utc=True)
        if pd.isna(date):
            raise blame(at, "which is no date. Write it as in 2024-05-27.")
        days[at] = (date - _EPOCH) / pd.Timedelta(days=1)
    return days, order


def _names_a_month(text: str) -> bool:
    """And a year, which would otherwise be taken for this one."""
    has_year = re.search(r"\d{4}", text) or re.fullmatch(r"\d{1,2}\W+[A-Za-z]+\W+\d\d", text)
    return bool(_MONTH.search(text) and has_year)


def _order(parts: dict[int, re.Match[str]], blame: Blame) -> str | None:
    for group, order in enumerate(ORDERS, 1):
        if any(int(each[group]) > 12 for each in parts.values()):
            return order
    for at, each in parts.items():
        if int(each[1]) != int(each[2]):
            raise blame(
                at,
                "and these dates could be day first or month first. Say which, with "
                'date_order="day-first" or "month-first" (--date-order), or write them as in '
                "2024-05-27.",
            )
    return None


def _floored(days: np.ndarray, period: str | None) -> np.ndarray:
    if period is None:
        return days
    whole = np.floor(days).astype(np.int64)
    if period == "week":
        return (whole - (whole + 3) % 7).astype(float)  # To Monday.
    dates = whole.astype("datetime64[D]").astype(f"datetime64[{period[0].upper()}]")
    return dates.astype("datetime64[D]").astype(float)
