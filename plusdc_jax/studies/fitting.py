"""Methods on the device. Those that differ only in values share one compiled solver."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.core import Edges, Params, Solution, Status, variances
from plusdc_jax.core.bias import bias_of_v
from plusdc_jax.core.breaking import broken, broken_slopes
from plusdc_jax.core.edges import Tile
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.core.information import Covariance
from plusdc_jax.core.ranking import ranking_terms
from plusdc_jax.studies.drawing import DENSE_ITEMS
from plusdc_jax.studies.replicate import Drawn, Estimates, checked, widened


@dataclasses.dataclass(frozen=True)
class Recipe:
    """What the compiled code of a group of methods fixes."""

    precision: str
    breaking: str | None
    errors: bool = False
    sandwich: bool = False
    bias: bool = False
    """These three: whether any method of the group needs them."""
    function: Callable[[Drawn], object] | None = None
    kept: tuple[bool, ...] = ()
    """The covariates that a function is given."""


class Choices(NamedTuple):
    """The values that set a method apart from the others of its group."""

    estimator: Estimator
    top: ArrayLike
    robust: ArrayLike
    bias: ArrayLike


class Fitted(NamedTuple):
    estimates: Estimates
    solution: Solution
    bias: Array | None = None
    """The estimated bias of v, which `estimates` still has."""


def fit(recipe: Recipe, choices: Choices, drawn: Drawn) -> Fitted:
    if recipe.function is not None:
        edges = seen(drawn.edges, choices.top, recipe.breaking, recipe.kept)
        found = recipe.function(Drawn(drawn.truth, edges))
        found = widened(checked(found, edges.n_items, edges.n_covariates), recipe.kept)
        found = jax.tree.map(jnp.asarray, found._replace(status=jnp.int32(found.status)))
        unknown = jnp.full((), jnp.nan)
        return Fitted(found, Solution(Params(*found[:2]), found.status, found.iterations, unknown))
    whole = seen(drawn.edges.astype(jnp.dtype(recipe.precision)), choices.top)
    edges = broken(whole, recipe.breaking) if recipe.breaking else whole
    solution = choices.estimator(edges, jnp.zeros(edges.n_items, recipe.precision))
    found = Estimates(*solution.params, status=solution.status, iterations=solution.iterations)
    if not recipe.errors:
        return Fitted(found, solution)
    # Where there is no maximum, the solves would run to their limit for nothing.
    converged = solution.status == Status.CONVERGED
    params = jax.tree.map(lambda leaf: jnp.where(converged, leaf, jnp.nan), solution.params)
    with jax.default_matmul_precision("highest"):
        of_u, of_v, bias = _inference(recipe, choices, whole, edges, params)
    of_u, of_v = jax.tree.map(jnp.sqrt, (of_u, of_v))
    return Fitted(found._replace(u_std_error=of_u, v_std_error=of_v), solution, bias)


def seen(
    edges: Edges, top: ArrayLike, breaking: str | None = None, kept: tuple[bool, ...] | None = None
) -> Edges:
    """The part of the data that a method uses."""
    (bucket,) = edges.buckets
    bucket = bucket.replace(stages=jnp.minimum(bucket.stages, top))
    if kept is not None:
        bucket = bucket.replace(covariates=bucket.covariates[:, np.flatnonzero(kept)])
    edges = edges.replace(buckets=(bucket,))
    return broken(edges, breaking) if breaking else edges


def _inference(
    recipe: Recipe, choices: Choices, whole: Edges, edges: Edges, params: Params
) -> tuple[Array | None, Array, Array | None]:
    """The variances of u, unless there are too many items, and of v; and the bias of v."""

    def slopes(scores: Array, tile: Tile) -> Array:
        if recipe.breaking:
            return broken_slopes(scores, tile, recipe.breaking)
        return ranking_terms(scores, tile, whole.ties).slopes

    objective, n = choices.estimator.objective(whole, params), whole.n_items
    given = (objective, params, slopes)
    if n <= DENSE_ITEMS:
        inverse = variances.inverse_information(*given)
        columns, spread = Params(inverse[n:, :n], inverse[n:, n:]), jnp.diag(inverse)
        sandwich = functools.partial(variances.sandwich, *given, inverse)
    else:
        columns = Covariance(choices.estimator.objective(edges, params), params).columns_of_v()
        spread = jnp.diag(columns.v)
        sandwich = functools.partial(variances.sandwich_of_v, *given, columns)
    if recipe.sandwich:
        spread = lax.cond(choices.robust, sandwich, functools.partial(jnp.asarray, spread))
    bias = None
    if recipe.bias:
        bias = lax.cond(
            choices.bias, lambda: bias_of_v(objective, params, columns), lambda: 0 * params.v
        )
    return (spread[:n], spread[n:], bias) if n <= DENSE_ITEMS else (None, spread, bias)
