"""Covariates from a formula, which remembers its scaling and levels for new data."""

import dataclasses
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from plusdc_jax.data.table import Rows, natural_key, tidy, warn_of_lookalikes
from plusdc_jax.errors import InputError, listed, suggestion

MAX_CELLS = 2**30
"""The most rows times covariates: 8 GB."""

_FEW = 20
_SUM_OF_NAMES = re.compile(r"\s*[A-Za-z_]\w*(\s*\+\s*[A-Za-z_]\w*)*\s*")

Values = dict[str, Any]
"""Each variable over the slots: floats, or a `pandas.Categorical`."""


@dataclasses.dataclass(frozen=True)
class Formula:
    """A formula as it was fitted to one table. Every field is plain JSON.

    A sum of number columns never imports formulaic, which saves the command line some time.
    """

    text: str
    variables: dict[str, dict[str, Any]]
    """For each, its `typical` value, and its `levels` or else its `range` and, if few, `values`."""
    names: list[str]
    """The columns in use."""
    state: Any = None

    def read(self, rows: Rows) -> Values:
        """The variables of new rows, read as those of the first table were."""
        kinds = {name: "levels" in facts for name, facts in self.variables.items()}
        values = {name: _read(rows, name, is_category) for name, is_category in kinds.items()}
        for name in filter(kinds.get, kinds):
            levels = self.variables[name]["levels"]
            new = np.flatnonzero(~values[name].isin(levels) & ~values[name].isna())
            if len(new):
                level = values[name][new[0]]
                problem = f"has {level!r}, a level that the fit has not seen."
                raise rows.column(name).error(
                    rows.index[new[0]], f"{problem} {suggestion(level, levels)}"
                )
        return values

    def at(self, columns: Mapping[str, list[Any]]) -> np.ndarray:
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

    def matrix(self, values: Mapping[str, Any], rows: Rows | None = None) -> np.ndarray:
        """The covariates of new data."""
        if self.state is None:
            return _finite(np.column_stack([values[name] for name in self.names]), self.names, rows)
        matrix, terms, _ = _expand(self.text, self.variables, values, self.state)
        names = [name for columns in terms.values() for name in columns]
        return _finite(matrix[:, [names.index(name) for name in self.names]], self.names, rows)


def read_variables(text: str, rows: Rows) -> Values:
    """The columns that a formula reads, each as numbers or as categories."""
    if not isinstance(text, str):
        raise InputError(f'covariates must be a formula such as "age + log(draw)", not {text!r}.')
    if _SUM_OF_NAMES.fullmatch(text):
        names, grouping = re.findall(r"\w+", text), []
    else:
        from plusdc_jax.data.syntax import parse

        factors = [factor for term in parse(text)[1] for factor in term]
        names = [name for factor in factors for name in factor.variables]
        grouping = [name for factor in factors for name in factor.grouping]
    return {name: _read(rows, name, None, name in grouping) for name in dict.fromkeys(names)}


def learn(
    text: str, values: Values, rows: Rows
) -> tuple[Formula, np.ndarray, dict[str, list[str]]]:
    """Fit a formula to data. Returns it, the covariates, and each term's column names."""
    variables = {name: describe(each) for name, each in values.items()}
    for name, facts in variables.items():
        warn_of_lookalikes(facts.get("levels", ()), f"levels of {name!r}")
    if _SUM_OF_NAMES.fullmatch(text) and all("range" in facts for facts in variables.values()):
        formula = Formula(text, variables, list(values))
        return formula, formula.matrix(values, rows), {name: [name] for name in values}
    _check_size(text, values, len(rows.index))
    matrix, terms, state = _expand(text, variables, values, None)
    names = [name for columns in terms.values() for name in columns]
    for term, columns in terms.items():
        if not columns:
            raise InputError(
                f"The term {term!r} gives no covariate: it has one level, or repeats another "
                "term. Remove it."
            )
    return Formula(text, variables, names, state), _finite(matrix, names, rows), terms


def _read(rows: Rows, name: str, is_category: bool | None, grouping: bool = False) -> Any:
    column = rows.column(name)
    if is_category is None:
        if column.cells.dtype.kind == "M":
            raise column.error(
                0, "holds dates. Add a column of numbers, such as days since a start."
            )
        declared = rows.table.typed and isinstance(column.cells.dtype, pd.CategoricalDtype)
        is_category = declared or not (column.is_numeric if grouping else column.looks_numeric())
    if is_category:
        codes, texts = column.labels
        return pd.Categorical.from_codes(rows.spread(codes), pd.Index(texts, object))
    remedy = f"which is not a number. Correct it, or write C({name}) if these are categories."
    return rows.spread(column.numbers(remedy=remedy))


def describe(values: Any) -> dict[str, Any]:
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
    from plusdc_jax.data.syntax import MAX_COVARIATES, Factor, parse

    def width(factor: Factor) -> int:
        alone = isinstance(values.get(factor.expression), pd.Categorical)
        coded = factor.variables if alone or factor.expression.startswith("C(") else factor.grouping
        return factor.width * math.prod(len(pd.unique(values[name])) for name in coded)

    widths = {
        ":".join(f.expression for f in term): math.prod(map(width, term)) for term in parse(text)[1]
    }
    total = sum(widths.values())
    if total > MAX_COVARIATES or total * count > MAX_CELLS:
        widest = max(widths, key=widths.__getitem__)
        raise InputError(
            f"The formula would give about {total:,} covariates on {count:,} rows, "
            f"{widths[widest]:,} of them from {widest!r}. The limits are {MAX_COVARIATES:,} "
            f"covariates and {MAX_CELLS:,} cells. Remove that term, or merge its levels."
        )


def _expand(
    text: str, variables: dict[str, dict[str, Any]], values: Mapping[str, Any], state: Any
) -> tuple[np.ndarray, dict[str, list[str]], Any]:
    from formulaic import ModelSpec
    from formulaic.errors import DataMismatchWarning
    from formulaic.parser.types import Factor

    from plusdc_jax.data import syntax, transforms

    known = transforms.from_json(state) if state else {"transforms": {}, "levels": {}}
    categorical = Factor.Kind.CATEGORICAL
    spec = ModelSpec(
        formula=syntax.parse(text)[0],
        output="numpy",
        na_action="ignore",
        transform_state=known["transforms"],
        encoder_state={
            key: (categorical, {"categories": levels}) for key, levels in known["levels"].items()
        },
    )
    frame = pd.DataFrame(
        {
            name: pd.Categorical(values[name], facts["levels"])
            if "levels" in facts
            else values[name]
            for name, facts in variables.items()
        }
    )
    try:
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="error", category=DataMismatchWarning),
        ):
            result = spec.get_model_matrix(frame, context=transforms.CONTEXT)
            matrix = np.asarray(result, float)[:, 1:]
    except Exception as error:  # A term is arbitrary arithmetic, and may raise anything.
        words = [name for name, facts in variables.items() if "levels" in facts]
        hint = f" These columns hold text, not numbers: {listed(words)}." if words else ""
        raise InputError(f"The formula {text!r} cannot be worked out: {error}{hint}") from None
    spec = result.model_spec
    terms = {str(part.term): list(part.columns) for part in spec.structure[1:]}
    levels = {
        key: facts["categories"]
        for key, (_, facts) in spec.encoder_state.items()
        if "categories" in facts
    }
    return matrix, terms, transforms.to_json({"transforms": spec.transform_state, "levels": levels})


def _finite(matrix: np.ndarray, names: list[str], rows: Rows | None) -> np.ndarray:
    if np.isfinite(matrix).all():
        return matrix
    slot, column = np.argwhere(~np.isfinite(matrix))[0]
    place = f"{rows.table.source}, {rows.table.where(rows.index[slot])}: " if rows else ""
    raise InputError(
        f"{place}{names[column]!r} is {matrix[slot, column]}, and covariates must be finite. "
        "Correct the value, or change the formula: log1p(x) allows zeros where log(x) does not."
    )
