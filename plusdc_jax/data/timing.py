"""When each comparison took place."""

import contextlib

import numpy as np
from numpy.typing import ArrayLike

from plusdc_jax.data.slots import Slots
from plusdc_jax.errors import InputError
from plusdc_jax.tables.dates import SPREADSHEET_EPOCH, Times, read_times
from plusdc_jax.tables.labels import tidy

_LENGTHS = {"week": 7, "month": 31, "year": 366}


def times_of(
    data: Slots,
    time: str | ArrayLike,
    period: str | None = None,
    order: str | None = None,
    dated: bool = True,
) -> Times:
    """From a column, or from one value a comparison."""
    codes, texts = data.groups(time, "time")

    def blame(code: int, problem: str) -> InputError:
        first, problem = int((codes == code).argmax()), f"has {texts[code]!r}, {problem}"
        if not isinstance(time, str) or data.rows is None:
            return InputError(f"time[{first}] {problem}")
        return data.column(time, "time").error(data.rows.index[data.offsets[first]], problem)

    times = read_times(texts, blame, period, order, dated)
    return times._replace(values=times.values[codes], column=_column_of(data, time, codes, texts))


def _column_of(
    data: Slots, time: str | ArrayLike, codes: np.ndarray, texts: list[str]
) -> str | None:
    """A Series stands for the column of its name, if it has the same values."""
    if isinstance(time, str):
        return time
    if isinstance(name := getattr(time, "name", None), str):
        with contextlib.suppress(InputError):
            own = data.groups(name, "time")
            if own[1] == texts and np.array_equal(own[0], codes):
                return name
    return None


def alike(times: Times, fitted: Times) -> Times:
    """Refuse numbers where the fit had dates, and the reverse."""
    if times.dated != fitted.dated:
        kinds = ("numbers", "dates")
        raise InputError(
            f"The fit's times are {kinds[fitted.dated]}, and these are {kinds[times.dated]}. Write "
            "them the same way."
        )
    return times


def as_days(times: Times) -> np.ndarray:
    """Beside a period, numbers are a spreadsheet's dates."""
    return times.values + (0 if times.dated else SPREADSHEET_EPOCH)


def moment(value: object, fitted: Times, period: str | None) -> float:
    """One time, read as the fitted ones were, and moved to the start of its `period`."""

    def blame(_: int, problem: str) -> InputError:
        return InputError(f"The time is {tidy(value)!r}, {problem}")

    texts, order = [tidy(value)], fitted.order
    alike(read_times(texts, blame, fitted.period, order, fitted.dated), fitted)
    times = read_times(texts, blame, period, order, fitted.dated)
    return float((as_days(times) if fitted.dated else times.values)[0])


def last_played(data: Slots, at: object) -> tuple[np.ndarray, np.ndarray]:
    """Each item's latest time up to `at`, and how long it had then been idle; or else NaN.

    Where only the periods are known, an item may have played on the last day of one.
    """
    times = data.times
    assert times is not None
    days = times.values if data.days is None else data.days
    now = days.max() if at is None else moment(at, times, None)
    slots, latest = np.flatnonzero(days[data.owner] <= now), np.full((2, data.n_items), np.nan)
    for row, values in zip(latest, (times.values, days), strict=True):
        np.fmax.at(row, data.items[slots], values[data.owner[slots]])
    if at is None:  # An item in no comparison stands at the first time.
        latest[np.isnan(latest)] = days.min()
    unknown = _LENGTHS[times.period] - 1 if times.period and data.days is None else 0
    return latest[0], np.maximum(now - latest[1] - unknown, 0)
