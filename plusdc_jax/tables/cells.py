"""Cells as codes, with one text for each distinct value."""

import re

import numpy as np
import pandas as pd

from plusdc_jax.tables.labels import tidy

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?")
DURATION = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
"""As a workbook's or a frame's times and durations are spelled."""
_PADDED = re.compile(r"[+-]?0\d")

Labels = tuple[np.ndarray, list[str]]
"""A code for each cell, -1 where it is empty, and the text of each code."""


def factorize(cells: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """pandas would hash the categories of a categorical all over again."""
    if isinstance(cells.dtype, pd.CategoricalDtype) and not cells.hasnans:
        codes, used = pd.factorize(cells.cat.codes.to_numpy())
        return codes, cells.cat.categories[used]
    return pd.factorize(cells)


def are_tidy(values: list[str]) -> bool:
    """A quick test for the usual case: plain text, with nothing to strip."""
    if set(map(type, values)) != {str}:
        return False
    return "".join(values).isascii() and all(values) and list(map(str.strip, values)) == values


def merged(codes: np.ndarray, texts: list[str]) -> Labels:
    """One code for each distinct text, and -1 for the empty one."""
    distinct = dict.fromkeys(texts)
    if len(distinct) == len(texts) and "" not in distinct:
        return codes, texts
    distinct.pop("", None)
    number = {text: code for code, text in enumerate(distinct)}
    return np.array([number.get(text, -1) for text in texts] + [-1])[codes], list(distinct)


def respelled(text: str) -> str:
    """A number or a flag as a typed table would label it. Codes such as 007 stay as they are.

    >>> [respelled(text) for text in ("2.0", "0,50", "TRUE", "007")]
    ['2', '0.5', 'True', '007']
    """
    if text.casefold() in ("true", "false"):
        return text.capitalize()
    if NUMBER.fullmatch(text) and not _PADDED.match(text) and not text.isdecimal():
        return tidy(float(text.replace(",", ".")))
    return text
