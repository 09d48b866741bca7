"""The functions that formulas add to formulaic's own, and formulaic's state as JSON."""

import itertools

import numpy as np
import pandas as pd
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
    x: ArrayLike, group: pd.Series, base: Label = None, _state: Json = None
) -> dict[str, np.ndarray]:
    """A slope of x for each level of a group but its base, by default the first."""
    group = pd.Categorical(group)
    present = [tidy(each) for each in group.categories]
    levels = _state.setdefault("levels", present)
    base = levels[0] if base is None else tidy(base)
    for level in (base, *present):
        if level not in levels:
            raise ValueError(f"{level!r} is not a level of the group. {suggestion(level, levels)}")
    codes = np.array([levels.index(level) for level in present])[group.codes]
    x = np.asarray(x, float)
    return {level: x * (codes == at) for at, level in enumerate(levels) if level != base}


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
