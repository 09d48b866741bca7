"""Columns that group slots: the levels of a set of effects, and the members of a side."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.levels import Levels
from plusdc_jax.tables.cells import respelled
from plusdc_jax.tables.labels import natural_key
from plusdc_jax.tables.rows import Rows
from plusdc_jax.tables.table import Column


def read_levels(rows: Rows, variables: Sequence[str], known: Collection[str] = ()) -> Levels:
    """One level for each combination of values. New rows are spelled as the `known` levels are."""
    codes, names = np.zeros(len(rows.index), np.int64), [""]
    parts = {part for label in known for part in (label, *label.split(":"))}
    for at, variable in enumerate(variables):
        column = rows.column(variable)
        own, texts = column.spellings if known else column.labels
        if known:
            texts = [text if text in parts else respelled(text) for text in texts]
        codes, pairs = pd.factorize(codes * len(texts) + rows.spread(own))
        names = [names[k // len(texts)] + ":" * bool(at) + texts[k % len(texts)] for k in pairs]
    labels = sorted(set(names), key=natural_key)
    return Levels(pd.Index(labels).get_indexer(names)[codes], tuple(labels))


def once_a_side(data: Comparisons, variables: Mapping[str, Sequence[str]]) -> Comparisons:
    """In a match of teams, what has one value for a whole side counts once, and not a member."""
    rows = data.rows
    if data.side is None or rows is None or rows.sides is None:
        return data
    personal = [
        name
        for name, pair in rows.sides.items()
        if any(len(rows.table.summands(text)) > 1 for text in pair)
    ]

    def is_personal(text: str) -> bool:
        return any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text, re.I) for name in personal)

    head = np.zeros(len(data.items), bool)
    head[data.heads] = True
    own = [is_personal(term) for term, names in data.terms.items() for _ in names]
    sets = {
        name: each
        if is_personal(" ".join(variables[name]))
        else each._replace(codes=np.where(head, each.codes, -1))
        for name, each in data.sets.items()
    }
    return data.replace(
        covariates=data.covariates * (head[:, None] | np.array(own, bool)), sets=sets
    )


def team_sides(column: Column, owner: np.ndarray) -> np.ndarray:
    """In a long table, a number for each comparison's rows that share a team."""
    codes, texts = column.labels
    return pd.factorize(owner.astype(np.int64) * (len(texts) + 1) + codes + 1)[0]


def check_one_place(column: Column, side: np.ndarray, places: np.ndarray, used: np.ndarray) -> None:
    places, rows = np.nan_to_num(places, nan=np.inf), np.flatnonzero(used)
    example = np.zeros(side.max() + 1)
    example[side[rows[::-1]]] = places[rows[::-1]]
    for row in rows[example[side[rows]] != places[rows]][:1]:
        raise column.error(row, "differs from a teammate's. Give all members their side's result.")
