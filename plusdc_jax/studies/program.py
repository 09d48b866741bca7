"""The compiled program of a study: draw replicates and fit them without leaving the device."""

import dataclasses
import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.core import Params, linear
from plusdc_jax.core.compiling import jit, over_leading_axis
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.frozen import same
from plusdc_jax.studies.drawing import Shape, Values, draw
from plusdc_jax.studies.fitting import Choices, Recipe, fit
from plusdc_jax.studies.measures import Outcome
from plusdc_jax.studies.replicate import Drawn, Replicate, Statistics
from plusdc_jax.studies.truth import Knobs, Truth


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
    one = functools.partial(_one, program, choices, values)
    batch = jax.jit(functools.partial(over_leading_axis, one))

    def add(row: Array, results: Output) -> Output:
        return jax.tree.map(
            lambda whole, part: whole.at[row].set(part), results, batch(replicates[row])
        )

    if len(replicates) == 1:
        return jax.tree.map(lambda each: each[None], batch(replicates[0]))
    shapes = batch.eval_shape(replicates[0])
    empty = jax.tree.map(lambda each: jnp.zeros((len(replicates), *each.shape), each.dtype), shapes)
    return jax.lax.fori_loop(0, batches, add, empty)


def typical_covariates(truth: Truth, knobs: Knobs) -> Array:
    """[1024, d]: on these a score's starts are drawn, and its error is measured."""
    return truth.draw_covariates(jax.random.key(0), 1024, knobs).T.astype(float)


def _one(
    program: Program, choices: tuple[Choices, ...], values: Values, replicate: Array
) -> Output:
    precision = max(recipe.precision for recipe in program.recipes)
    drawn = Drawn(*draw(program.truth, program.shape, values, replicate, precision))
    groups = tuple(
        jax.lax.map(functools.partial(_outcome, program, recipe, drawn, values.knobs), group)
        for recipe, group in zip(program.recipes, choices, strict=True)
    )
    return Output(drawn.truth, (drawn.edges.buckets[0].stages > 0).sum(), groups)


def _outcome(
    program: Program, recipe: Recipe, drawn: Drawn, knobs: Knobs, choices: Choices
) -> Outcome:
    estimates, solution, bias = fit(recipe, choices, drawn)
    errors = OrderedDict[str, ArrayLike]()  # JAX would sort the keys of a plain dict.
    own: Mapping[str, ArrayLike] = {}
    is_linear = program.truth.function is linear and choices.estimator.score is linear
    if recipe.function is None and not is_linear:
        estimates = estimates._replace(v=None)
        errors |= _score_errors(program.truth, knobs, choices.estimator, drawn, solution.params)
    if program.statistics is not None:
        replicate = Replicate(drawn.truth, solution.params, solution.log_likelihood, drawn.edges)
        own = program.statistics(replicate)
        if not isinstance(own, Mapping) or any(np.shape(each) != () for each in own.values()):
            raise InputError("statistics must return a dict with one number for each name.")
    own = OrderedDict((name, jnp.asarray(each, float)) for name, each in own.items())
    return Outcome(estimates, bias, errors, own)


def _score_errors(
    truth: Truth, knobs: Knobs, estimator: Estimator, drawn: Drawn, estimate: Params
) -> dict[str, ArrayLike]:
    errors: dict[str, ArrayLike] = {}
    shapes = [jax.tree.map(jnp.shape, each.v) for each in (drawn.truth, estimate)]
    if same(truth.function, estimator.score) and shapes[0] == shapes[1]:
        gaps = ravel_pytree(estimate.v)[0] - ravel_pytree(drawn.truth.v)[0]
        errors["v_error"] = jnp.abs(gaps).max(initial=0)
    x = typical_covariates(truth, knobs)
    fitted, true = (
        jax.vmap(f, (None, 0))(p.v, x).ravel()
        for f, p in ((estimator.score, estimate), (truth.function, drawn.truth))
    )
    return errors | {"effect_error": jnp.std(fitted - true)}
