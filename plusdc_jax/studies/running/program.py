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
from plusdc_jax.core.parts.scores import Flat
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.frozen import same
from plusdc_jax.studies.drawing.cells import Shape, Values, draw
from plusdc_jax.studies.drawing.fresh import fresh_covariates, some_lineups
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
    is_bent: bool = False


class Output(NamedTuple):
    truth: Params
    edges: Array
    groups: tuple[Outcome, ...]
    """For each recipe, with an axis over its methods."""
    lineups: Array | None = None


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
    return Output(
        truth,
        (edges.buckets[0].stages > 0).sum(),
        groups,
        some_lineups(edges) if program.is_bent else None,
    )


def _outcome(
    program: Program, recipe: Recipe, drawn: Drawn, edges: PyTree, knobs: Knobs, choices: Choices
) -> Outcome:
    """`edges` are those that the statistics see."""
    estimates, solution, bias = fit(recipe, choices, drawn)
    errors = OrderedDict[str, ArrayLike]()  # JAX would sort the keys of a plain dict.
    own: Mapping[str, ArrayLike] = {}
    effects, solver = None, choices.solver
    if recipe.function is None and solver.score is not linear:
        errors |= _v_error(program.truth, solver, drawn, solution.params)
        x = fresh_covariates(program.truth, knobs)[:, np.flatnonzero(recipe.kept)]
        if getattr(solver.score, "takes_item", False):
            x = jnp.c_[x, jnp.arange(len(x)) % (drawn.objective.positions.u >= 0).sum().clip(1)]  # type: ignore[union-attr]
        score = Flat.of(solver.score, solution.params.v)
        effects = score.rows(score.flatten(solution.params.v).astype(x.dtype), x)
    if program.statistics is not None:
        replicate = Replicate(drawn.truth, solution.params, solution.log_likelihood, edges)
        own = program.statistics(replicate.under(drawn.objective))  # type: ignore[arg-type]
        if not isinstance(own, Mapping) or any(np.shape(each) != () for each in own.values()):
            raise InputError("statistics must return a dict with one number for each name.")
    own = OrderedDict((name, jnp.asarray(each, float)) for name, each in own.items())
    return Outcome(estimates, bias, errors, own, scales_of(solution.params), effects)


def _v_error(truth: Truth, solver: Multistart, drawn: Drawn, estimate: Params) -> dict[str, Array]:
    """If the fitted score is the true function."""
    shapes = [jax.tree.map(jnp.shape, each.v) for each in (drawn.truth, estimate)]
    if not (callable(truth.score) and same(truth.score, solver.score) and shapes[0] == shapes[1]):
        return {}
    gaps = ravel_pytree(estimate.v)[0] - ravel_pytree(drawn.truth.v)[0]
    return {"v_error": jnp.abs(gaps).max(initial=0)}
