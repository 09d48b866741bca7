"""The compiled program of a study: draw replicates and fit them without leaving the device."""

import dataclasses
import functools
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.aliases import PyTree
from plusdc_jax.core import Edges, Objective, Params, linear
from plusdc_jax.core.compiling import jit, over_leading_axis
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.multistart import Multistart
from plusdc_jax.core.parts.effects import Lineup
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.frozen import same
from plusdc_jax.studies.drawing.cells import Shape, Values, draw
from plusdc_jax.studies.running.fitting import Choices, Recipe, fit, objective_on, scales_of, seen
from plusdc_jax.studies.spec.replicate import Drawn, Replicate, Statistics
from plusdc_jax.studies.spec.truth import Knobs, Truth
from plusdc_jax.studies.summary.measures import Outcome


@dataclasses.dataclass(frozen=True)
class Program:
    truth: Truth
    shape: Shape
    recipes: tuple[Recipe, ...]
    statistics: Statistics | None


class Output(NamedTuple):
    truth: Params
    edges: Array
    groups: tuple[Outcome, ...]
    """For each recipe, with an axis over its methods."""


@jit("program", hot=True)
def run(
    program: Program,
    choices: tuple[Choices, ...],
    values: Values,
    replicates: Array | np.ndarray,
    batches: ArrayLike,
) -> Output:
    """Results for the first `batches` rows of the indices `replicates`, [room, width].

    One call for many batches lets them share their working memory, which is slow to come by.
    """
    return _in_batches(functools.partial(_one, program, choices, values), replicates, batches)


class Supplied(NamedTuple):
    """A replicate that the host has drawn, under one method's model."""

    truth: Params
    objective: Objective
    items: Array | np.ndarray | None
    """Each slot's, if the study's own functions are to be given edges."""


@jit("program", hot=True)
def run_supplied(
    program: Program, choices: Choices, knobs: Knobs, replicates: Supplied, batches: ArrayLike
) -> Outcome:
    """The same for one method, and replicates with the leading axes [room, width]."""
    (recipe,) = program.recipes

    def one(replicate: Supplied) -> Outcome:
        truth, objective, items = replicate
        model = objective.typed(recipe.precision)
        model = model if model.score else model.replace(free=choices.solver.free)
        edges = None if items is None else _edges_of(model, items, len(truth.u))
        drawn = Drawn(truth, edges).under(dataclasses.replace(objective, model=model))  # type: ignore[arg-type]
        return _outcome(program, recipe, drawn, edges, knobs, choices)

    return _in_batches(one, replicates, batches)


def _edges_of(model: Composition, items: PyTree, n: int) -> Edges:
    """A model of ties becomes Efron's rule."""
    size = max(len(each.sides) for each in model.lineups)

    def joined(part: Callable[[Lineup], Array], fill: int = 0) -> Array:
        parts = [(part(each), size - len(each.sides)) for each in model.lineups]
        return jnp.hstack(
            [jnp.pad(a, ((0, more), (0, 0)), constant_values=fill) for a, more in parts]
        ).T

    sides = joined(lambda each: jnp.where(each.comparisons < 0, -1, each.sides), -1)
    tied = None
    if any(each.outcomes.groups for each in model.lineups):
        tied = joined(lambda each: each.outcomes.spans[0] < each.outcomes.places)
    ranked = joined(lambda each: each.outcomes.ranked).sum(1)
    items, x = jnp.where(sides < 0, -1, items[sides]), model.covariates[sides]
    ties = getattr(model.ties, "name", "efron")
    return Edges.from_padded(items, x, n, ranked=ranked, tied=tied, ties=ties)


def _in_batches(one: Callable[[PyTree], PyTree], replicates: PyTree, batches: ArrayLike) -> PyTree:
    batch = jax.jit(lambda row: over_leading_axis(one, jax.tree.map(lambda a: a[row], replicates)))
    room = len(jax.tree.leaves(replicates)[0])

    def add(row: Array, results: PyTree) -> PyTree:
        return jax.tree.map(lambda whole, part: whole.at[row].set(part), results, batch(row))

    if room == 1:
        return jax.tree.map(lambda each: each[None], batch(0))
    shapes = batch.eval_shape(batches)
    empty = jax.tree.map(lambda each: jnp.zeros((room, *each.shape), each.dtype), shapes)
    return jax.lax.fori_loop(jnp.zeros_like(batches), batches, add, empty)


def typical_covariates(truth: Truth, knobs: Knobs) -> Array:
    """[1024, d]: on these a score's starts are drawn, and its error is measured."""
    return truth.draw_covariates(jax.random.key(0), 1024, knobs).T.astype(float)


def _one(
    program: Program, choices: tuple[Choices, ...], values: Values, replicate: Array
) -> Output:
    precision = max(recipe.precision for recipe in program.recipes)
    truth, edges = draw(program.truth, program.shape, values, replicate, precision)

    def outcome(recipe: Recipe, choices: Choices) -> Outcome:
        own = seen(
            edges if recipe.function else edges.astype(jnp.dtype(recipe.precision)), choices.top
        )
        drawn = Drawn(truth, own).under(objective_on(recipe, choices, own))
        return _outcome(program, recipe, drawn, edges, values.knobs, choices)

    groups = tuple(
        jax.lax.map(functools.partial(outcome, recipe), group)
        for recipe, group in zip(program.recipes, choices, strict=True)
    )
    return Output(truth, (edges.buckets[0].stages > 0).sum(), groups)


def _outcome(
    program: Program, recipe: Recipe, drawn: Drawn, edges: PyTree, knobs: Knobs, choices: Choices
) -> Outcome:
    """`edges` are those that the statistics see."""
    estimates, solution, bias = fit(recipe, choices, drawn)
    errors = OrderedDict[str, ArrayLike]()  # JAX would sort the keys of a plain dict.
    own: Mapping[str, ArrayLike] = {}
    is_linear = program.truth.function is linear and choices.solver.score is linear
    if recipe.function is None and not is_linear:
        estimates = estimates._replace(v=None)
        errors |= _score_errors(program.truth, knobs, choices.solver, drawn, solution.params)
    if program.statistics is not None:
        replicate = Replicate(drawn.truth, solution.params, solution.log_likelihood, edges)
        own = program.statistics(replicate.under(drawn.objective))  # type: ignore[arg-type]
        if not isinstance(own, Mapping) or any(np.shape(each) != () for each in own.values()):
            raise InputError("statistics must return a dict with one number for each name.")
    own = OrderedDict((name, jnp.asarray(each, float)) for name, each in own.items())
    return Outcome(estimates, bias, errors, own, scales_of(solution.params))


def _score_errors(
    truth: Truth, knobs: Knobs, solver: Multistart, drawn: Drawn, estimate: Params
) -> dict[str, ArrayLike]:
    errors: dict[str, ArrayLike] = {}
    shapes = [jax.tree.map(jnp.shape, each.v) for each in (drawn.truth, estimate)]
    if same(truth.function, solver.score) and shapes[0] == shapes[1]:
        gaps = ravel_pytree(estimate.v)[0] - ravel_pytree(drawn.truth.v)[0]
        errors["v_error"] = jnp.abs(gaps).max(initial=0)
    x = typical_covariates(truth, knobs)
    fitted, true = (
        jax.vmap(f, (None, 0))(p.v, x).ravel()
        for f, p in ((solver.score, estimate), (truth.function, drawn.truth))
    )
    return errors | {"effect_error": jnp.std(fitted - true)}
