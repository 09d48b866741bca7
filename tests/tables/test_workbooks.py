"""A workbook is read as it looks, and a cell with no value is named."""

import datetime
import io
import warnings
import zipfile

import openpyxl
import pytest

import plusdc_jax as pdc
from plusdc_jax.errors import filtering

ROWS = [
    ["comparison", "item", "rank", "x", "unused"],
    [1, "a", 1, 0.5],
    [1, "b", 2, 1.5],
    [1, "c", 3, 2.5],
    [2, "a", 2, 3.5],
    [2, "b", 1, 4.5],
]


def workbook(merge=(), formats=None, xml=(), **cells):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    for cell, value in cells.items():
        book.active[cell] = value
    for cell, form in (formats or {}).items():
        book.active[cell].number_format = form
    for cells in merge:
        book.active.merge_cells(cells)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited := io.BytesIO(), "w") as new:
        for name in old.namelist():
            content = old.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            for before, after in xml:
                content = content.replace(before, after)
            new.writestr(name, content)
    return io.BytesIO(edited.getvalue())


def ranks(source, **options):
    frame = pdc.read_rankings(source, **options).to_frame()
    return frame.sort_values(["comparison", "item"])["rank"].fillna(0).tolist()


@pytest.mark.parametrize("cell", ["A3", "B3", "C3", "D3"])
@pytest.mark.parametrize(
    ("value", "message"), [("#N/A", "'#N/A'"), ("#DIV/0!", "'#DIV/0!'"), ("=1+1", "never computed")]
)
def test_a_cell_with_no_value_is_named(cell, value, message):
    with pytest.raises(pdc.InputError, match=f"sheet 'Sheet', cell {cell}: .*{message}"):
        ranks(workbook(**{cell: value}), covariates="x", drop_missing=True)


def test_unused_columns_may_hold_anything():
    assert ranks(workbook(D2="#N/A", E3="=1+1", E9="#REF!")) == [1, 2, 3, 2, 1]


def test_computed_formulas_are_read():
    xml = [
        ("1+1</f><v/>", "1+1</f><v>2</v>"),
        ('<c r="C4"><f>', '<c r="C4" t="str"><f>'),
    ]
    assert ranks(workbook(C3="=1+1", C4='=""', xml=xml)) == [1, 2, 0, 2, 1]


def test_a_zero_in_place_of_a_result_is_refused():
    with pytest.raises(pdc.InputError, match=r"cell C3.*never computed"):
        ranks(workbook(C3="=1+1", xml=[("<v/>", "<v>0</v>")]))


def test_a_merged_cell_belongs_to_all_its_rows():
    data = pdc.read_rankings(workbook(["A2:A4", "C2:C3", "D5:D6", "A5:A8"]), covariates="x")
    assert data.to_frame()["rank"].tolist() == [1, 1, 3, 1, 2]
    assert data.covariates[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5, 3.5]


def test_gaps_whose_sign_is_in_the_format():
    times = {
        "C2": datetime.timedelta(hours=25),
        "C3": 4.21,
        "C4": datetime.time(0, 1, 2),
        "C5": "+1 lap",
        "C6": datetime.time(1, 31, 12, 400000),
    }
    source = workbook(formats={"C3": '"+"0.000', "C4": r"\+m:ss.000"}, **times)
    assert ranks(source, score="rank", best="lowest") == [1, 2, 3, 2, 1]


@pytest.mark.parametrize("form", ["mm:ss", "h:mm:ss.0", "[h]:mm:ss"])
def test_a_time_as_a_covariate_is_in_seconds(form):
    seconds = [62.5, 0, 59, 3599, 7]
    cells = {f"D{row}": each / 86400 for row, each in enumerate(seconds, 2)}
    data = pdc.read_rankings(workbook(formats=dict.fromkeys(cells, form), **cells), covariates="x")
    assert sorted(data.covariates.tolist()) == [[each] for each in sorted(seconds)]


def test_an_escaped_line_end_makes_no_new_item():
    assert list(pdc.read_rankings(workbook(B5="a_x000D_", B6="b_x000D_\n")).labels) == [*"abc"]


def test_strict_open_xml():
    usual, strict = "http://schemas.openxmlformats.org/{}/2006/", "http://purl.oclc.org/ooxml/{}/"
    xml = [
        (usual.format(part), strict.format(part)) for part in ("spreadsheetml", "officeDocument")
    ]
    assert ranks(workbook(xml=xml)) == [1, 2, 3, 2, 1]


def test_readers_that_overlap_hide_no_warning_of_ours():
    before = list(warnings.filters)
    first, second = (filtering(UserWarning, module="openpyxl") for _ in range(2))
    first.__enter__(), second.__enter__()
    with warnings.catch_warnings(record=True) as seen:
        warnings.filters[2:] = []
        warnings.warn("ours", pdc.DataWarning, stacklevel=1)
    first.__exit__(None, None, None), second.__exit__(None, None, None)
    assert (len(seen), warnings.filters) == (1, before)
