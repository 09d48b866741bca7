"""A column reads the same wherever a value first comes, and no quote hides rows."""

import io

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.readers.upcoming import read_upcoming
from plusdc_jax.tables.sources import read_table

BIG = 2**53


def games(values, separator=","):
    rows = [(k // 2, "ab"[k % 2], k % 2 + 1, 1, value) for k, value in enumerate(values)]
    lines = [("comparison", "item", "rank", "x", "g"), *rows]
    return io.StringIO("".join(separator.join(map(str, line)) + "\n" for line in lines))


def late(usual, last, count, separator=","):
    """A column of a file so wide that pandas guesses its types every 2,048 rows."""
    rest = separator + separator.join("0" * 255)
    rows = [f"g{rest}", *(value + rest for value in [*usual * (count // len(usual)), last])]
    return read_table(io.StringIO("\n".join(rows)), [], ["g"]).column("g")


@pytest.mark.parametrize("count", [10, 4200])
@pytest.mark.parametrize(
    ("usual", "last"),
    [
        (["01", "02"], "X1"),
        (["TRUE", "FALSE"], "maybe"),
        (["TRUE", "FALSE"], "1"),
        (["1.10", "1e3"], "none"),
        ([str(BIG), str(BIG + 1)], "0.5"),
    ],
    ids=str,
)
def test_labels_do_not_depend_on_length(usual, last, count):
    assert late(usual, last, count).labels[1] == [*usual, last]


@pytest.mark.parametrize("count", [10, 4200])
def test_numbers_do_not_depend_on_length(count):
    assert late(["0,5"], "NA", count, ";").numbers()[0] == 0.5
    assert late(["2"], "1,250", count, ";").numbers()[-1] == 1.25
    assert late(["1,250"], "0,5", count, "\t").numbers()[0] == 1.25
    assert late(["TRUE", "false"], "", count).numbers()[:2].tolist() == [1, 0]
    with pytest.raises(pdc.InputError, match="one decimal mark"):
        late(["1.250"], "0,5", count, ";").numbers()


def test_separators_that_trail_only_far_down():
    text = games(["01", "02"] * 200).getvalue() + "z,a,1,1,01,,\nz,b,2,1,02,,\n"
    data = pdc.read_rankings(io.StringIO(text), covariates="C(g)")
    assert data.covariates[:, 0].tolist() == [0, 1] * 201


@pytest.mark.parametrize("formula", ["C(g)", "by(x, g)"])
def test_codes_that_floats_would_merge(formula):
    data = pdc.read_rankings(games([BIG, BIG + 1]), covariates=formula)
    assert str(BIG + 1) in data.covariate_names[0]
    with pytest.warns(pdc.DataWarning, match="line 3.*'1.10' beside '1.1'"):
        data = pdc.read_rankings(games(["1.1", "1.10"]), covariates=formula)
    assert data.covariates.tolist() == [[0], [1]]


def test_numbers_as_levels_keep_their_names():
    data = pdc.read_rankings(games(["1", "1.0", "02", "02"]), covariates="C(g) + by(x, g)")
    assert list(data.covariate_names) == ["C(g)[T.2.0]", "by(x, g)[2]"]


def test_groups_are_as_written():
    with pytest.warns(pdc.DataWarning, match="'007' beside '7'"):
        assert pdc.read_rankings(games(["7", "7", "007", "007"])).groups("g", "")[1] == [
            "7",
            "007",
        ]


def test_two_sides_of_a_category_agree():
    text = "a,b,p,q\nx,y,01,X1\ny,x,02,01\n"
    options = {"items": ("a", "b"), "sides": {"g": ("p", "q")}, "covariates": "C(g)"}
    data = pdc.read_matches(io.StringIO(text), **options)
    assert data.covariates.tolist() == [[0, 0], [0, 1], [1, 0], [0, 0]]


def test_a_short_table_is_matched_to_the_levels_of_the_fit():
    data = pdc.read_rankings(games(["01", "1", "2", "X1"]), covariates="C(g)")
    np.testing.assert_array_equal(
        read_upcoming(games(["01", "2.0"]), data).covariates, data.covariates[[0, 2]]
    )
    with pytest.raises(pdc.InputError, match="'02', a level that the fit has not seen"):
        read_upcoming(games(["02", "1"]), data)


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#VALUE!"])
def test_a_spreadsheets_error_is_no_level(error):
    with pytest.raises(pdc.InputError, match=r"line 3.*spreadsheet's error"):
        pdc.read_rankings(games(["clay", error]), covariates="g")


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(("start", "end"), [(1, 2), (1, 4), (150, 199)])
def test_ditto_marks_are_refused(start, end, separator):
    notes = ['"' if k in (start, end) else "dry" for k in range(200)]
    with pytest.raises(pdc.InputError, match=f"lines {start + 2} to {end + 2}: a quote"):
        pdc.read_rankings(games(notes, separator))


def test_ditto_marks_among_names_alone_and_their_remedy():
    text = 'w,note,l\na,wet,b\nb,",c\nc,dry,a\na,",c\n'
    with pytest.raises(pdc.InputError, match="lines 3 to 5"):
        pdc.read_matches(io.StringIO(text), items=("w", "l"))
    assert len(pdc.read_matches(io.StringIO(text.replace('"', '""""')), items=("w", "l"))) == 4


def test_text_of_several_lines_is_read():
    prose = ['Rain, wind, hail, fog, sun.\nThen "calm", warm, dry, still, and bright.\n\nEnd', "-"]
    frame = pd.read_csv(games([0, 0])).assign(g=prose)
    for columns in (list(frame), list(frame)[::-1]):
        source = io.StringIO(frame[columns].to_csv(index=False))
        assert pdc.read_rankings(source).sizes.tolist() == [2]
    with pytest.warns(pdc.DataWarning, match="lines 2 to 5.*1 line in the form of a row"):
        pdc.read_rankings(games(['"Was:\n0,a,2,1,wet\nbut\nchanged"', "dry"]))
