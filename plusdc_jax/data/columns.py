"""Which columns a table was read by, so that new data can be read alike."""

from collections.abc import Sequence
from typing import TypedDict


class Wide(TypedDict):
    """The arguments of `read_wide` that say who is in which comparison."""

    layout: str
    names: Sequence[str]
    sides: dict[str, list[str]]
    unlisted: str
    absent: list[str]


class Columns(TypedDict, total=False):
    """A long table has `comparison` and `item`; a table of matches, `items` and `sides`."""

    comparison: Sequence[str]
    item: str
    team: str
    sets: dict[str, list[str]]
    """The variables whose values make each set's levels."""
    items: Sequence[str]
    sides: dict[str, tuple[str, str]]
    wide: Wide
