"""A file as people save it gives the clean file's result, or a message that names the cause."""

import bz2
import csv
import gzip
import io
import lzma
import sys
import zipfile

import pandas as pd
import polars as pl
import pytest

import plusdc_jax as pdc
from tests.support import assert_same

CLEAN = """comparison,item,rank,x,home
1,Zoë,1,0.5,1
1,NA,5,-1.25,0
1,007,3,2,0
1,7,3,1000.5,0
2,7,1,0.125,1
2,NA,2,3,0
2,Zoë,,4,0
"""
FRAME = pd.read_csv(io.StringIO(CLEAN), dtype={"item": str}, keep_default_na=False, na_values=[""])
HEADER, *ROWS = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(source, **options):
    return pdc.read_rankings(source, covariates="x + home", **options)


def read_bytes(tmp_path, content, **options):
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read(tmp_path / "t.csv", **options)


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": SEMICOLONS,
    "excel's separator line": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "index column": FRAME.to_csv(),
    "title": "Results, spring, 2024,,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("2,7,", "\n,,,,\n  \n2,7,") + ",,,,\n\n",
    "trailing separators": HEADER + "\n" + "".join(f"{row},\n" for row in ROWS),
    "stray spaces": CLEAN.replace(",", " , ").replace("NA", "NA\u00a0", 1),
    "letter case": "\n".join([HEADER.upper(), *ROWS]),
    "flags": CLEAN.replace(",1\n", ",True\n", 1)
    .replace(",1\n", ",yes\n")
    .replace(",0\n", ",FALSE\n"),
    "places": CLEAN.replace("ë,1", "ë,1st")
    .replace("07,3", "07,=3")
    .replace(",7,3", ",7,T3")
    .replace(",,", ",DNF,"),
    "rows in any order": "\n".join([HEADER, *ROWS[::-2], *ROWS[1::2]]),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(table=CLEAN),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json table": FRAME.to_json(orient="table"),
    "json array": FRAME.to_json(orient="records", indent=1),
    "parquet": FRAME.to_parquet(),
}


def test_the_clean_file(tmp_path):
    data = read_bytes(tmp_path, CLEAN)
    assert data.labels == ("007", "7", "NA", "Zoë")
    assert data.to_frame()["rank"].fillna(0).tolist() == [1, 2, 2, 4, 1, 2, 0]
    assert data.covariates[:, 0].tolist() == FRAME["x"][[0, 2, 3, 1, 4, 5, 6]].tolist()


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms(tmp_path, form):
    assert_same(read_bytes(tmp_path, SAVED[form]), read(FRAME))


def test_a_windows_code_page_is_read_and_reported(tmp_path):
    with pytest.warns(pdc.DataWarning, match="Windows-1252"):
        assert_same(read_bytes(tmp_path, CLEAN.encode("cp1252")), read(FRAME))
    cyrillic = CLEAN.replace("Zoë", "Зоя").encode("cp1251")
    assert "Зоя" in read_bytes(tmp_path, cyrillic, encoding="cp1251").labels


def test_excel_with_a_title_on_a_second_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        FRAME.to_excel(book, sheet_name="Results", startrow=2, index=False)
        book.sheets["Results"]["A1"] = "Spring results"
    assert_same(read(tmp_path / "t.xlsx"), read(FRAME))


def test_long_labels_far_down_the_file_are_whole(tmp_path):
    names = [f"{'long ' * 30}{letter}" for letter in "ab"]
    rows = [f"{k // 2},{'ab'[k % 2]},1,0,0" for k in range(300)] + [
        f"end,{name},1,0,0" for name in names
    ]
    assert read_bytes(tmp_path, "\n".join([HEADER, *rows])).labels == ("a", "b", *names)


def test_labels_that_look_alike_are_pointed_out(tmp_path):
    with pytest.warns(pdc.DataWarning, match="'ZOË.' and 'Zoë'"):
        assert len(read_bytes(tmp_path, CLEAN.replace("2,Zoë", "2,ZOË.")).labels) == 5


def test_frames():
    assert_same(read(pl.from_pandas(FRAME).lazy()), read(FRAME))
    assert_same(read(FRAME.convert_dtypes()), read(FRAME))
    assert_same(read(FRAME.set_index(["comparison", "item"])), read(FRAME))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(pdc.InputError, match="extra 'parquet'"):
        read_bytes(tmp_path, SAVED["parquet"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-1.25", "-1.2S"), "line 3: column 'x' has '-1.2S'"),
        (
            "Title\n\n" + CLEAN.replace("2,7,", '\n2,"7\n",').replace(",3,0", ",three,0"),
            "line 11.*'three'",
        ),
        (CLEAN.replace("NA,5,-", "NA,secnd,-"), "line 3: column 'rank' has 'secnd'"),
        (CLEAN.replace("1000.5", '"1,000.5"'), "line 5.*'1,000.5'"),
        (SEMICOLONS.replace("1000,5", "1.000"), "line 5.*one decimal mark"),
        ('comparison,item,rank,x,home\n1,a,1,"1,200",0\n1,b,2,900,1', "decimals or for thousands"),
        (CLEAN.replace("0.5,1", "inf,1"), "line 2.*must be finite"),
        (CLEAN[:-5], "line 8: 3 fields"),
        (CLEAN.replace("NA,2,3", "N,A,2,3"), "line 7: 6 fields"),
        (CLEAN.replace("007", '"007'), "quote"),
        (CLEAN.replace("rank", "rnak"), "Did you mean 'rnak'"),
        (CLEAN.replace("home", "x"), "Columns 4, 5"),
        (CLEAN.replace("1,NA", "1,"), "line 3: column 'item' is empty"),
        (CLEAN.encode() + "3,Zoë,1,1,1".encode("cp1252"), "line 9: not in UTF-8"),
        ("", "empty"),
        (HEADER, "no rows"),
        (bytes(range(256)) * 3, "not text|not a text"),
        (SAVED["gzip"][:-9], "cut off"),
        (SAVED["parquet"][:-9], "cut off"),
        (SAVED["json lines"][:-9], "line 7: not valid JSON"),
        (zipped(a=CLEAN, b=CLEAN), "holds a, b"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(pdc.InputError, match=message):
        read_bytes(tmp_path, content)


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_cell_may_be_of_any_length(tmp_path, quote):
    limit, long = csv.field_size_limit(), quote + "x" * 200_000 + quote
    content = CLEAN.replace("\n", ",note\n").replace("0.5,1,note", f"0.5,1,{long}")
    assert_same(read_bytes(tmp_path, content), read_bytes(tmp_path, CLEAN))
    assert csv.field_size_limit() == limit < 200_000


@pytest.mark.parametrize("rows", [1, 20_000])
def test_an_unclosed_quote_is_placed(tmp_path, rows):
    with pytest.raises(pdc.InputError, match="line 9: an unclosed quote"):
        read_bytes(tmp_path, CLEAN + '3,"a,1,0,0\n' + "3,b,2,0,0\n" * rows)


def test_json_that_is_nested_too_deep(tmp_path):
    with pytest.raises(pdc.InputError, match="line 2: the JSON is nested too deep"):
        read_bytes(tmp_path, '{"a": 1}\n{"a": ' + "[" * 100_000 + "]" * 100_000 + "}")
    with pytest.raises(pdc.InputError, match="nested too deep"):
        read_bytes(tmp_path, "[" * 100_000 + "]" * 100_000)


def test_half_a_surrogate_pair_stays_spelled_out():
    content = r'{"a": ["\ud83d", "\ud83d\ude00"], "b": ["\ude00", "\\ud83e"]}'
    labels = pdc.read_matches(io.StringIO(content), items=("a", "b")).labels
    assert set(labels) == {r"\ud83d", "😀", r"\ude00", r"\ud83e"}


@pytest.mark.parametrize("corner", ["team", ""])
def test_a_matrix_may_have_its_labels_last(corner):
    data = pdc.read_matrix(io.StringIO(f"A,B,{corner}\n0,2,A\n1,0,B\n"))
    assert dict(zip(data.ids, data.weights, strict=True)) == {"A over B": 2, "B over A": 1}
    with pytest.raises(pdc.InputError, match="'D', which heads no column"):
        pdc.read_matrix(io.StringIO("A,B,C,team\n0,2,1,A\n1,0,1,B\n1,1,0,D\n"))
