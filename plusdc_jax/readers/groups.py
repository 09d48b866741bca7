"""Columns that group slots: the levels of a set of effects, and the members of a side."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.levels import Levels
from plusdc_jax.tables.cells import respelled
from plusdc_jax.tables.labels import find_name, natural_key
from plusdc_jax.tables.rows import Rows
from plusdc_jax.tables.table import Column, Table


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


def once_a_side(data: Comparisons, like: Comparisons) -> Comparisons:
    """In a match of teams, what has one value for a whole side counts once, and not a member.

    `like` has the formula: it is the data themselves, or those of a fit.
    """
    rows, columns = data.rows, like.columns or {}
    if data.side is None or rows is None or rows.sides is None:
        return data

    def is_personal(variables: Sequence[str], fitted: np.ndarray) -> bool:
        # Release 0.2 counted a side's value for each member if its name was like a member's.
        summed = like is not data and "items" in columns and np.delete(fitted, like.heads, 0).any()
        if summed and not by_member(variables, columns["sides"], rows.table):
            return True
        return by_member(variables, rows.sides or {}, rows.table)

    head = np.zeros(len(data.items), bool)
    head[data.heads] = True
    own: list[bool] = []
    for term, names in like.terms.items():
        if names:
            variables = like.formula.variables_of(term) if like.formula else names
            fitted = like.covariates[:, len(own) : len(own) + len(names)]
            own += [is_personal(variables, fitted)] * len(names)
    sets = {
        name: each
        if is_personal(columns["sets"][name], like.sets[name].codes >= 0)
        else each._replace(codes=np.where(head, each.codes, -1))
        for name, each in data.sets.items()
    }
    return data.replace(
        covariates=data.covariates * (head[:, None] | np.array(own, bool)), sets=sets
    )


def by_member(variables: Sequence[str], sides: Mapping[str, Sequence[str]], table: Table) -> bool:
    """Whether any of these variables of a match has a column for each member of a side."""
    pairs = list(sides.values())
    return any(
        len(table.summands(text)) > 1
        for name in variables
        for at in find_name(name, list(sides))[:1]
        for text in pairs[at]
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
