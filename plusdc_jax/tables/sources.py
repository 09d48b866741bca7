"""Anything that holds a table: files of each format, and pandas or polars frames."""

import bz2
import functools
import gzip
import importlib
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from types import ModuleType

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from plusdc_jax.aliases import Source
from plusdc_jax.errors import InputError, listed
from plusdc_jax.runtime.files import expanded
from plusdc_jax.tables.delimited import read_delimited, to_utf8, without_empty_rows
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.records import is_json, read_json
from plusdc_jax.tables.stacks import stack
from plusdc_jax.tables.table import Table
from plusdc_jax.tables.workbooks import read_workbook

_DECOMPRESS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}


def read_table(
    source: Source, labels: Sequence[str], others: Sequence[str] = (), encoding: str | None = None
) -> Table:
    """Read a table that should have these columns. A file's content decides its format."""
    if isinstance(source, list | tuple) and source and all(map(_is_file, source)):
        _refuse_repeats(source)
        tables = [read_table(each, labels, others, encoding) for each in source]
        return stack(tables) if len(tables) > 1 else tables[0]
    if not _is_file(source):
        table = _from_frame(_as_pandas(source), "the table")
    else:
        content, name = read_bytes(source)
        wanted = [*labels, *others]
        if content.startswith(b"PAR1"):
            table = _read_parquet(content, name)
        elif content.startswith(b"PK\x03\x04"):
            _require("openpyxl", "excel", name)
            table = read_workbook(content, name, wanted)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name} is in Excel's old format. Save it as .xlsx or as CSV.")
        else:
            content = to_utf8(content, name, encoding)
            if is_json(content):
                frame, unit = read_json(content, name)
                table = _from_frame(frame, name, unit)
            else:
                table = read_delimited(content, name, labels, wanted)
    if not len(table):
        raise InputError(f"{table.source} has no rows.")
    return table


def _is_file(source: Source) -> bool:
    if isinstance(source, pd.DataFrame):  # It has its columns as attributes.
        return False
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")


def _refuse_repeats(files: Sequence[Source]) -> None:
    named = (each for each in files if isinstance(each, str | os.PathLike))
    paths = [os.path.realpath(expanded(each)) for each in named]
    for at, path in enumerate(paths):
        if path in paths[:at]:
            raise InputError(f"{path} is given twice, so its rows would count twice. Give it once.")


def read_bytes(source: Source) -> tuple[bytes, str]:
    """A file's content, unpacked if it is compressed, and its name."""
    name = str(getattr(source, "name", "the file") if hasattr(source, "read") else source)
    try:
        content = source.read() if hasattr(source, "read") else expanded(source).read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {name}: {error.strerror or error}. Check the path."
        ) from None
    content = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        for magic, decompress in _DECOMPRESS.items():
            if content.startswith(magic):
                return decompress(content), name
        if content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            files = [each for each in archive.namelist() if not each.endswith("/")]
            files = [each for each in files if not each.startswith("__MACOSX/")]
            if len(files) == 1:
                return archive.read(files[0]), name
            if "xl/workbook.xml" not in files:
                raise InputError(
                    f"{name} holds {listed(files)}. Unpack the one table that you want."
                )
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{name} is damaged or cut off ({error}). Fetch it again.") from None
    return content, name


def _as_pandas(source: Source) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        named = [name for name in source.index.names if name is not None]
        return source.reset_index() if named and not set(named) & set(source) else source
    if type(source).__module__.startswith("polars"):
        source = source.collect() if hasattr(source, "collect") else source
        # Column by column, since `to_pandas` would need pyarrow.
        return pd.DataFrame({column.name: _from_polars(column) for column in source.get_columns()})
    if isinstance(source, Mapping):
        return pd.DataFrame(source)
    raise InputError(
        f"Expected a file's path, or a pandas or polars frame, not {type(source).__name__}."
    )


def _from_polars(column: Source) -> np.ndarray | ExtensionArray:
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list(), "Int64")
    return column.to_numpy()


def _from_frame(frame: pd.DataFrame, name: str, unit: str = "row", first: int = 0) -> Table:
    locate = functools.partial(_numbered, unit, frame.index + first if first else frame.index)
    names = [tidy(each) for each in frame.columns]
    return Table(without_empty_rows(frame.reset_index(drop=True)), names, name, locate)


def _numbered(unit: str, index: pd.Index, record: int) -> str:
    return f"{unit} {index[record]}"


def _require(module: str, extra: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {name} needs {module}, from the extra '{extra}': pip install {module}"
        ) from None


def _read_parquet(content: bytes, name: str) -> Table:
    arrow = _require("pyarrow", "parquet", name)
    try:
        frame = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{name} is damaged or cut off ({error}). Fetch it again.") from None
    return _from_frame(_as_pandas(frame).reset_index(drop=True), name, first=1)
