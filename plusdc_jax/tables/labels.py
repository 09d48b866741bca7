"""Names of items, levels and columns: their spelling, order and lookup."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from plusdc_jax.errors import listed, warn

_DIGITS = re.compile(r"[0-9]+")


def tidy(value: object) -> str:
    """A cell as text, without stray spaces; 7.0 in a column of numbers is the label 7."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value).strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text.strip("\u200b\ufeff "))


def natural_key(label: object) -> str:
    """A sort key that puts "runner 2" before "runner 10"."""
    return f"{_DIGITS.sub(lambda digits: digits[0].zfill(20), str(label))}\0{label}"


def warn_of_lookalikes(labels: Sequence[str], what: str) -> None:
    """Labels are kept apart as written, but "Clay" beside "clay." is more often a slip."""
    seen: dict[str, str] = {}
    pairs = [
        f"{other!r} and {label!r}"
        for label in labels
        if (other := seen.setdefault(_loosely(label), label)) != label
    ]
    if pairs:
        warn(
            f"These {what} look alike, and count as different: {listed(pairs, 3)}. If they are "
            "the same, spell them one way."
        )


def _loosely(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".,").split())


def find_name(name: object, names: Sequence[str]) -> list[int]:
    """The positions of a name, exactly or else in any letter case."""
    name = tidy(name)
    exact = [at for at, each in enumerate(names) if each == name]
    return exact or [at for at, each in enumerate(names) if each.casefold() == name.casefold()]
