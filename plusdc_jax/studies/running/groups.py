"""A cell's methods, checked, and sorted into groups that each compile once."""

import dataclasses
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from plusdc_jax.core.parts.ties.breaking import Broken
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.models import FIRST_SD
from plusdc_jax.estimation.score_setup import multistart_for, takes_item, trainer_of
from plusdc_jax.studies.drawing.cells import DENSE_ITEMS, MAX_SLOTS, Cell
from plusdc_jax.studies.drawing.fresh import typical_covariates
from plusdc_jax.studies.drawing.parts import number_in
from plusdc_jax.studies.running.fitting import Choices, Recipe
from plusdc_jax.studies.running.host import check_parts
from plusdc_jax.studies.spec.methods import SOLVER, Setting, setting_of
from plusdc_jax.studies.spec.study import Study
from plusdc_jax.studies.summary.scales import scale_names

_LEAST_SD = 1e-3
"""A smaller one would be too stiff a ridge for the paper's solver."""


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
            setting = setting_of(method, defaults, cell.covariates, cell.n, cell.level)
            found.append(setting._replace(route=_route(study, cell, setting)))
            if method.host or method.formula or method.has_parts or study.truth.has_parts:
                check_parts(study, cell, found[-1])
            if (slots := int(cell.slots * growth(found[-1], cell))) > MAX_SLOTS:
                raise InputError(f"the pairs take {slots:,} slots, and the limit is {MAX_SLOTS:,}.")
        except InputError as error:
            raise InputError(f"In the method {method.name!r}{cell.place}, {error}") from None
    return found


def _route(study: Study, cell: Cell, setting: Setting) -> str:
    """The host has sparse factors and probes, for models too large to invert."""
    method, truth = setting.method, study.truth
    levels = sum(number_in(facts["levels"], cell) for facts in truth.sets.values())
    effects = cell.n * (1 if method.drift is None else truth.times) + levels * method.sets
    estimates = any(not name.startswith("log_delta") for name in scale_names(study, cell, setting))
    inverts = estimates or (study.inference and cell.n <= DENSE_ITEMS)
    needs_jax = bool(method.function or study.statistics or setting.options.score)
    needs_jax |= setting.precision != "float64"
    if (
        method.host
        or method.firth
        or method.formula
        or (inverts and effects > DENSE_ITEMS and not needs_jax)
    ):
        return "host"
    return "supplied" if (truth.has_parts or method.sharpness) and not method.breaking else "drawn"


def growth(setting: Setting, cell: Cell) -> float:
    """The slots that a method fits, for each one that is drawn."""
    kind, size = setting.method.breaking, cell.shape.size
    return Broken(kind).pairs(size).size / size if kind else 1.0


def groups_of(
    study: Study, cell: Cell, settings: Sequence[Setting], numbers: Sequence[int]
) -> list[Group]:
    """These methods run on the device."""
    x = np.zeros((1, study.truth.d))
    if any(settings[number].options.score for number in numbers):
        x = np.asarray(typical_covariates(study.truth, cell.values.knobs))
    alike: dict[Hashable, dict[int, Choices]] = defaultdict(dict)
    recipes = {}
    for number in numbers:
        method, options, precision, top, kept, route = settings[number]
        solver, sd = (
            multistart_for(options, x[:, kept] if options.score else x),
            options.sd.get("utilities", FIRST_SD),
        )
        estimated = ("utilities",) * (
            options.utilities == "random" and "utilities" not in options.sd
        )
        plain = route == "drawn" and options.utilities != "none" and not options.trains
        plain &= not estimated and sd > _LEAST_SD
        plain &= not (options.score and takes_item(options.score))
        if plain and options.utilities == "random":
            solver = solver.replace(ridge=np.float64(sd**-2))
        bias = method.correct_bias or (study.inference and not study.methods and not study.is_bent)
        choices = Choices(
            solver if options.score else solver.replace(free=kept),
            np.int32(top),
            np.bool_(method.robust),
            np.bool_(bias and len(kept) > 0),
            np.float64(sd),
        )
        parts = options.utilities, estimated, trainer_of(options), plain
        recipe = Recipe(precision, method.breaking, False, False, False, None, (), *parts)
        has_errors = study.inference and (not options.trains or options.network is not None)
        recipe = dataclasses.replace(recipe, errors=has_errors)
        if method.function is not None or options.score:
            recipe = dataclasses.replace(recipe, function=method.function, kept=(*kept.tolist(),))
        key = (recipe, jax.tree.structure(choices), *map(np.shape, jax.tree.leaves(choices)))
        alike[key][number], recipes[key] = choices, recipe
    return [_group(recipes[key], members) for key, members in alike.items()]  # type: ignore[index]


def _group(recipe: Recipe, members: dict[int, Choices]) -> Group:
    choices = jax.tree.map(lambda *leaves: np.stack(leaves), *members.values())
    bias, sandwich = bool(choices.bias.any()), bool(choices.robust.any())
    recipe = dataclasses.replace(recipe, errors=recipe.errors or bias, sandwich=sandwich, bias=bias)
    return Group(recipe, choices, tuple(members))
