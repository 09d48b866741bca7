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
from plusdc_jax.core.edges import Tile
from plusdc_jax.core.multistart import Multistart
from plusdc_jax.core.parts.effects import Lineup
from plusdc_jax.core.parts.scores import Flat
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.frozen import same
from plusdc_jax.studies.drawing.cells import Shape, Values, blank, draw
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
    well_linked: bool = False
    """Whether to leave out the solver's steps for weakly linked data."""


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
    one, (room, width) = functools.partial(_one, program, choices, values), replicates.shape
    if room == 1 or program.shape.merged:
        return _in_batches(lambda replicate, _: (one(replicate)[0], None), replicates, batches)
    # Each replicate is drawn over the one before, so that spare tiles are written only once.
    tiles = blank(program.truth, program.shape, _precision(program))
    tiles = jax.tree.map(lambda a: jnp.broadcast_to(a, (width, *a.shape)), tiles)
    return _in_batches(one, replicates, batches, tiles)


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

    def one(replicate: Supplied, _: None) -> tuple[Outcome, None]:
        truth, objective, items = replicate
        model = objective.typed(recipe.precision)
        model = model if model.score else model.replace(free=choices.solver.free)
        edges = None if items is None else _edges_of(model, items, len(truth.u))
        drawn = Drawn(truth, edges).under(dataclasses.replace(objective, model=model))  # type: ignore[arg-type]
        return _outcome(program, recipe, drawn, edges, knobs, choices), None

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


def _in_batches(
    one: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]],
    replicates: PyTree,
    batches: ArrayLike,
    scratch: PyTree = None,
) -> PyTree:
    """`one` takes a replicate and some scratch, and gives its results and the next scratch."""

    @jax.jit
    def batch(row: ArrayLike, scratch: PyTree) -> tuple[PyTree, PyTree]:
        own = jax.tree.map(lambda a: a[row], replicates)
        return over_leading_axis(lambda given: one(*given), (own, scratch))

    def add(row: Array, state: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        found, scratch = batch(row, state[1])
        return jax.tree.map(lambda whole, part: whole.at[row].set(part), state[0], found), scratch

    if (room := len(jax.tree.leaves(replicates)[0])) == 1:
        return jax.tree.map(lambda each: each[None], batch(0, scratch)[0])
    shapes = batch.eval_shape(batches, scratch)[0]
    empty = jax.tree.map(lambda each: jnp.zeros((room, *each.shape), each.dtype), shapes)
    return jax.lax.fori_loop(jnp.zeros_like(batches), batches, add, (empty, scratch))[0]


def _precision(program: Program) -> str:
    return max(recipe.precision for recipe in program.recipes)


def _one(
    program: Program,
    choices: tuple[Choices, ...],
    values: Values,
    replicate: Array,
    into: Tile | None = None,
) -> tuple[Output, Tile]:
    precision = _precision(program)
    truth, narrow = draw(program.truth, program.shape, values, replicate, precision, into)
    edges = narrow.astype(narrow.dtype) if program.shape.by_rows else narrow

    def outcome(recipe: Recipe, choices: Choices) -> Outcome:
        own = seen(
            edges if recipe.function else edges.astype(jnp.dtype(recipe.precision)), choices.top
        )
        objective = objective_on(recipe, choices, own)
        if recipe.precision == precision and not (recipe.function or recipe.breaking):
            # The solver widens covariates as it reads them.
            own = seen(narrow, choices.top).replace(well_linked=program.well_linked)
        drawn = Drawn(truth, own).under(objective)
        return _outcome(program, recipe, drawn, edges, values.knobs, choices)

    groups = tuple(
        jax.lax.map(functools.partial(outcome, recipe), group)
        for recipe, group in zip(program.recipes, choices, strict=True)
    )
    lineups = some_lineups(edges) if program.is_bent else None
    return Output(truth, (edges.buckets[0].stages > 0).sum(), groups, lineups), narrow.buckets[0]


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
