"""Writing files so that a crash leaves the old one or the new one, and never half of either."""

import contextlib
import csv
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pandas as pd

from plusdc_jax.errors import InputError

StrPath = str | os.PathLike[str]

_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


@contextlib.contextmanager
def atomic(path: StrPath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete."""
    path = Path(path)
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            with path.open("wb") as stream:  # A pipe or a device, which must not be replaced.
                yield stream
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {path}: {reason}. Choose another place.") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: StrPath, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def to_csv(frame: pd.DataFrame) -> str:
    """CSV without the index, in which no text can pass for a spreadsheet's formula."""
    text = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    frame = frame.assign(**{name: frame[name].map(_inert) for name in text})
    return frame.rename(columns=_inert).to_csv(
        index=False, lineterminator="\n", quoting=csv.QUOTE_MINIMAL
    )


def _inert(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")):
        return value if _NUMBER.fullmatch(value) else "'" + value
    return value
