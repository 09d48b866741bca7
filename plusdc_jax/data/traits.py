"""The variables of a formula that belong to an item, as the item's own column does."""

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Label
from plusdc_jax.data.slots import Slots
from plusdc_jax.tables.labels import find_name, tidy


def naming_items(data: Slots) -> list[str]:
    """The variables that are the items' names, as `alt` is in `by(income, alt)`."""
    if data.formula is None or data.columns is None:
        return []
    columns = data.columns
    names = [columns["item"]] if "item" in columns else []
    for side, pair in columns.get("sides", {}).items():
        if all(find_name(a, [tidy(b)]) for a, b in zip(pair, columns["items"], strict=True)):
            names.append(side)
    return [name for name in data.formula.variables if find_name(name, [*map(tidy, names)])]


def traits(data: Slots) -> dict[str, list[Label]]:
    """For each variable that never changes for an item, its values in the order of the labels."""
    if data.formula is None:
        return {}
    found: dict[str, list[Label]]
    found = {name: [tidy(label) for label in data.labels] for name in naming_items(data)}
    if data.rows is None:
        return found | (data.saved_traits or {})
    example = np.zeros(data.n_items, np.int64)
    example[data.items] = np.arange(len(data.items))
    for name, values in data.formula.read(data.rows).items():
        codes = values.codes if isinstance(values, pd.Categorical) else values
        if (codes[example][data.items] == codes).all():
            found[name] = values[example].tolist()
    return found
