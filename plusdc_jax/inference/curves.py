"""An item's score along one variable."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Label, Source
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.levels import Levels
from plusdc_jax.data.traits import naming_items, traits
from plusdc_jax.errors import InputError, listed, suggestion, warn
from plusdc_jax.formulas.formula import Formula, describe
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.prediction.design import Design
from plusdc_jax.tables.labels import tidy


def curve(
    errors: Uncertainty, covariate: str, values: Source, item: Label, at: Mapping[str, Label]
) -> pd.DataFrame:
    """A prediction along a grid. Each effect is a contrast with the variable's typical value."""
    fit = errors.estimate
    data, names = fit.data, fit.data.covariate_names
    formula = data.formula or Formula(
        "", dict(zip(names, map(describe, data.spelled_out().covariates.T), strict=True)), names
    )
    grouping = {name for each in _variables(data).values() for name in each}
    for name in (covariate, *(name for name in at if name not in grouping)):
        if name not in formula.variables:
            known = [*formula.variables, *(grouping if name in at else ())]
            raise InputError(f"The fit has no variable {name!r}. {suggestion(name, known)}")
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

    def along(who: list[Label] | None) -> Design:
        """The last row is the typical one."""
        count = len(values) + 1
        columns = {name: [each["typical"]] * count for name, each in formula.variables.items()}
        items = np.full(count, -1)
        if who is not None:
            items = np.resize([data.position(each) for each in who], count)
            columns |= {name: [each[row] for row in items] for name, each in own.items()}
        columns |= {name: [value] * count for name, value in at.items()}
        columns[covariate] = [*values, at.get(covariate, facts["typical"])]
        sets = (
            _levels(data, items, columns)
            if named or grouping & {*at} or covariate in naming
            else {}
        )
        return Design(fit, items, None, sets, formula.at(columns), rivals=np.full(count, count - 1))

    if covariate in naming:
        cases = [along([*values, at.get(covariate, facts["typical"])])]
    elif naming and not named:
        cases = [along([label]) for label in data.labels]
    else:
        cases = [along(named[:1] or None)]
    scores = np.array([each.scores for each in cases])
    # Along the items' names, the effect is that of the covariates, and leaves the utilities out.
    none = np.full(len(values) + 1, -1)
    bare = [dataclasses.replace(each, items=none, seen_as=each.items) for each in cases]
    changes = np.array([each.scores[:-1] - each.scores[-1] for each in bare])
    if not np.allclose(changes, changes[0], 1e-9, 1e-12):
        raise InputError(
            f"The effect of {covariate!r} differs from item to item. Name one with item=."
        )
    table = {"score": scores.mean(0)[:-1], "effect": changes[0]}
    x, network = np.asarray(cases[0].covariates), fit.options.network
    # A band of the layers' own curve would leave out the error of their training.
    if not errors.refusal and not (network and np.ptp(network.seen(x), axis=0).any()):
        gradient = dataclasses.replace(bare[0], unseen=0.0).gradient
        spread = errors.std_errors(gradient[:-1] - gradient[np.full(len(values), -1)])
        table |= {"std_error": spread, **fit.intervals(changes[0], spread)}
    return pd.DataFrame(table, pd.Index(values, name=covariate))


def _variables(data: Comparisons) -> dict[str, list[str]]:
    """Those of each set."""
    return {name: (data.columns or {}).get("sets", {}).get(name, [name]) for name in data.sets}


def _levels(
    data: Comparisons, items: np.ndarray, columns: Mapping[str, list[Label]]
) -> dict[str, Levels]:
    """For each set, each row's level, if the columns and what its item always has make one."""
    sets = {}
    for name, variables in _variables(data).items():
        own = {item: _always(data, name, len(variables), item) for item in set(items.tolist())}
        parts = [
            [tidy(columns[each][row]) if each in columns else own[item][at] for at, each in pairs]
            for row, item in enumerate(items.tolist())
            for pairs in [enumerate(variables)]
        ]
        codes, labels = pd.factorize(pd.Series([None if None in p else ":".join(p) for p in parts]))  # type: ignore[arg-type]
        sets[name] = Levels(codes, tuple(labels))
        if new := sorted(set(labels) - set(data.sets[name].labels)):
            warn(f"The fit has not seen these levels of {name!r}: {listed(new)}. They add 0.")
    return sets


def _always(data: Comparisons, name: str, count: int, item: int) -> list[str | None]:
    """For each of a set's variables, the one value that it has for the item, or else None."""
    codes, labels = data.sets[name]
    slots = np.flatnonzero(data.items == item)
    heads = data.heads[data.side_of_slot[slots]]
    seen = np.unique(np.where(codes[slots] < 0, codes[heads], codes[slots]))
    parts = [labels[code].split(":", count - 1) for code in seen]
    values = [{each[at] for each in parts} for at in range(count)]
    return [each.pop() if len(each) == 1 else None for each in values]
