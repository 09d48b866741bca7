"""Covariates from a formula, which remembers its scaling and levels for new data."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from plusdc_jax import formulas
from plusdc_jax.aliases import Json, Label
from plusdc_jax.errors import InputError, suggestion
from plusdc_jax.tables.cells import merged, respelled
from plusdc_jax.tables.labels import natural_key, tidy, warn_of_lookalikes
from plusdc_jax.tables.rows import Rows
from plusdc_jax.tables.table import Column

MAX_CELLS = 2**30
"""The most rows times covariates: 8 GB."""

_FEW = 20
_SUM_OF_NAMES = re.compile(r"\s*[A-Za-z_]\w*(\s*\+\s*[A-Za-z_]\w*)*\s*")

Values = dict[str, np.ndarray | pd.Categorical]
"""Each variable over the slots: floats, or a `pandas.Categorical`."""


@dataclasses.dataclass(frozen=True)
class Formula:
    """A formula as it was fitted to one table. Every field is plain JSON.

    A sum of number columns never imports formulaic, which saves the command line some time.
    """

    text: str
    variables: dict[str, dict[str, Json]]
    """For each, its `typical` value, and its `levels` or else its `range` and, if few, `values`."""
    names: list[str]
    """The columns in use."""
    state: Json = None
    """What `expansion.expand` learned, or None for a sum of number columns."""

    def read(self, rows: Rows) -> Values:
        """The variables of new rows, read as those of the first table were."""
        return {
            name: _read_levels(rows, name, facts["levels"])
            if "levels" in facts
            else _read_numbers(rows, rows.column(name), name)
            for name, facts in self.variables.items()
        }

    def variables_of(self, term: str) -> list[str]:
        if self.state is None:
            return [term]
        formula, terms = formulas.syntax.parse(self.text)
        factors = dict(zip(map(str, formula[1:]), terms, strict=True))[term]
        return [name for factor in factors for name in factor.variables]

    def at(self, columns: Mapping[str, Sequence[Label]]) -> np.ndarray:
        """The covariates at chosen values of the variables."""
        values: Values = {}
        for name, facts in self.variables.items():
            try:
                values[name] = (
                    np.asarray(columns[name], float)
                    if "range" in facts
                    else [*map(tidy, columns[name])]
                )
            except (TypeError, ValueError) as error:
                raise InputError(f"{name!r} takes numbers: {error}") from None
            for level in set(values[name]) - set(facts["levels"]) if "levels" in facts else ():
                raise InputError(
                    f"{name!r} has no level {level!r}. {suggestion(level, facts['levels'])}"
                )
        return self.matrix(values)

    def matrix(self, values: Values, rows: Rows | None = None) -> np.ndarray:
        """The covariates of new data."""
        if self.state is None:
            return _finite(np.column_stack([values[name] for name in self.names]), self.names, rows)
        matrix, terms, _ = formulas.expansion.expand(
            self.text, self.variables, values, self.state, rows
        )
        names = [name for columns in terms.values() for name in columns]
        return _finite(matrix[:, [names.index(name) for name in self.names]], self.names, rows)


def read_variables(text: str, rows: Rows) -> Values:
    """The columns that a formula reads, each as numbers or as categories."""
    if not isinstance(text, str):
        raise InputError(f'covariates must be a formula such as "age + log(draw)", not {text!r}.')
    if _SUM_OF_NAMES.fullmatch(text):
        names, grouping = re.findall(r"\w+", text), []
    else:
        factors = [factor for term in formulas.syntax.parse(text)[1] for factor in term]
        names = [name for factor in factors for name in factor.variables]
        grouping = [name for factor in factors for name in factor.grouping]
    return {name: _read(rows, name, name in grouping) for name in dict.fromkeys(names)}


def learn(
    text: str, values: Values, rows: Rows | None
) -> tuple[Formula, np.ndarray, dict[str, list[str]]]:
    """Fit a formula to data. Returns it, the covariates, and each term's column names."""
    variables = {name: describe(each) for name, each in values.items()}
    for name, facts in variables.items():
        warn_of_lookalikes(facts.get("levels", ()), f"levels of {name!r}")
    if _SUM_OF_NAMES.fullmatch(text) and all("range" in facts for facts in variables.values()):
        formula = Formula(text, variables, list(values))
        return formula, formula.matrix(values, rows), {name: [name] for name in values}
    _check_size(text, values, len(rows.index) if rows else max(map(len, values.values())))
    matrix, terms, state = formulas.expansion.expand(text, variables, values, None)
    names = [name for columns in terms.values() for name in columns]
    for term, columns in terms.items():
        if not columns:
            raise InputError(
                f"The term {term!r} gives no covariate: it has one level, or repeats another "
                "term. Remove it."
            )
    return Formula(text, variables, names, state), _finite(matrix, names, rows), terms


def _read(rows: Rows, name: str, grouping: bool) -> np.ndarray | pd.Categorical:
    column = rows.column(name)
    if column.cells.dtype.kind == "M":
        raise column.error(0, "holds dates. Add a column of numbers, such as days since a start.")
    declared = rows.table.typed and isinstance(column.cells.dtype, pd.CategoricalDtype)
    numeric = column.is_numeric and not column.holds_codes() if grouping else column.looks_numeric()
    if numeric and not declared:
        return _read_numbers(rows, column, name)
    codes, texts = column.labels
    return pd.Categorical.from_codes(rows.spread(codes), pd.Index(texts, object))


def _read_numbers(rows: Rows, column: Column, name: str) -> np.ndarray:
    remedy = f"which is not a number. Correct it, or write C({name}) if these are categories."
    return rows.spread(column.numbers(remedy=remedy))


def _read_levels(rows: Rows, name: str, levels: list[str]) -> pd.Categorical:
    """Each cell is matched by its own text: in a short table, 01 would pass for a number."""
    column, known = rows.column(name), set(levels)
    codes, texts = column.spellings
    codes, texts = merged(
        codes, [respelled(t) if t not in known and respelled(t) in known else t for t in texts]
    )
    values = pd.Categorical.from_codes(rows.spread(codes), pd.Index(texts, object))
    for slot in np.flatnonzero(~values.isin(levels) & ~values.isna())[:1]:
        problem = f"has {values[slot]!r}, a level that the fit has not seen."
        raise column.error(rows.index[slot], f"{problem} {suggestion(values[slot], levels)}")
    return values


def describe(values: np.ndarray | pd.Categorical) -> dict[str, Json]:
    """What a `Formula` keeps of one variable."""
    if isinstance(values, pd.Categorical):
        counts = values.value_counts()
        levels = sorted(counts.index[counts > 0], key=natural_key)
        return {"levels": levels, "typical": max(levels, key=counts.get)}
    middle = len(values) // 2
    typical = float(np.partition(values, middle)[middle])
    facts = {"range": [float(values.min()), float(values.max())], "typical": typical}
    if len(pd.unique(values[:1000])) <= _FEW and len(few := pd.unique(values)) <= _FEW:
        facts["values"] = sorted(few.tolist())
    return facts


def _check_size(text: str, values: Values, count: int) -> None:
    syntax = formulas.syntax

    def width(factor: "formulas.syntax.Factor") -> int:
        alone = isinstance(values.get(factor.expression), pd.Categorical)
        coded = factor.variables if alone or factor.expression.startswith("C(") else factor.grouping
        words = [name for name in factor.sloped if isinstance(values[name], pd.Categorical)]
        levels = math.prod(len(pd.unique(values[name])) for name in {*coded, *words})
        return factor.width * (2 if factor.is_condition else levels)

    widths = {
        ":".join(f.expression for f in term): math.prod(map(width, term))
        for term in syntax.parse(text)[1]
    }
    total = sum(widths.values())
    if total > syntax.MAX_COVARIATES or total * count > MAX_CELLS:
        widest = max(widths, key=widths.__getitem__)
        raise InputError(
            f"The formula would give about {total:,} covariates on {count:,} rows, "
            f"{widths[widest]:,} of them from {widest!r}. The limits are {syntax.MAX_COVARIATES:,} "
            f"covariates and {MAX_CELLS:,} cells. Remove that term, or merge its levels."
        )


def _finite(matrix: np.ndarray, names: list[str], rows: Rows | None) -> np.ndarray:
    if np.isfinite(matrix).all():
        return matrix
    slot, column = np.argwhere(~np.isfinite(matrix))[0]
    place = f"{rows.table.source}, {rows.table.where(rows.index[slot])}: " if rows else ""
    raise InputError(
        f"{place}{names[column]!r} is {matrix[slot, column]}, and covariates must be finite. "
        "Correct the value, or change the formula: log1p(x) allows zeros where log(x) does not."
    )
