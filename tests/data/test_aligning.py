import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from tests.support import long_table

TABLE = (
    long_table(count=40)
    .assign(day=lambda t: t["comparison"] * 7 % 11)
    .sample(frac=1, random_state=0)
)
DATA = pdc.read_rankings(TABLE)
DAYS = TABLE.groupby("comparison")["day"].first()


def values(data, by):
    codes, texts = data.groups(by, "time")
    return np.array(texts)[codes].tolist()


@pytest.mark.parametrize(
    "series",
    [
        DAYS,
        DAYS[::-1].rename_axis(None),
        DAYS.rename(index=str),
        TABLE["day"],
        TABLE.set_index("comparison")["day"],
        TABLE.sort_values("day").drop_duplicates("comparison")["day"],
    ],
)
def test_a_series_goes_by_its_index(series):
    assert values(DATA, series) == values(DATA, "day")
    part = DATA.keep(DATA.owner % 2 == 0)
    assert values(part, series) == values(part, "day")


def test_a_series_with_no_index_of_its_own_goes_by_position():
    data = pdc.read_rankings(TABLE.assign(comparison=TABLE["comparison"] + 100))
    assert values(data, pd.Series(values(data, "day"))) == values(data, "day")


@pytest.mark.parametrize("index", [None, "match", "day"])
def test_a_column_of_a_sorted_table_of_matches(index):
    table = pd.DataFrame(
        {"a": [*"xyzx"], "b": [*"yzxz"], "day": [3, 1, 3, 2], "match": [3, 0, 1, 2]}
    )
    table = table.assign(season=[5, 6, 7, 8]).sort_values("day")
    table = table.set_index(index) if index else table
    data = pdc.read_matches(table, items=("a", "b"))
    assert values(data, table["season"]) == values(data, "season")


@pytest.mark.parametrize(
    ("series", "message"),
    [(DAYS.reset_index(drop=True), "different results"), (DAYS.rename({3: 99}), "lacks 3")],
)
def test_a_doubtful_series_is_refused(series, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.fit(DATA, cluster=series)


def test_predict_reads_the_times_or_says_that_it_does_not():
    model, new = {"drift": 0.3, "sd": {"utilities": 1}}, TABLE.query("comparison == 0")
    expected = pdc.fit(DATA, time="day", **model).predict(new)
    pd.testing.assert_frame_equal(pdc.fit(DATA, time=DAYS, **model).predict(new), expected)
    fit = pdc.fit(DATA, time=DAYS / 7, **model)
    with pytest.warns(pdc.DataWarning, match="given as values"):
        fit.predict(new)
    fit.predict(new[["comparison", "item"]])
