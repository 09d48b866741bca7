"""Excel workbooks as they look on the screen, with merged cells, and with cells that failed."""

import dataclasses
import functools
import io
import posixpath
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError, filtering, listed
from plusdc_jax.tables.delimited import HEAD, find_header, without_empty_rows
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.table import ERROR_REMEDY, Table

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell

_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_TO_COMPUTE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_PLUS_FORMAT = re.compile(r'(\[[^hms\]][^\]]*\])*["\\]?\+')
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")
_NOT_COMPUTED = (
    "a formula that was never computed. Open the workbook in a spreadsheet, recalculate and save "
    "it, or write values in place of formulas."
)

_Cell = tuple[int, int]
"""A row and a column, from zero."""


@dataclasses.dataclass
class _Sheet:
    values: pd.DataFrame
    faults: dict[_Cell, str]
    """What each cell with no value holds."""
    plus: set[_Cell]
    """The numbers and times that their format shows with a plus sign."""
    merges: list[tuple[range, range]]
    """The rows and columns of each merged cell."""


def read_workbook(content: bytes, name: str, wanted: Sequence[str]) -> Table:
    """The one sheet that has the wanted columns. Needs openpyxl."""
    from openpyxl.utils import get_column_letter

    try:
        sheets = _load(_transitional(content))
    except Exception as error:  # openpyxl raises whatever its XML and ZIP readers do.
        raise InputError(f"{name} is not a readable workbook ({error}). Save it again.") from None
    title, header = _choose(sheets, name, wanted)
    sheet = sheets[title]
    names = [tidy(each) for each in sheet.values.iloc[header].fillna("")]
    body = without_empty_rows(sheet.values.iloc[header + 1 :])
    cells, records = body.to_numpy(object, copy=True), body.index.to_numpy()
    for rows, columns in sheet.merges:
        corner = rows.start, columns.start
        is_banner = len(columns) >= sum(map(bool, names)) > 1
        if rows.start <= header or is_banner or columns.start >= len(names):
            continue
        top, bottom = np.searchsorted(records, [rows.start, rows.stop])
        if corner in sheet.faults:
            sheet.faults |= {(rows.start, at): sheet.faults[corner] for at in columns}
        if top < bottom:
            cells[top:bottom, columns.start : columns.stop] = sheet.values.iat[corner]
        if corner in sheet.plus:
            sheet.plus |= {(row, at) for row in records[top:bottom].tolist() for at in columns}

    faults: dict[int, str] = {}
    for (row, at), fault in sorted(sheet.faults.items()):
        if row > header and at < len(names) and at not in faults:
            place = f"sheet {title!r}, cell {get_column_letter(at + 1)}{row + 1}"
            faults[at] = f"{name}, {place}: column {names[at]!r} has {fault}"
    frame = pd.DataFrame(cells, records - header - 1, dtype=object).infer_objects()
    if faults and not len(frame):
        raise InputError(next(iter(faults.values())))
    signed = np.array([(row - header - 1, at) for row, at in sheet.plus], int).reshape(-1, 2)
    locate, plus = functools.partial(_row, header), functools.partial(_in_column, signed)
    return Table(frame, names, name, locate, plus=plus, faults=faults)


def _row(header: int, record: int) -> str:
    return f"row {header + record + 2}"


def _in_column(cells: np.ndarray, at: int) -> np.ndarray:
    return cells[cells[:, 1] == at, 0]


def _choose(sheets: Mapping[str, _Sheet], name: str, wanted: Sequence[str]) -> tuple[str, int]:
    """The sheet to read, and the row of its header."""
    headers = {
        title: find_header(sheet.values.head(HEAD).fillna("").to_numpy().tolist(), wanted)
        for title, sheet in sheets.items()
        if sheet.values.notna().to_numpy().any()
    }
    if not headers:
        raise InputError(f"{name} is empty. It needs a header and a row for each result.")
    fitting = [each for each in headers if headers[each][0][0] == len(wanted)]
    if len(fitting) > 1:
        raise InputError(
            f"Sheets {listed(fitting)} of {name} all have these columns. Save the one that you "
            "want as a file of its own, or pass it as a frame from pandas.read_excel."
        )
    title = max(headers, key=lambda title: headers[title][0])
    return title, headers[title][1]


def _transitional(content: bytes) -> bytes:
    """Strict Open XML with the usual namespaces, which are the only ones that openpyxl knows."""
    archive, usual = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    if not _STRICT.search(archive.read("xl/workbook.xml")):
        return content
    with zipfile.ZipFile(usual, "w") as copy:
        for name in archive.namelist():
            part = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name))
            copy.writestr(name, part)
    return usual.getvalue()


def _load(content: bytes) -> dict[str, _Sheet]:
    """openpyxl streams either values or formulas, and no merged cells: those are in the XML."""
    import openpyxl
    from openpyxl.utils import range_boundaries

    archive = zipfile.ZipFile(io.BytesIO(content))
    paths, sheets = _sheet_paths(archive), {}
    to_compute = bool(_TO_COMPUTE.search(archive.read("xl/workbook.xml")))
    load = functools.partial(openpyxl.load_workbook, read_only=True, keep_links=False)
    with filtering(UserWarning, module="openpyxl"):
        for page in load(io.BytesIO(content), data_only=True).worksheets:
            page.reset_dimensions()
            xml, formulas = archive.read(paths[page.title]), set()
            if _FORMULA.search(xml):
                source = load(io.BytesIO(content))[page.title]
                source.reset_dimensions()
                cells = (cell for row in source.rows for cell in row if cell.data_type == "f")
                formulas = {(cell.row - 1, cell.column - 1) for cell in cells}
            sheet = sheets[page.title] = _read_cells(page.rows, formulas, to_compute)
            for merge in _MERGE.findall(xml):
                left, top, right, bottom = range_boundaries(merge.decode())
                sheet.merges.append((range(top - 1, bottom), range(left - 1, right)))
    return sheets


def _read_cells(
    rows: "Iterable[Sequence[ReadOnlyCell]]", formulas: set[_Cell], to_compute: bool
) -> _Sheet:
    values, faults, plus, zeros = [], {}, set(), []
    for number, row in enumerate(rows):
        line = []
        for at, cell in enumerate(row):
            value, place = cell.value, (number, at)
            if cell.data_type == "e":
                value, faults[place] = None, f"{value!r}, {ERROR_REMEDY}"
            elif place in formulas and value is None and cell.data_type != "str":
                faults[place] = _NOT_COMPUTED  # One that came to "" has the type "str".
            elif place in formulas and value == 0:
                zeros.append(place)
            if isinstance(value, str) and "_x00" in value:
                value = _CONTROL.sub(lambda code: chr(int(code[1], 16)), value)
                value = re.sub(r"\r+\n?", "\n", value)
            if isinstance(value, float) and value.is_integer():
                value = int(value)
            if value and not isinstance(value, str) and _PLUS_FORMAT.match(cell.number_format):
                plus.update([] if isinstance(value, int | float) and value < 0 else [place])
            line.append(None if value == "" else value)
        while line and line[-1] is None and (number, len(line) - 1) not in faults:
            line.pop()
        values.append(line)
    if to_compute and len(zeros) == len(formulas):
        # XlsxWriter stores 0 for every formula, and leaves the work to whoever opens the file.
        faults |= dict.fromkeys(zeros, _NOT_COMPUTED)
    width = max(map(len, values), default=0)
    frame = pd.DataFrame([line + [None] * (width - len(line)) for line in values], dtype=object)
    return _Sheet(frame.where(frame.notna(), np.nan), faults, plus, [])


def _sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where the archive keeps each sheet, by its title."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    return {
        sheet.attrib["name"]: posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.attrib.items()
        if key.endswith("}id") and link in targets
    }
