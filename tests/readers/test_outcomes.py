"""Gaps, signed scores, blank scores and places of 0."""

import io

import pandas as pd
import pytest

import plusdc_jax as pdc
from tests.support import INPUTS, assert_matches, reference

REPORTED = INPUTS / "reported"


def table(*races):
    rows = [(k, "abcdef"[at], y) for k, race in enumerate(races) for at, y in enumerate(race)]
    return pd.DataFrame(rows, columns=["comparison", "item", "y"], dtype=object)


def ranks(*races, form="csv", **options):
    frame = table(*races)
    source = {
        "csv": io.StringIO(frame.to_csv(index=False)),
        "json": io.StringIO(frame.to_json(orient="records")),
        "frame": frame,
    }[form]
    options = options if "rank" in options else {"score": "y", "best": "lowest"} | options
    found = pdc.read_rankings(source, **options).to_frame()
    return found.sort_values(["comparison", "item"])["rank"].fillna(0).tolist()


def assert_fits_as_reported(data, case):
    assert_matches(data.labels, pdc.fit(data).u, reference("reported")["cases"][case]["u"])


def test_the_reported_gaps():
    columns = {"comparison": "race", "item": "driver", "score": "time", "best": "lowest"}
    assert_fits_as_reported(pdc.read_rankings(REPORTED / "gap_times.csv", **columns), "gap_times")


@pytest.mark.parametrize("form", ["csv", "json", "frame"])
@pytest.mark.parametrize(
    ("race", "expected"),
    [
        (["5472.4", "+4.210", "+19.87"], [1, 2, 3]),
        (["+19.87", "5472.4", "+4.210"], [3, 1, 2]),
        (["1:31:12.4", "+4.2s", "+1:02.3", "+1 lap", "+2 Laps", "DNF"], [1, 2, 3, 4, 5, 0]),
        (["+10 laps", "+9L", "+ 75 sec", "0"], [4, 3, 2, 1]),
        (["Leader", "+0.5", "1 LAP"], [1, 2, 3]),
        (["1:31:12", "+0.000", "+30", "1:31:20"], [1, 1, 4, 3]),
        (["+2", "-3", "E", "+1", "CUT"], [4, 1, 2, 3, 0]),
        (["E", "+5", "+2"], [1, 3, 2]),
        (["0", "+5", "+2"], [1, 3, 2]),
        (["+2", "-3", "4"], [2, 1, 3]),
    ],
    ids=str,
)
def test_gaps_and_signed_scores(race, expected, form):
    assert ranks(race, form=form) == expected


def test_signed_scores_where_the_highest_wins():
    assert ranks(["+2", "-3", "0"], ["0", "+1"], best="highest") == [1, 3, 2, 2, 1]


def test_a_dash_above_gaps_is_the_winner():
    with pytest.warns(pdc.DataWarning, match="as the winner in 2 comparisons"):
        assert ranks(["-", "+1.5", "+3"], ["+2.5", None], drop_missing=True) == [1, 2, 3, 2, 1]


@pytest.mark.parametrize(("ties", "expected"), [("efron", [1, 2, 2, 4]), ("first", [1, 2, 3, 4])])
def test_items_the_same_laps_down(ties, expected):
    with pytest.warns(pdc.DataWarning, match="count as a tie: 2 items, the first on line 3"):
        assert ranks(["59:00", "+1 lap", "+1 lap", "+2 laps"], ties=ties) == expected


@pytest.mark.parametrize(
    ("race", "options", "message"),
    [
        (["5472.4", "+4.210"], {"best": "highest"}, r"line 3.*'\+4.21'.*highest"),
        (["0", "+1 lap"], {"best": "highest"}, "line 3.*highest"),
        (["1:31:12", "+4.2", "+1.1"], {}, "line 4.*the one ahead"),
        (["1:31:12", "+4.2", "19.8"], {}, "line 4.*no plus sign"),
        (["1:31:12", "+4.2", "1:02.3"], {}, "line 4.*no plus sign"),
        (["3", "+2", "+5"], {}, "line 2.*one more gap"),
        (["+4.2", "-", "+5"], {}, "line 3.*winner or unranked"),
        (["1:31:12", "+4.2", "-3"], {}, "scores with signs"),
        (["57 laps", "56 laps"], {}, "laps run"),
        (["71.5", "E"], {}, "eliminated"),
        (["71.5", "#N/A"], {"drop_missing": True}, "line 3.*spreadsheet's error"),
        (["1", "#N/A"], {"rank": "y"}, "line 3.*spreadsheet's error"),
        (["1", "#DIV/0!"], {"winner": "y", "rank": None}, "line 3.*spreadsheet's error"),
        (["5472.4", "+4.210"], {"rank": "y"}, "line 3.*--score"),
        (["1:31:12", "1:31:15"], {"rank": "y"}, "line 2.*--score"),
    ],
    ids=str,
)
def test_what_is_ambiguous_is_refused(race, options, message):
    with pytest.raises(pdc.InputError, match=message):
        ranks(race, **options)


def test_gaps_that_lost_their_signs_are_pointed_out():
    with pytest.warns(pdc.DataWarning, match="line 2.*'5472.4'.*winner's time"):
        ranks([5472.4, 4.21, 19.87], [5320.1, 0.95, 33.0])


def test_gaps_in_matches():
    text = "a,b,p,q\nx,y,372.4,+4.2\ny,z,+0.3,380.1\nz,x,391.0,+0.0\n"
    options = {"items": ("a", "b"), "scores": ("p", "q")}
    frame = pdc.read_matches(io.StringIO(text), best="lowest", **options).to_frame()
    assert frame["item"].tolist() == list("xyzyzx")
    assert frame["rank"].tolist() == [1, 2, 1, 2, 1, 1]
    with pytest.raises(pdc.InputError, match="--best lowest"):
        pdc.read_matches(io.StringIO(text), **options)


def test_blank_scores_are_dropped_or_counted():
    columns = {"comparison": "task", "item": "model", "score": "s", "best": "highest"}
    with pytest.warns(pdc.DataWarning, match="Dropped 1 row.*line 9"):
        data = pdc.read_rankings(REPORTED / "score_long_blank.csv", drop_missing=True, **columns)
    assert_fits_as_reported(data, "score_long_blank")
    with pytest.warns(pdc.DataWarning, match="Ranked last 1 blank score.*line 9") as caught:
        data = pdc.read_rankings(REPORTED / "score_long_blank.csv", **columns)
    assert data.notes == (str(caught[0].message),)
    assert data.ranked.tolist() == [3, 3, 2, 3]


def test_a_mark_is_no_blank():
    with pytest.warns(pdc.DataWarning, match="Dropped 2 rows"):
        found = ranks([2, "DNF", None, "NA", 1], [1, 2, 3, 4], drop_missing=True)
    assert found == [2, 0, 1, 1, 2, 3, 4]


def test_one_zero_in_every_comparison_is_pointed_out():
    with pytest.warns(pdc.DataWarning, match="line 5.*ahead of place 1"):
        assert len(pdc.read_rankings(REPORTED / "zero_is_absent.csv").notes) == 1


@pytest.mark.parametrize("race", [[0, 1], [1, 0, 2], [0, 0, 1, 2], [-1, 1, 2]], ids=str)
def test_other_doubtful_places(race):
    with pytest.warns(pdc.DataWarning, match="ahead of place 1"):
        ranks(race, race, rank="y")


def test_places_that_count_up_from_zero_pass():
    assert ranks([0, 1, 2, None], [0, 0, 2], rank="y") == [1, 2, 3, 0, 1, 1, 3]


@pytest.mark.parametrize("others", [["4.2", "19.8", "+1 lap"], ["+4.2", "+19.8", "+20"]])
def test_lost_signs_beside_gaps_elsewhere(others):
    times = ["1:31:12.4", *others, "1:30:12.4", "0.9", "33.8", "DNF"]
    table = {"comparison": [0] * 4 + [1] * 4, "item": [*"ABCD"] * 2, "time": times}
    with pytest.raises(pdc.InputError, match="lost their plus signs"):
        pdc.read_rankings(table, score="time", best="lowest")
