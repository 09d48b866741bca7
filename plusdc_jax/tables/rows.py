"""The way back from slots to a table's rows."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError, suggestion
from plusdc_jax.tables.labels import find_name
from plusdc_jax.tables.table import Column, Table


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """The table row behind each slot. A table of matches is gone through once for each member.

    So rows past its end are the next member's: without teams, the second side's. A wide table
    is gone through once for each of its columns.
    """

    table: Table
    index: np.ndarray
    sides: Mapping[str, Sequence[str]] | None = None
    members: tuple[int, ...] = (1, 1)
    """How many columns name each side."""
    made: Mapping[str, Column] = dataclasses.field(default_factory=dict)
    """Columns that the layout implies, such as the item where the header names it."""

    def take(self, slots: np.ndarray) -> "Rows":
        return dataclasses.replace(self, index=self.index[slots])

    def column(self, name: str) -> Column:
        """A column as the formulas see it; `spread` lays its values over the slots."""
        if name in self.made:
            return self.made[name]
        if self.sides is not None:
            names = list(self.sides)
            if found := find_name(name, names):
                return self.table.column(*self._by_member(self.sides[names[found[0]]]))
            if name == "first":
                counts = len(self.table) * np.array(self.members)
                cells = np.repeat([1, 0], [counts[0], counts[1:].sum()])
                return Column(self.table, [name], pd.Series(cells))
            if not self.table.find(name):
                hint = suggestion(name, [*names, "first", *self.table.names])
                raise InputError(
                    f"{self.table.source} has no column or side {name!r}. {hint} A covariate with "
                    "a column for each side is named by sides= (--side NAME=A,B)."
                )
        return self.table.column(name)

    def _by_member(self, pair: Sequence[str]) -> list[str]:
        columns = []
        for text, count in zip(pair, self.members, strict=True):
            names = self.table.summands(text)
            if len(names) not in (1, count):
                raise InputError(
                    f"{text!r} names {len(names)} columns for a side of {count}. Give one for each "
                    "member, or one for the side."
                )
            columns += names * (count // len(names))
        return columns

    def spread(self, values: np.ndarray) -> np.ndarray:
        return np.take(values, self.index, mode="wrap")
