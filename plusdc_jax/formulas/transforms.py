"""The functions that formulas add to formulaic's own, and formulaic's state as JSON."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.transforms import C, basis_spline
from formulaic.utils.stateful_transforms import stateful_transform
from numpy.typing import ArrayLike

from plusdc_jax.aliases import Json, Label, PyTree
from plusdc_jax.errors import suggestion
from plusdc_jax.formulas.syntax import ELEMENTWISE
from plusdc_jax.tables.labels import tidy


def gaussian(
    x: ArrayLike, centre: ArrayLike, rate: ArrayLike
) -> np.ndarray | dict[str, np.ndarray]:
    """exp(-rate (x - centre)²); with lists, one column for each centre and rate."""
    x = np.asarray(x, float)
    columns = {
        f"{a:g}, {b:g}": np.exp(-b * (x - a) ** 2)
        for a, b in itertools.product(np.atleast_1d(centre), np.atleast_1d(rate))
    }
    return columns if np.ndim(centre) or np.ndim(rate) else next(iter(columns.values()))


@stateful_transform
def by(
    x: PyTree, group: pd.Series, base: Label = None, _state: Json = None
) -> dict[str, np.ndarray]:
    """A slope of each column of x for each level of a group but its base, by default the first."""
    columns = _columns(x, _state)
    group = pd.Categorical(group)
    present = [tidy(each) for each in group.categories]
    levels = _state.setdefault("levels", present)
    base = levels[0] if base is None else tidy(base)
    for level in (base, *present):
        if level not in levels:
            raise ValueError(f"{level!r} is not a level of the group. {suggestion(level, levels)}")
    codes = np.array([levels.index(level) for level in present])[group.codes]
    return {
        level + name: column * (codes == at)
        for at, level in enumerate(levels)
        if level != base
        for name, column in columns.items()
    }


def _columns(x: PyTree, state: Json) -> dict[str, np.ndarray]:
    """By what each adds to a covariate's name."""
    coder = getattr(getattr(x, "__formulaic_metadata__", None), "encoder", None)
    if coder is None and isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        coder = C(x).__formulaic_metadata__.encoder
    # Earlier releases fitted categories as numbers, and left a state with no coding.
    if coder is not None and (not state or "coding" in state):
        spec, coding = ModelSpec(formula=[], output="pandas"), state.setdefault("coding", {})
        coded = coder(x, reduced_rank=True, drop_rows=[], encoder_state=coding, model_spec=spec)
        state["coding"] = {"categories": list(coding["categories"])}
        x = {tidy(name): coded[name] for name in coded.columns}
    elif not isinstance(x, dict) and np.ndim(x) == 2:
        x = dict(enumerate(np.asarray(x).T, 1))
    if isinstance(x, dict):
        return {f", {name}": np.asarray(each, float) for name, each in x.items()}
    return {"": np.asarray(x, float)}


class Beyond(NamedTuple):
    """New values that lie outside the range of a spline."""

    slots: np.ndarray
    first: float
    low: float
    high: float


def bs(
    beyond: list[Beyond], /, x: ArrayLike, *given: PyTree, _state: Json, **named: PyTree
) -> PyTree:
    """B-splines, whose outermost pieces go on past the range that they were fitted on.

    formulaic's own extension gives zeros where a knot falls on the boundary.
    """
    if "knots" not in _state or len(given) > 6 or "extrapolation" in named:
        return basis_spline(x, *given, _state=_state, **named)
    x, knots = np.asarray(x, float), np.unique(_state["knots"])
    low, high = _state["lower_bound"], _state["upper_bound"]
    columns = basis_spline(x.clip(low, high), *given, _state=_state, **named)
    if len(slots := np.flatnonzero((x < low) | (x > high))):
        beyond.append(Beyond(slots, x[slots[0]], low, high))
    degree = given[2] if len(given) > 2 else named.get("degree", 3)
    for outside, piece in ((x < low, knots[:2]), (x > high, knots[-2:])):
        if outside.any():
            nodes = np.linspace(piece[0], piece[1], degree + 3)[1:-1]
            for name, values in basis_spline(nodes, *given, _state=_state, **named).items():
                curve = np.polynomial.Polynomial.fit(nodes, values, degree, piece)
                columns[name][outside] = curve(x[outside])
    return columns


CONTEXT = {name: getattr(np, name) for name in ELEMENTWISE} | {"gaussian": gaussian, "by": by}


def to_json(value: object) -> Json:
    """Keeps what JSON alone would lose: arrays, and keys that are not text."""
    if isinstance(value, dict):
        return {"pairs": [[to_json(key), to_json(each)] for key, each in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, list | tuple | pd.Index):
        return [to_json(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def from_json(value: Json) -> PyTree:
    if isinstance(value, list):
        return [from_json(each) for each in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"])
    return {key: from_json(each) for key, each in value["pairs"]}
