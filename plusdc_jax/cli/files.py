"""The files that a command reads, standard input among them, and help when columns are unnamed."""

import io
import re
import shlex
import sys
import warnings
from pathlib import Path

from plusdc_jax.errors import InputError, listed

Opened = Path | io.BytesIO


def opened(files: list[Path]) -> list[Opened]:
    return [_standard_input() if str(file) == "-" else file for file in files]


def _standard_input() -> io.BytesIO:
    content = io.BytesIO(sys.stdin.buffer.read())
    content.name = "standard input"
    return content


def is_preflib(file: Opened) -> bool:
    from plusdc_jax.readers.preflib import SUFFIXES

    if isinstance(file, Path):
        return bool({suffix[1:].lower() for suffix in file.suffixes[-2:]} & set(SUFFIXES))
    return bool(re.search(rb"(?m)^# *ALTERNATIVE NAME|\A\d+\s+1,", file.getvalue()[:4000]))


def advice(files: list[Opened], command: str, encoding: str | None) -> str:
    """The table's columns, and the command that would most likely read it."""
    from plusdc_jax.cli.guessing import likely_flags
    from plusdc_jax.tables.sources import read_table

    if isinstance(files[0], io.BytesIO):
        files[0].seek(0)
    general = f"Name the columns; `plusdc {command} --help` lists the flags of each layout."
    try:
        with warnings.catch_warnings(action="ignore"):
            table = read_table(files[0], [], encoding=encoding)
            flags = likely_flags(table)
    except InputError:
        return general
    columns = f"Its columns are {listed(filter(None, table.names), 40)}."
    if not flags:
        return f"{columns} {general}"
    names = [str(file) if isinstance(file, Path) else "-" for file in files]
    line = shlex.join(["plusdc", command, *names, *flags])
    return f"{columns} If this says what they mean, run:\n  {line}"
