"""An item's score along one variable."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Label, Source
from plusdc_jax.data.traits import naming_items, traits
from plusdc_jax.errors import InputError, suggestion
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.formulas.formula import Formula, describe
from plusdc_jax.prediction.scores import effects
from plusdc_jax.tables.labels import tidy


def curve(
    fit: Estimate, covariate: str, values: Source, item: Label, at: Mapping[str, Label]
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and each row's covariates, followed by the typical ones."""
    data, names = fit.data, fit.data.covariate_names
    formula = data.formula or Formula(
        "", dict(zip(names, map(describe, data.spelled_out().covariates.T), strict=True)), names
    )
    for name in (covariate, *at):
        if name not in formula.variables:
            raise InputError(
                f"The fit has no variable {name!r}. {suggestion(name, formula.variables)}"
            )
    facts = formula.variables[covariate]
    if values is None:
        low, high = facts.get("range", (0, 0))
        values = facts.get("levels") or facts.get("values") or np.linspace(low, high, 201)
    values = np.atleast_1d(values).tolist()
    naming = naming_items(data)
    named = [each for each in (item, *(at.get(name) for name in naming)) if each is not None]
    if len(set(map(tidy, named))) > 1 or (item is not None and covariate in naming):
        raise InputError(f"{naming[0]!r} names the item. Give either it or item=, not both.")
    own = traits(data) if named or naming else {}

    def along(who: list[Label] | None) -> tuple[np.ndarray, np.ndarray]:
        """The utility and covariates of each row's item. The last row is the typical one."""
        count = len(values) + 1
        columns = {name: [each["typical"]] * count for name, each in formula.variables.items()}
        u = np.zeros(count)
        if who is not None:
            rows = np.resize([data.position(each) for each in who], count)
            u = fit.u[rows]
            columns |= {name: [each[row] for row in rows] for name, each in own.items()}
        columns |= {name: [value] * count for name, value in at.items()}
        columns[covariate] = [*values, at.get(covariate, facts["typical"])]
        return u, formula.at(columns)

    if covariate in naming:
        cases = [along([*values, at.get(covariate, facts["typical"])])]
    elif naming and not named:
        cases = [along([label]) for label in data.labels]
    else:
        cases = [along(named[:1] or None)]
    heights = np.array([effects(fit, x) for _, x in cases])
    changes = heights[:, :-1] - heights[:, -1:]
    if not np.allclose(changes, changes[0], 1e-9, 1e-12):
        raise InputError(
            f"The effect of {covariate!r} differs from item to item. Name one with item=."
        )
    scores, x = np.mean([u for u, _ in cases], 0) + heights.mean(0), cases[0][1]
    table = {"score": scores[:-1], "effect": changes[0]}
    return pd.DataFrame(table, pd.Index(values, name=covariate)), x
