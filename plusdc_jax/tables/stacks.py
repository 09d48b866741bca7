"""Several files as one table, with their columns matched by name."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError
from plusdc_jax.tables.labels import find_name
from plusdc_jax.tables.table import Table

FILE = "file"
"""The column that is added, unless the files have one, to say where each row is from."""


def stack(tables: Sequence[Table]) -> Table:
    """A column that some file lacks is an error only if it is used."""
    names: list[str] = []
    for table in tables:
        names += [name for name in dict.fromkeys(table.names) if not find_name(name, names)]
    faults: dict[int, str] = {}
    positions: list[list[int | None]] = [[] for _ in names]
    for at, name in enumerate(names):
        for table in tables:
            try:
                own = table.position(name)
            except InputError as error:
                own, faults[at] = None, faults.get(at, str(error))
            if own is not None and own in table.faults:
                faults.setdefault(at, table.faults[own])
            positions[at].append(own)
    parts = _Parts(tables, positions, np.cumsum([0, *map(len, tables)]))
    columns = [parts.cells(at) for at in range(len(names))]
    origin = np.repeat(np.arange(len(tables)), np.diff(parts.starts))
    if not find_name(FILE, names):
        names.append(FILE)
        columns.append(pd.Series(np.array([table.source for table in tables], object)[origin]))
    decimals = {table.decimal for table in tables}
    return Table(
        pd.concat(columns, axis=1, ignore_index=True),
        names,
        f"the table of {len(tables)} files",
        parts.locate,
        decimals.pop() if len(decimals) == 1 else "",
        None if all(table.typed for table in tables) else parts.text,
        parts.plus,
        faults,
        origin,
    )


@dataclasses.dataclass(frozen=True, eq=False)
class _Parts:
    tables: Sequence[Table]
    positions: list[list[int | None]]
    """For each column, where each table has it."""
    starts: np.ndarray
    _texts: dict[int, pd.Series] = dataclasses.field(default_factory=dict, repr=False)

    def cells(self, at: int, as_text: bool = False) -> pd.Series:
        parts = [
            pd.Series(np.full(len(table), np.nan))
            if own is None
            else (table.text(own) if as_text else table.frame.iloc[:, own])
            for table, own in zip(self.tables, self.positions[at], strict=True)
        ]
        kinds = {part.dtype.kind for part in parts}
        if "O" in kinds or (len(kinds) > 1 and not kinds <= set("iuf")):
            parts = [part.astype(object) for part in parts]
        return pd.concat(parts, ignore_index=True)

    def text(self, at: int) -> pd.Series:
        if at not in self._texts:
            self._texts[at] = self.cells(at, as_text=True)
        return self._texts[at]

    def plus(self, at: int) -> np.ndarray:
        if at >= len(self.positions):
            return np.zeros(0, int)
        found = [
            start + np.flatnonzero(table.frame.index.isin(table.plus(own)))
            for table, own, start in zip(self.tables, self.positions[at], self.starts, strict=False)
            if table.plus is not None and own is not None
        ]
        return np.concatenate([np.zeros(0, int), *found])

    def locate(self, record: int) -> str:
        at = int(np.searchsorted(self.starts, record, "right")) - 1
        return f"{self.tables[at].where(record - self.starts[at])} of {self.tables[at].source}"
