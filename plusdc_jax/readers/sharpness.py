"""The formula of `sharpness=`, and the columns that it reads."""

import re

import numpy as np
import pandas as pd

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.levels import Levels
from plusdc_jax.data.sharpness import SharpnessTerms
from plusdc_jax.errors import InputError, listed, warn
from plusdc_jax.formulas.formula import Values, learn, read_variables
from plusdc_jax.formulas.sets import split_sets
from plusdc_jax.readers.assembly import Gaps
from plusdc_jax.readers.groups import read_levels
from plusdc_jax.tables.rows import Rows

_STAGE = re.compile(r"(?:^|\+)\s*stage\s*\(\s*(\d+)\s*\)\s*(?=\+|$)")
_FAR = 5
"""A column's zero may lie so many times its range from it."""


def parse_sharpness(text: str) -> tuple[int, str, dict[str, list[str]]]:
    """The number of stages, the rest of the formula, and each set's variables.

    >>> parse_sharpness("stage(3) + going + (1|judge)")
    (3, 'going', {'judge': ['judge']})
    """
    if not isinstance(text, str) or not text.strip():
        raise InputError(f'sharpness must be a formula such as "stage(3) + going", not {text!r}.')
    counts = [int(each) for each in _STAGE.findall(text.strip())]
    rest = _STAGE.sub("", text.strip()).strip().removeprefix("+").strip()
    if len(counts) > 1 or min(counts, default=2) < 2 or re.search(r"\bstage\s*\(", rest):
        raise InputError(
            f"In sharpness={text!r}, stage(K) must stand once, as a term of its own, with a whole "
            "number K of 2 or more."
        )
    return max(counts, default=1), *split_sets(rest)


def sharpened(data: Comparisons, text: str | None) -> Comparisons:
    """With these terms. The data of an earlier fit may bring their own."""
    if text is None or (data.sharpness and data.sharpness.text == text):
        return data.replace(sharpness=None) if text is None and data.sharpness else data
    stages, rest, variables = parse_sharpness(text)
    formula, columns, sets = None, np.zeros((len(data), 0)), {}
    if rest:
        values = _once_each(data, read_variables(rest, _rows(data, text)))
        formula, columns, _ = learn(rest, values, _rows(data, text).take(data.offsets[:-1]))
    for name, own in variables.items():
        if name in data.sets:
            raise InputError(f"(1|{name}) is both a covariate and a term of sharpness. Keep one.")
        sets[name] = _levels(data, text, own, ())
    terms = SharpnessTerms(text, stages, formula, variables, columns, sets)
    _check_seen(data, terms)
    return data.replace(sharpness=terms)


def sharpened_like(data: Comparisons, like: Comparisons) -> Comparisons:
    """New comparisons, with the terms of the fitted ones."""
    terms = like.sharpness
    if terms is None or (data.rows is None and data.sharpness and data.sharpness[:3] == terms[:3]):
        return data
    columns, sets = np.zeros((len(data), 0)), {}
    if terms.formula:
        values = _once_each(data, terms.formula.read(_rows(data, terms.text)))
        columns = terms.formula.matrix(values, _rows(data, terms.text).take(data.offsets[:-1]))
    for name, own in terms.variables.items():
        known = terms.sets[name].labels
        if data.rows is None or not all(map(data.rows.table.find, own)):
            warn(f"The new data have no column {listed(own)}, so each has a typical sharpness.")
            sets[name] = Levels(np.full(len(data), -1), ())
            continue
        sets[name] = _levels(data, terms.text, own, known)
        if new := sorted(set(sets[name].labels) - set(known)):
            warn(
                f"The fit has not seen these levels of {name!r}: {listed(new)}. Their factor is 1."
            )
    return data.replace(sharpness=terms._replace(columns=columns, sets=sets))


def _rows(data: Comparisons, text: str) -> Rows:
    if data.rows is None:
        raise InputError(
            f"sharpness={text!r} names columns, but these comparisons have no table behind them. "
            "Read them from a table that has those columns."
        )
    return data.rows


def _levels(data: Comparisons, text: str, variables: list[str], known: tuple[str, ...]) -> Levels:
    for name in variables:
        _rows(data, text)
        data.groups(name, "sharpness")
    return read_levels(_rows(data, text).take(data.offsets[:-1]), variables, known)


def _once_each(data: Comparisons, values: Values) -> Values:
    """From one value a slot to one a comparison."""
    assert data.rows is not None
    Gaps(data.rows, None).add_values(values)
    for name, each in values.items():
        own = each.codes if isinstance(each, pd.Categorical) else each
        for slot in np.flatnonzero(own != own[data.offsets[data.owner]])[:1]:
            raise data.rows.column(name).error(
                data.rows.index[slot],
                "changes within a comparison, and sharpness needs one value for each. Mend those "
                "rows, or make it a covariate instead.",
            )
    return {name: each[data.offsets[:-1]] for name, each in values.items()}


def _check_seen(data: Comparisons, terms: SharpnessTerms) -> None:
    """Refuse a factor that no result bears on, or that only rescales the scores."""
    sides = data.sides
    is_choice = ~sides.tied & (sides.place < np.minimum(sides.ranked, sides.sizes - 1)[sides.owner])
    places = sides.place[is_choice & (sides.weights[sides.owner] > 0)]
    if len(
        absent := np.setdiff1d(
            np.arange(min(terms.stages, len(sides.items))), places.clip(0, terms.stages - 1)
        )
    ):
        remedy = f"Use stage({absent[0]})" if absent[0] > 1 else "Leave stage() out"
        raise InputError(
            f"stage({terms.stages}) needs a choice at place {absent[0] + 1}, and no comparison has "
            f"one: its last place is no choice. {remedy}."
        )
    if not terms.names and not terms.sets:
        raise InputError(f"sharpness={terms.text!r} has no terms. Leave it out.")
    x = terms.columns[data.weights > 0]
    low, high, x = x.min(0), x.max(0), x - x.mean(0)
    x = x / np.maximum(
        np.linalg.norm(x, axis=0), 1e-9 * np.linalg.norm(terms.columns, axis=0) + 1e-300
    )
    own = np.abs(np.linalg.qr(np.pad(x, ((0, x.shape[1]), (0, 0)))).R.diagonal())
    for at in np.flatnonzero(own < 1e-5)[:1]:
        raise InputError(
            f"In sharpness, {terms.names[terms.stages - 1 + at]!r} is the same for all "
            "comparisons, or follows from the terms before it. Leave it out: a common factor would "
            "only rescale the scores."
        )
    for at in np.flatnonzero(np.maximum(low, -high) > _FAR * (high - low))[:1]:
        name = terms.names[terms.stages - 1 + at]
        raise InputError(
            f"In sharpness, {name!r} runs from {low[at]:g} to {high[at]:g}. The utilities and "
            "coefficients would be those of a comparison where it is 0, which is far from any. "
            "Centre it, as in center(year)."
        )
