"""When each comparison took place."""

from numpy.typing import ArrayLike

from plusdc_jax.data.slots import Slots
from plusdc_jax.errors import InputError
from plusdc_jax.tables.dates import Times, read_times
from plusdc_jax.tables.labels import tidy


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
    return times._replace(
        values=times.values[codes], column=time if isinstance(time, str) else None
    )


def alike(times: Times, fitted: Times) -> Times:
    """Refuse numbers where the fit had dates, and the reverse."""
    if times.dated != fitted.dated:
        kinds = ("numbers", "dates")
        raise InputError(
            f"The fit's times are {kinds[fitted.dated]}, and these are {kinds[times.dated]}. Write "
            "them the same way."
        )
    return times


def moment(value: object, fitted: Times) -> float:
    """One time, read as the fitted ones were."""

    def blame(_: int, problem: str) -> InputError:
        return InputError(f"The time is {tidy(value)!r}, {problem}")

    return float(
        alike(read_times([tidy(value)], blame, None, fitted.order, fitted.dated), fitted).values[0]
    )
