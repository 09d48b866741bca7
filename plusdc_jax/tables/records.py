"""JSON as a frame: lines or an array of records, and the layouts that pandas writes."""

import json
import re

import pandas as pd

from plusdc_jax.aliases import Json
from plusdc_jax.errors import InputError

_ESCAPE = re.compile(rb"\\(?:\\|ud[89ab]..\\ud[c-f]..|(ud[89a-f]..))", re.I)


def is_json(content: bytes) -> bool:
    return bool(re.match(rb'\s*(\{\s*"|\[\s*\{|\[ *\n|\[\[[\["\d])', content[:1000]))


def read_json(content: bytes, name: str) -> tuple[pd.DataFrame, str]:
    """The frame, whose index numbers the rows, and the word for such a row."""
    # Half of a surrogate pair cannot be written out again, so it stays spelled as it is.
    content = _ESCAPE.sub(lambda found: b"\\" * bool(found[1]) + found[0], content)
    lines = {at: line for at, line in enumerate(content.split(b"\n"), 1) if line.strip()}
    first = next(iter(lines.values())).strip()
    if first.startswith(b"{") and first.endswith(b"}") and len(lines) > 1:
        unit, records = "line", {at: _parse(line, name, at) for at, line in lines.items()}
    else:
        whole = _parse(content, name, 1)
        unit, records = "record", dict(enumerate(_as_records(whole), 1))
    for number, record in records.items():
        if not isinstance(record, dict):
            raise InputError(
                f"{name}, {unit} {number}: not a JSON object. Write one record a line."
            )
    return pd.DataFrame(list(records.values()), index=list(records), dtype=object), unit


def _parse(text: bytes, name: str, line: int) -> Json:
    try:
        return json.loads(text)
    except RecursionError:
        raise InputError(
            f"{name}, from line {line}: the JSON is nested too deep. Remove or flatten that field."
        ) from None
    except ValueError as error:
        place = line + getattr(error, "lineno", 1) - 1
        raise InputError(
            f"{name}, line {place}: not valid JSON. Write one record a line."
        ) from None


def _as_records(whole: Json) -> list[Json]:
    if isinstance(whole, list):
        return whole
    if whole.keys() == {"schema", "data"} and isinstance(whole["data"], list):
        return whole["data"]
    parts = list(whole.values())
    if all(isinstance(part, dict) for part in parts):
        keys = dict.fromkeys(key for part in parts for key in part)
        numbered = all(key.isdecimal() for key in keys)
        if not numbered and all(key.isdecimal() for key in whole):
            return parts
        return [
            ({} if numbered else {"index": key}) | {name: whole[name].get(key) for name in whole}
            for key in keys
        ]
    if all(isinstance(part, list) for part in parts):
        names, rows = list(whole), list(zip(*parts, strict=False))
        if whole.keys() - {"index"} == {"columns", "data"}:
            names, rows = list(map(str, whole["columns"])), whole["data"]
        elif len(set(map(len, parts))) > 1:
            return [whole]
        if all(isinstance(row, list | tuple) and len(row) == len(names) for row in rows):
            return [dict(zip(names, row, strict=True)) for row in rows]
    return [whole]


def field(cell: Json, path: str) -> Json:
    """What a record holds under a dotted name, in any letter case; or None."""
    if not isinstance(cell, dict):
        return None
    if path in cell:
        return cell[path]
    for key, value in cell.items():
        start, dot = path[: len(str(key))], path[len(str(key)) :][:1]
        if str(key).casefold() == start.casefold() and dot in ("", "."):
            found = field(value, path[len(start) + 1 :]) if dot else value
            if found is not None:
                return found
    return None
