"""The compiled program of a study: draw, fit and score replicates without leaving the device."""

import dataclasses
import functools
from collections import OrderedDict
from collections.abc import Mapping
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.core import Edges, Params, Solution, Status, linear
from plusdc_jax.core.bias import bias_of_v
from plusdc_jax.core.compiling import jit, over_leading_axis
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.core.information import Covariance
from plusdc_jax.errors import InputError, listed
from plusdc_jax.studies.drawing import Shape, Values, draw
from plusdc_jax.studies.replicate import Replicate, Statistics
from plusdc_jax.studies.truth import Truth

FACTS = ("design", "n", "replicate", "status", "edges", "iterations")
"""The columns of a study's table that are not measures of the estimate."""


@dataclasses.dataclass(frozen=True)
class Program:
    truth: Truth
    shape: Shape
    precision: str
    level: float | None
    """Of the intervals, if there is to be inference."""
    statistics: Statistics | None


@jit("program", hot=True)
def run(
    program: Program,
    estimator: Estimator,
    values: Values,
    replicates: Array | np.ndarray,
    batches: ArrayLike,
) -> Mapping[str, Array]:
    """Results for the first `batches` rows of the indices `replicates`, [room, width].

    One call for many batches lets them share their working memory, which is slow to come by.
    """
    one = functools.partial(_one, program, estimator, values)
    batch = jax.jit(functools.partial(over_leading_axis, one))

    def add(row: Array, results: Mapping[str, Array]) -> Mapping[str, Array]:
        return jax.tree.map(
            lambda whole, part: whole.at[row].set(part), results, batch(replicates[row])
        )

    if len(replicates) == 1:
        return jax.tree.map(lambda each: each[None], batch(replicates[0]))
    shapes = batch.eval_shape(replicates[0])
    empty = jax.tree.map(lambda each: jnp.zeros((len(replicates), *each.shape), each.dtype), shapes)
    return jax.lax.fori_loop(0, batches, add, empty)


def typical_covariates(truth: Truth) -> Array:
    """[1024, d]: on these a score's starts are drawn, and its error is measured."""
    return truth.draw_covariates(jax.random.key(0), 1024).T.astype(float)


def _one(
    program: Program, estimator: Estimator, values: Values, replicate: Array
) -> Mapping[str, Array]:
    truth, edges = draw(program.truth, program.shape, values, replicate, program.precision)
    solution = estimator(edges, jnp.zeros(edges.n_items, program.precision))
    measures = _errors(program, estimator, truth, solution.params)
    if program.level is not None:
        measures |= _inference(estimator, edges, truth, solution, program.level)
    if program.statistics is not None:
        own = program.statistics(Replicate(truth, solution.params, solution.log_likelihood, edges))
        if not isinstance(own, Mapping) or any(np.shape(each) != () for each in own.values()):
            raise InputError("statistics must return a dict with one number for each name.")
        if taken := own.keys() & {*FACTS, *measures}:
            raise InputError(
                f"statistics returns {listed(taken)}, which a study records itself. Choose "
                "another name."
            )
        measures |= own
    converged = solution.status == Status.CONVERGED
    return OrderedDict(  # JAX would sort the keys of a plain dict.
        status=solution.status,
        edges=(edges.buckets[0].stages > 0).sum(),
        iterations=solution.iterations,
        **{
            name: jnp.where(converged, jnp.asarray(each, float), jnp.nan)
            for name, each in measures.items()
        },
    )


def _errors(
    program: Program, estimator: Estimator, truth: Params, estimate: Params
) -> dict[str, ArrayLike]:
    function = program.truth.function
    errors: dict[str, ArrayLike] = {
        "u_error": jnp.abs(estimate.u - truth.u).max(),
        "v_error": jnp.nan,
    }
    same_shapes = (
        jax.tree.map(jnp.shape, truth.v) == jax.tree.map(jnp.shape, estimate.v)
        if function is estimator.score
        else False
    )
    if same_shapes:
        errors["v_error"] = jnp.abs(ravel_pytree(estimate.v)[0] - ravel_pytree(truth.v)[0]).max(
            initial=0
        )
    if function is linear and estimator.score is linear:
        return errors | _by_coefficient(estimate=estimate.v, bias=estimate.v - truth.v)
    x = typical_covariates(program.truth)
    fitted, true = (
        jax.vmap(f, (None, 0))(p.v, x).ravel()
        for f, p in ((estimator.score, estimate), (function, truth))
    )
    return errors | {"effect_error": jnp.std(fitted - true)}


def _inference(
    estimator: Estimator, edges: Edges, truth: Params, solution: Solution, level: float
) -> dict[str, ArrayLike]:
    # Where there is no maximum, the solves would run to their limit for nothing.
    params = jax.tree.map(
        lambda leaf: jnp.where(solution.status == Status.CONVERGED, leaf, jnp.nan), solution.params
    )
    objective = estimator.objective(edges, params)
    columns = Covariance(objective, params).columns_of_v()
    errors = jnp.sqrt(jnp.diag(columns.v))
    plain = params.v - truth.v
    corrected = plain - bias_of_v(objective, params, columns)

    def covers(deviation: Array) -> Array:
        margin = NormalDist().inv_cdf((1 + level) / 2) * errors - jnp.abs(deviation)
        return jnp.heaviside(margin, 1)

    return _by_coefficient(
        std_error=errors,
        covered=covers(plain),
        corrected_bias=corrected,
        corrected_covered=covers(corrected),
    )


def _by_coefficient(**measures: Array) -> dict[str, ArrayLike]:
    return {
        f"v{k + 1}_{name}": values[k]
        for name, values in measures.items()
        for k in range(len(values))
    }
