"""The arguments about time that `fit`, `select` and `cross_validate` share."""

from plusdc_jax.aliases import Source
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.timing import as_days, times_of
from plusdc_jax.errors import InputError


def timed(
    data: Comparisons, time: Source, drift: object, period: str | None, date_order: str | None
) -> Comparisons:
    """With their times if the utilities drift. The data of an earlier fit may bring their own."""
    if drift is None:
        if time is not None or period is not None or date_order is not None:
            raise InputError(
                'Times matter only if utilities drift. Add drift="auto" (--drift auto), or leave '
                "out time, period and date_order."
            )
        return data if data.times is None else data.replace(times=None, days=None)
    if time is None and period is None and data.times is not None:
        return data
    if time is None:
        raise InputError("drift needs the time of each comparison: time= (--time COL).")
    times = times_of(data, time, period, date_order)
    days = None if period is None else times_of(data, time, None, date_order)
    return data.replace(times=times, days=days and as_days(days))
