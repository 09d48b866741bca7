"""Times as people write them: numbers in their own units, or dates, which count in days."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError, check_choice, warn
from plusdc_jax.tables.date_forms import Fields, days_of, iso_days, parse

PERIODS = ("week", "month", "year")
ORDERS = ("day-first", "month-first")
SPREADSHEET_EPOCH = -25569
_COMPACT = re.compile(r"(1[6-9]|2[01])\d\d[01]\d[0-3]\d|(19|20)\d\d[01]\d[0-3]\d(\d\d){1,3}")
_STAMPS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}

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

    Where times are known not to be `dated`, 20240101 and 1704067200 are numbers.
    """
    for name, value, choices in (("period", period, PERIODS), ("date_order", order, ORDERS)):
        if value is not None:
            check_choice(name, value, choices)
    numbers = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").to_numpy(float)
    compact = dated and all(map(_COMPACT.fullmatch, texts))
    if compact or not np.isfinite(numbers).all():
        if not compact and np.isfinite(numbers).mean() > 0.5:
            raise blame(int(np.argmin(np.isfinite(numbers))), "which is not a number. Correct it.")
        days, order = _days(texts, blame, order)
    elif dated and 1e8 <= np.abs(numbers).max() < 1e19:
        days = _from_stamps(numbers, blame)
    elif period is None:
        return Times(numbers, False)
    elif numbers.min() > 10_000 and numbers.max() < 80_000:
        days = numbers + SPREADSHEET_EPOCH
    else:
        raise blame(0, "a number, and a period needs dates. Leave it out, or round the numbers.")
    return Times(_floored(days, period), True, None, period, order)


def _from_stamps(numbers: np.ndarray, blame: Blame) -> np.ndarray:
    """Unix times, in the largest unit that keeps them within three centuries of 1970."""
    at = int(np.abs(numbers).argmax())
    unit = next(name for name, size in _STAMPS.items() if abs(numbers[at]) < 1e10 * size)
    days = numbers / (86400 * _STAMPS[unit])
    problem = (
        f"which is read as {unit} since 1970, so as {np.datetime64(int(days[at] // 1), 'D')}, and "
        "the drift is that of a day. Write dates as in 2024-05-27; or if these are no dates, "
        "divide them so that all are below 100,000,000."
    )
    warn(str(blame(at, problem)))
    return days


def _days(texts: Sequence[str], blame: Blame, order: str | None) -> tuple[np.ndarray, str | None]:
    days = np.array(list(map(iso_days, texts)), float)
    parsed = {at: parse(texts[at]) for at in np.flatnonzero(np.isnan(days)).tolist()}
    for at, ends in parsed.items():
        if not ends:
            raise blame(
                at,
                "which is neither a number nor a date in a known form. Write it as in 2024-05-27, "
                "or 2024-05-27 14:30+02:00.",
            )
    unordered = [(at, end) for at, ends in parsed.items() for end in ends if "first" in end]
    order = order or _order(unordered, blame)
    for at, ends in parsed.items():
        try:
            days[at], *last = (days_of(end, order) for end in ends)
        except ValueError:
            how = f" when read {order}" * bool(order and "first" in ends[0])
            raise blame(at, f"which is no date{how}. Write it as in 2024-05-27.") from None
        if last and last[0] < days[at]:
            raise blame(at, "which ends before it starts. Write its first day, as in 2024-05-27.")
    return days, order


def _order(dates: Sequence[tuple[int, Fields]], blame: Blame) -> str | None:
    for part, order in zip(("first", "second"), ORDERS, strict=True):
        if any(int(each[part]) > 12 for _, each in dates):
            return order
    for at, each in dates:
        if int(each["first"]) != int(each["second"]):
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
