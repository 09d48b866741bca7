import io

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.data.buckets import bucket_sizes
from tests.support import assert_same, long_table, read_input

RACE = {"comparison": [1, 1, 1, 2, 2], "item": list("abcab")}
MATCHES = {"model_a": list("abc"), "model_b": list("bca"), "na": [1, 2, 3], "nb": [4, 5, 6]}
PREFLIB = """# DATA TYPE: toi
# NUMBER VOTERS: 5
# ALTERNATIVE NAME 1: Tea
# ALTERNATIVE NAME 2: Coffee, black
# ALTERNATIVE NAME 3: Milk
3: 3,{1, 2}
2: 2,1
"""


def ranks(data):
    return data.to_frame().sort_values(["comparison", "item"])["rank"].fillna(0).tolist()


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        ([9, 9, 3, 2, "DNF"], {"score": "y", "best": "highest"}, [1, 1, 3, 1, 0]),
        (
            ["1:02.5", "59.9", "DNF", "1:00:00", "59:59"],
            {"score": "y", "best": "lowest"},
            [2, 1, 0, 2, 1],
        ),
        (["no", "YES", "", 1, 0], {"winner": "y"}, [0, 1, 0, 1, 0]),
        (list("bbbaa"), {"winner": "y"}, [0, 1, 0, 1, 0]),
        ([2, 1, 1, 10, 9], {"rank": "y", "ties": "first"}, [3, 1, 2, 2, 1]),
    ],
)
def test_kinds_of_outcome(values, options, expected):
    assert ranks(pdc.read_rankings(RACE | {"y": values}, **options)) == expected


def test_several_columns_name_a_comparison():
    table = {
        "day": [1, 1, 11, 11],
        "heat": [11, 11, 1, 1],
        "item": list("abab"),
        "rank": [1, 2, 2, 1],
    }
    assert pdc.read_rankings(table, comparison=["day", "heat"]).ids.tolist() == ["1 / 11", "11 / 1"]


def test_a_place_of_zero_among_ordinary_places_is_pointed_out():
    with pytest.warns(pdc.DataWarning, match="row 2.*ahead of place 1"):
        pdc.read_rankings(RACE | {"rank": [1, 2, 0, 1, 2]})


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"y": [1] * 5}, {"score": "y"}, "best"),
        ({"rank": [True, False, False, True, False]}, {}, "winner="),
        (
            {"rank": [1, 2, 3, 1, 2], "w": [1, 1, 2, 1, 1]},
            {"weights": "w"},
            "row 2.*changes within",
        ),
        ({"rank": [1, 2, 3, 1, 2], "w": [1, 1, 1, -1, -1]}, {"weights": "w"}, "row 3.*has -1"),
        ({"y": list("bbbcc")}, {"winner": "y"}, "row 3.*not in that comparison"),
        ({"rank": [1, 2, 3, 1, 2]}, {"ties": "efrom"}, "Did you mean 'efron'"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.read_rankings(RACE | table, **options)


def test_a_repeated_item_is_refused_with_its_lines():
    with pytest.raises(
        pdc.InputError, match=r"line \d+ and line \d+: 'B' stands twice in comparison 3"
    ):
        read_input("repeated_item")


def test_a_missing_value_is_refused_unless_dropped():
    with pytest.raises(pdc.InputError, match=r"line 9: column 'x' is empty.*--drop-missing"):
        read_input("missing_covariate", "x")
    table = long_table(sizes=(3, 5))
    holed = table.assign(x1=table["x1"].mask(table.index == 4))
    with pytest.warns(pdc.DataWarning, match="Dropped 1 row.*x1.*row 4"):
        data = pdc.read_rankings(holed, covariates="scale(x1)", drop_missing=True)
    assert_same(data, pdc.read_rankings(table.drop(4), covariates="scale(x1)"))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ({"w": ["a", "c", "Tie"]}, {"winner": "w"}),
        ({"w": ["model_a", "MODEL_B", "draw"]}, {"winner": "w"}),
        ({"w": ["a", "c", "="]}, {"winner": "w", "draw_labels": ["="]}),
        ({"p": [2, 0, 1], "q": [1, 3, 1]}, {"scores": ("p", "q")}),
        ({"p": [1, 3, 1], "q": [2, 0, 1]}, {"scores": ("p", "q"), "best": "lowest"}),
    ],
)
def test_matches(table, options):
    options |= {
        "items": ("model_a", "model_b"),
        "sides": {"n": ("na", "nb")},
        "covariates": "n + first",
    }
    frame = pdc.read_matches(MATCHES | table, **options).to_frame()
    assert frame["item"].tolist() == list("abcbca")
    assert frame["rank"].tolist() == [1, 2, 1, 2, 1, 1]
    assert frame[["n", "first"]].T.to_numpy().tolist() == [[1, 4, 5, 2, 3, 6], [1, 0, 0, 1, 1, 0]]
    with pytest.warns(pdc.DataWarning, match="Dropped 1 draw"):
        dropped = pdc.read_matches(MATCHES | table, draws="drop", **options)
    pd.testing.assert_frame_equal(dropped.to_frame(), frame.head(4))


@pytest.mark.parametrize(
    ("label", "message"), [("abandoned", "neither a side"), ("b", "neither"), (None, "empty")]
)
def test_an_unknown_outcome_is_never_a_draw(label, message):
    with pytest.raises(pdc.InputError, match=f"row 2.*{message}"):
        pdc.read_matches(
            MATCHES | {"w": ["a", "c", label]}, items=("model_a", "model_b"), winner="w"
        )


def test_preflib():
    with pytest.warns(pdc.DataWarning, match="tied last"):
        data = pdc.read_preflib(io.StringIO(PREFLIB))
    with pytest.warns(pdc.DataWarning, match="tied last"):
        below = pdc.read_preflib(io.StringIO(PREFLIB), unlisted="below")
    assert data.labels == ("Coffee, black", "Milk", "Tea")
    assert data.weights.tolist() == [3, 2]
    assert ranks(data) == [0, 1, 0, 1, 2]
    assert ranks(below) == [0, 1, 0, 1, 0, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2: 2,1\n", "", "cut off"),
        ("2,1\n", "2,4", "line 7"),
        ("2,1\n", "2;1", "line 7"),
        ("toi", "toc", "incomplete"),
    ],
)
def test_faulty_preflib(old, new, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.read_preflib(io.StringIO(PREFLIB.replace(old, new)))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([[0, -1, 1]],), {}, "Row 0"),
        (([[0, 1], [1, 1]],), {}, "twice in comparison 1"),
        (([[0.0, 1.0]],), {}, "integers"),
        (([[0, 1], [1]],), {}, "rectangular"),
        (([[0, 1]], [[[0.0], [np.nan]]]), {}, r"covariates\[0, 1, 0\]"),
        (([[0, 1]],), {"weights": [-1]}, r"weights\[0\]"),
        (([np.arange(100_001)],), {}, "limit is 100,000"),
    ],
)
def test_faulty_arrays(arguments, options, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.Comparisons.from_padded(*arguments, **options)


def test_one_long_ranking_does_not_pad_the_pairs():
    assert bucket_sizes(np.r_[np.full(10**6, 2), 1000], 150_000, 6) == [2, 1024]


def test_items_that_are_named_like_the_columns(tmp_path):
    (tmp_path / "t.csv").write_text(",a,b\n0,A,B\n1,A,B\n2,B,A\n")
    assert len(pdc.read_matches(tmp_path / "t.csv", items=("a", "b"))) == 3


def test_numbered_items_in_a_column_that_pandas_wrote_as_floats(tmp_path):
    (tmp_path / "t.csv").write_text("f,s,t\n1,2,3.0\n2,1,\n3,1,2.0\n")
    data = pdc.read_wide(tmp_path / "t.csv", order_columns=[*"fst"], unlisted="below")
    assert data.labels == ("1", "2", "3")


def test_best_and_worst_of_five_recover_the_utilities():
    rng, u = np.random.default_rng(0), np.linspace(-1, 1, 7)
    offers = rng.random((1500, 7)).argsort(1)[:, :5]
    order = np.take_along_axis(offers, (-u[offers] - rng.gumbel(size=offers.shape)).argsort(1), 1)
    table = pd.DataFrame(np.c_[offers, order[:, [0, -1]]], columns=[*"pqrstbw"]).map("i{}".format)
    fit = pdc.fit(pdc.read_wide(table, offered=[*"pqrst"], winner="b", loser="w"))
    assert (np.abs(fit.u - u) < 3.5 * fit.u_std_error).all()


def test_a_matrix_with_totals_under_any_name():
    rows = {
        "": [*"ABCΣ"],
        "A": [0, 2, 2, 4],
        "B": [3, 0, 1, 4],
        "C": [1, 4, 0, 5],
        "Σ": [4, 6, 3, 13],
    }
    with pytest.raises(pdc.InputError, match="sums of the others"):
        pdc.read_matrix(rows)
