"""Each layout gives what the same results give as a long table."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from tests.support import public

pytestmark = pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")


def text(rows, name="t.csv"):
    file = io.StringIO(rows.replace(" / ", "\n") + "\n")
    file.name = name
    return file


def long(*rankings, **options):
    """From rankings such as "A1 B2 C", in which C is unranked."""
    rows = [(at, s[0], s[1:]) for at, each in enumerate(rankings) for s in each.split()]
    return pdc.read_rankings(pd.DataFrame(rows, columns=["comparison", "item", "rank"]), **options)


def rankings(data):
    frame = data.to_frame().assign(owner=data.owner).fillna(0)
    return [sorted(zip(g["item"], g["rank"], strict=True)) for _, g in frame.groupby("owner")]


def matches(rows, **options):
    return pdc.read_matches(text(rows), items=rows.split(",")[:2], **options)


@pytest.mark.parametrize(
    ("codes", "outcomes"),
    [
        ("H a D", None),
        ("1 2 X", None),
        ("1-0 0–1 ½-½", None),
        ("1.0 0.0 0.5", (1, 0, 0.5)),
        ("TRUE no tie", (1, 0)),
        ("Q P -", ("Q", "P", "-")),
    ],
)
def test_outcome_codes(codes, outcomes):
    rows = "p1,p2,r / P,Q,{} / Q,R,{} / R,P,{}".format(*codes.split())
    data = matches(rows, winner="r", outcomes=outcomes)
    assert rankings(data) == rankings(long("P1 Q2", "Q2 R1", "R1 P1", ties="split"))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,y,r / A,B,H / B,C,A", "line 3.*a code or an item's name"),
        ("x,y,r / 1,3,2 / 3,2,1", "a code or an item's name"),
        ("x,y,r / P,Q,1 / Q,P,0", "--outcomes"),
        ("x,y,r / P,Q,A / Q,P,D", "either"),
        ("Black,White,r / P,Q,1-0 / Q,P,0-1", "either"),
        ("x,y,r / P,Q,H / Q,P,A / P,Q,HH", "line 4.*'HH'"),
    ],
)
def test_doubtful_codes(rows, message):
    with pytest.raises(pdc.InputError, match=message):
        matches(rows, winner="r")


def test_counts_are_the_matches_one_by_one():
    rows = "a1+a2,b,wa,wb,x1,x2,day,a1,a2".replace("a1+a2", "a")
    rows += " / P,Q,3,1,1,2,1,P,R / Q,R,2,2,0,3,2,Q,P / R,P,1,0,2,1,3,R,Q / P,R,2,3,4,1,4,P,"
    table = pd.read_csv(text(rows))
    spelled = pd.concat(
        table.loc[table.index.repeat(table[wins])].assign(r=code)
        for wins, code in (("wa", 1), ("wb", 0))
    )
    for first in ("a", "a1+a2"):
        options = {"items": (first, "b"), "sides": {"x": ("x1", "x2")}, "covariates": "scale(x)"}
        data = pdc.read_matches(table, counts=("wa", "wb"), **options)
        plain = pdc.read_matches(spelled, winner="r", outcomes=(1, 0), **options)
        assert data.weight_kind == "counts"
        ours, theirs = (pdc.fit(each, ridge=0.5, cluster="day") for each in (data, plain))
        for name in ("u", "v", "v_std_error", "log_likelihood"):
            np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-7)


def test_shares_of_one_observation():
    with pytest.warns(pdc.DataWarning, match="two observations"):
        data = matches("a,b,p,q / P,Q,.75,.25", counts=("p", "q"), weight_kind="sampling")
    assert (data.weights.tolist(), data.weight_kind) == ([1.5, 0.5], "sampling")


@pytest.mark.parametrize("filler", ["", "-", "X", "9", "#N/A"])
def test_a_matrix_is_matched_by_label(filler):
    data = pdc.read_matrix(
        text(",B,C,A / A,2,,{0} / B,{0},1.5,1 / C,3,{0},4".replace("{0}", filler))
    )
    assert rankings(data) == rankings(long("A1 B2", "B1 A2", "B1 C2", "C1 A2", "C1 B2"))
    assert (data.weights.tolist(), data.weight_kind) == ([2, 1, 1.5, 4, 3], "counts")


def test_the_labels_of_a_matrix_may_be_an_index_or_a_later_column():
    assert pdc.read_matrix(text("B,,A / 2,A,0 / 0,B,1")).weights.tolist() == [2, 1]
    frame = pd.DataFrame([[0, 2], [1, 0]], [1, 2], [1, 2])
    assert pdc.read_matrix(frame).weights.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (",A,B / A,0,-1 / B,1,0", "line 2: column 'B' has -1"),
        (",A,B / A,0,1 / C,1,0", "line 3.*heads no column"),
        (",A,B,All / A,0,1,1 / B,2,0,2 / All,2,1,3", "totals"),
        (",A,B,C / A,0,1,1 / B,2,0,2", "no row for the columns C"),
    ],
)
def test_bad_matrices(rows, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.read_matrix(text(rows))


RANKS, ORDERS = "A,B,C / 2,1,3 / 1,,2 / 0,2nd,1", "a,b,c / B,A,C / A,,C / C,B,skip"
ABC, OFFERS = ["a", "b", "c"], "a,b,c,d,w,l / P,Q,R,S,b,D / S,R,P,,S,c"


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        (RANKS, {"rank_columns": ABC, "absent": [0]}, "A2 B1 C3, A1 B C2, B2 C1"),
        (
            RANKS,
            {"rank_columns": ABC, "unranked": 0, "unlisted": "absent"},
            "A2 B1 C3, A1 C2, A B2 C1",
        ),
        (ORDERS, {"order_columns": ABC, "absent": "skip"}, "B1 A2 C3, A1 C2, C1 B2"),
        (
            ORDERS,
            {"order_columns": ABC, "absent": "skip", "unlisted": "below"},
            "B1 A2 C3, A1 C2 B, C1 B2 A",
        ),
        ("a,b,c / B,A,B / A,B,", {"order_columns": ABC, "repeats": "drop"}, "B1 A2, A1 B2"),
        (
            OFFERS,
            {"offered": [*ABC, "d"], "winner": "w", "loser": "l"},
            "Q1 P2 R2 S4, S1 R2 P3",
        ),
        (OFFERS, {"offered": [*ABC, "d"], "winner": "w"}, "Q1 P R S, S1 R P"),
        (
            "item,a,b,c / P,1:02.0,\\N,3 / Q,59,2,oom / R,DNF,1,4",
            {"score_columns": ABC, "best": "lowest", "unranked": ["OOM"]},
            "Q1 P2 R, R1 Q2, P1 R2 Q",
        ),
    ],
)
def test_wide_tables(rows, options, expected):
    assert rankings(pdc.read_wide(text(rows), **options)) == rankings(long(*expected.split(", ")))


def test_a_wide_table_has_its_long_tables_covariates():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((40, 3)).argsort(1) + 1, columns=ABC)
    table[["xa", "xb", "xc", "age"]] = rng.normal(size=(40, 4))
    table["judge"] = table.index % 4
    formula = "x + by(age, item) + (1|judge:item)"
    sides = {"x": ["xa", "xb", "xc"]}
    wide = pdc.read_wide(table, rank_columns=ABC, sides=sides, covariates=formula)
    rows = pd.concat(
        table.assign(comparison=table.index, item=name, rank=table[name], x=table[f"x{name}"])
        for name in ABC
    )
    expected = pdc.read_rankings(rows, covariates=formula)
    np.testing.assert_array_equal(wide.covariates, expected.covariates)
    np.testing.assert_array_equal(wide.sets["judge:item"].codes, expected.sets["judge:item"].codes)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("a,b,c / 1,2,3 / 1,two,3", {"rank_columns": ABC}, "line 3: column 'b' has 'two'"),
        ("n,a,b,c / x,1,2,3 / Total,1,2,3", {"rank_columns": ABC}, "line 3: 'Total'"),
        ("a,b,c / P,Q,R / P,Q,P", {"order_columns": ABC}, "line 3.*--repeats drop"),
        ("a,b,c,w / P,Q,R,S", {"offered": ABC, "winner": "w"}, "line 2: column 'w' has 'S'"),
        ("a,b,c,w / B,A,C,A", {"offered": ABC, "winner": "w"}, "may be an item's name"),
        ("a,b,c,w,l / P,Q,R,P,A", {"offered": ABC, "winner": "w", "loser": "l"}, "the same item"),
    ],
)
def test_bad_wide_tables(rows, options, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.read_wide(text(rows), **options)


def test_marks_and_repeats_in_a_long_table():
    data = long("A1 B0 Cco D2", "A\\N B1 B3 C2", unranked="CO", absent=[0], repeats="drop")
    assert rankings(data) == rankings(long("A1 C D2", "A B1 C2"))


RECORDS = [
    {"a": a, "b": b, "meta": {"n": {"a": x, "b": 1}, "any": [{}]}, "talk": [x, {"k": None}]}
    for a, b, x in [("P", "Q", 2), ("Q", "P", 4)]
]


@pytest.mark.parametrize("form", ["records", "columns", "index", "split", "lines", "frame"])
def test_nested_fields(form):
    source = pd.DataFrame(RECORDS)
    if form == "lines":
        source = io.StringIO("\n".join(map(json.dumps, RECORDS)))
    elif form != "frame":
        source = io.StringIO(source.to_json(orient=form, indent=1))
    options = {
        "sides": {"n": ("meta.n.a", "meta.n.b")},
        "covariates": "n + first:np.log2(meta.n.a)",
    }
    data = pdc.read_matches(source, items=("a", "b"), **options)
    assert data.covariates.tolist() == [[2, 1], [1, 0], [4, 2], [1, 0]]


WHOLE = "x,y,s,t,crowd,note / P,Q,2,1,31000,wet / Q,R,0,3,28000, / R,P,1,1,35000,"


@pytest.mark.parametrize("row", ["P,R,1,0", "P,R,7,9,30000", "P,R,1,0,30000,,,"])
def test_ragged_rows_that_pass(row):
    assert len(matches(f"{WHOLE} / {row}", scores=("s", "t"))) == 4


@pytest.mark.parametrize("row", ["P,R,1", "P,R,1,30000", "P,1,0,30000", "P,J,R,1,0,30000,"])
def test_rows_that_may_have_shifted(row):
    with pytest.raises(pdc.InputError, match=r"line 5: \d fields"):
        matches(f"{WHOLE} / {row}", scores=("s", "t"))


def test_several_files():
    def files(last="2"):
        head = "comparison,item,rank"
        return [
            text(f"{head},x / 1,A,1,1 / 1,B,2,2", "a"),
            text(f"{head} / 1,C,1 / 1,D,{last}", "b"),
        ]

    assert len(pdc.read_rankings(files(), comparison=["file", "comparison"])) == 2
    with pytest.warns(pdc.DataWarning, match="goes on in another file"):
        pdc.read_rankings(files())
    with pytest.raises(pdc.InputError, match="line 3 of b: column 'rank' has 'two'"):
        pdc.read_rankings(files("two"))
    with pytest.raises(pdc.InputError, match="b has no column 'x'"):
        pdc.read_rankings(files(), covariates="x")


def test_the_older_preflib_layout():
    data = pdc.read_preflib(text("3 / 1,A / 2,B / 3,C / 5,5,2 / 3,2,1 / 2,{1,3},2"))
    assert rankings(data) == rankings(long("B1 A2", "A1 C1 B3"))
    assert data.weights.tolist() == [3, 2]
    with pytest.raises(pdc.InputError, match="cut off"):
        pdc.read_preflib(text("2 / 1,A / 2,B / 5,5,2 / 3,2,1"))


def test_a_public_file_in_the_older_layout():
    data = pdc.read_preflib(public("preflib/f1_old_format.soi"))
    assert (data.n_items, len(data)) == (54, 8)
