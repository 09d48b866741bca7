"""A cell's methods, checked, and sorted into groups that each compile once."""

import dataclasses
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from plusdc_jax.core.breaking import pairs_of
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.estimators import estimator_for
from plusdc_jax.studies.drawing import MAX_SLOTS, Cell
from plusdc_jax.studies.fitting import Choices, Recipe
from plusdc_jax.studies.host import check_on_host
from plusdc_jax.studies.methods import SOLVER, Setting, setting_of
from plusdc_jax.studies.program import typical_covariates
from plusdc_jax.studies.study import Study


class Group(NamedTuple):
    recipe: Recipe
    choices: Choices
    """Stacked over the members."""
    members: tuple[int, ...]
    """Their numbers among the study's methods."""


def settings_in(study: Study, cell: Cell) -> list[Setting]:
    defaults = {name: getattr(study, name) for name in (*SOLVER, "score", "seed")}
    found = []
    for method in study.all_methods:
        try:
            found.append(setting_of(method, defaults, cell.covariates, cell.n, cell.level))
            if study.on_host(method):
                check_on_host(study, cell, found[-1])
            if (slots := int(cell.slots * growth(found[-1], cell))) > MAX_SLOTS:
                raise InputError(f"the pairs take {slots:,} slots, and the limit is {MAX_SLOTS:,}.")
        except InputError as error:
            raise InputError(f"In the method {method.name!r}{cell.place}, {error}") from None
    return found


def growth(setting: Setting, cell: Cell) -> float:
    """The slots that a method fits, for each one that is drawn."""
    kind, size = setting.method.breaking, cell.shape.size
    return pairs_of(size, kind).size / size if kind else 1.0


def groups_of(
    study: Study, cell: Cell, settings: Sequence[Setting], numbers: Sequence[int]
) -> list[Group]:
    """For those of these methods that run on the device."""
    x = np.zeros((1, study.truth.d))
    if study.score:
        x = np.asarray(typical_covariates(study.truth, cell.values.knobs))
    alike: dict[Hashable, dict[int, Choices]] = defaultdict(dict)
    recipes = {}
    for number in numbers:
        method, options, precision, top, kept = settings[number]
        if study.on_host(method):
            continue
        estimator = estimator_for(options, x)
        bias = method.correct_bias or (study.inference and not study.methods)
        choices = Choices(
            estimator if study.score else estimator.replace(free=kept),
            np.int32(top),
            np.bool_(method.robust),
            np.bool_(bias and len(kept) > 0),
        )
        recipe = Recipe(precision, method.breaking)
        if method.function is not None:
            recipe = dataclasses.replace(recipe, function=method.function, kept=(*kept.tolist(),))
        key = (recipe, jax.tree.structure(choices))
        alike[key][number], recipes[key] = choices, recipe
    return [_group(recipes[key], members, study.inference) for key, members in alike.items()]  # type: ignore[index]


def _group(recipe: Recipe, members: dict[int, Choices], inference: bool) -> Group:
    choices = jax.tree.map(lambda *leaves: np.stack(leaves), *members.values())
    bias, sandwich = bool(choices.bias.any()), bool(choices.robust.any())
    recipe = dataclasses.replace(recipe, errors=inference or bias, sandwich=sandwich, bias=bias)
    return Group(recipe, choices, tuple(members))
