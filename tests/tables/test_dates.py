import numpy as np
import pandas as pd
import pytest

from plusdc_jax.errors import InputError
from plusdc_jax.tables.dates import read_times

DATES = pd.to_datetime(["2024-03-04", "2024-12-25", "1999-01-02"])


def read(texts, **options):
    times = read_times(list(texts), lambda at, problem: InputError(f"{at}: {problem}"), **options)
    return times.shown(times.values)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%MZ"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y %H:%M"),
        *("%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%A, %d %B %Y"),
    ],
)
def test_spellings(spelling):
    np.testing.assert_array_equal(read(DATES.strftime(spelling)), DATES)


def test_periods_and_numbers():
    assert read(["3", "2019", "-1"]).tolist() == [3, 2019, -1]
    for period, expected in {"week": "2024-12-23", "month": "2024-12-01", "year": "2024"}.items():
        assert (
            read(["2024-12-25"], period=period)
            == read(["45651"], period=period)
            == pd.Timestamp(expected)
        )


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/02/2024", "03/04/2024"], "--date-order"),
        (["13/02/2024", "02/14/2024"], "1: which is no date"),
        (["2024-02-30"], "no date"),
        (["2024-13-01"], "no date"),
        (["4 March"], "neither"),
        (["1", "2", "x"], "2: which is not a number"),
    ],
)
def test_refusals(texts, message):
    with pytest.raises(InputError, match=message):
        read(texts)


def test_a_named_order():
    assert read(["01/02/2024"], order="month-first") == pd.Timestamp("2024-01-02")
