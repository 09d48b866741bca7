import numpy as np
import pandas as pd
import pytest

from plusdc_jax.errors import DataWarning, InputError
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
        *(([text], "neither") for text in ("4 March", "May 24", "Mayhem 2024", "3 5 May 2024")),
        *(([text], "known form") for text in ("2024-05-27 14:30 EST", "2024-05-03-05")),
        (["2024-05-27", "Round 3, May 2024"], "1: which is neither"),
        (["2024-05-27 14:00-16:00"], "known form"),
        (["2024-05-27 25:00"], "no date"),
        (["30-2 June 2024"], "ends before it starts"),
        (["1", "2", "x"], "2: which is not a number"),
    ],
)
def test_refusals(texts, message):
    with pytest.raises(InputError, match=message):
        read(texts)


def test_a_named_order():
    assert read(["01/02/2024"], order="month-first") == pd.Timestamp("2024-01-02")


FORMS = {
    "2024-05-03": [
        *("3-5 May 2024", "3rd – 5th May 2024", "May 3-5, 2024", "3 May to 2 June 2024"),
        *("May 3 - June 2, 2024", "2024-05-03/2024-05-05", "03/05/2024 - 15/05/2024"),
        *("Fri 3 May 2024", "Friday, the 3rd of May, 2024", "03MAY2024", "2024-May-03"),
        *("2024-W18-5", "2024. 5. 3.", "2024-05-03 UTC", "5/3/2024 12:00 AM - 5/13/2024"),
    ],
    "2024-05-03 14:30": [
        *("2024-05-03 16:30 UTC+2", "2024-05-03T09:30:00-05:00", "2024-05-03 20:00+0530"),
        *("May 3, 2024 at 2:30 p.m.", "3 May 2024 14h30", "20240503T143000Z", "202405031430"),
        *("Fri May  3 14:30:00 UTC 2024", "Fri, 03 May 2024 14:30:00 GMT", "2:30PM 3 May 2024"),
        *("Fri May 03 2024 16:30:00 GMT+0200 (CEST)", "2024-05-03 14:30:00,000"),
        *("2024-05-03 14:30:00.000000000", "2024-05-04 03:30:00+13:00", "2024-05-03T14:30"),
    ],
    "2024-05-03 14:00": [
        "2024-05-03T14",
        "2024-05-03 1400",
        "2024-5-3 14:0:0",
        "3 May 2024 2pm",
        "2024-05-03 16:00+02",
    ],
    "2024-12-30": ["30 Dec - 2 Jan 2025", "30 Dec 2024 - 2 Jan 2025"],
    "2024-09-01": ["Sept. 2024", "2024-09", "Sep-2024"],
    "1970-05-27": ["27-May-70", "27/05/70"],
    "2068-05-27": ["27-May-68", "27/05/68"],
}


@pytest.mark.parametrize(("text", "date"), [(t, date) for date in FORMS for t in FORMS[date]])
def test_forms(text, date):
    assert read([text]) == pd.Timestamp(date)


@pytest.mark.parametrize("length", ["h", "D", "W", "W-WED", "M", "Q"])
def test_a_period_of_pandas_counts_from_its_start(length):
    periods = DATES.to_period(length)
    np.testing.assert_array_equal(read(map(str, periods)), periods.start_time)


def test_a_time_with_no_zone_takes_none_from_the_row_before():
    times = read(["2024-05-27 12:00+02:00", "2024-05-27 12:00"])
    np.testing.assert_array_equal(times, pd.to_datetime(["2024-05-27 10:00", "2024-05-27 12:00"]))


@pytest.mark.parametrize("zeros", [0, 3, 6, 9])
def test_unix_times_are_dates(zeros):
    texts = [f"{seconds}{'0' * zeros}" for seconds in (1716768000, -86400)]
    with pytest.warns(DataWarning, match="since 1970, so as 2024-05-27"):
        np.testing.assert_array_equal(read(texts), pd.to_datetime(["2024-05-27", "1969-12-31"]))
    assert read(texts, dated=False).tolist() == list(map(int, texts))
