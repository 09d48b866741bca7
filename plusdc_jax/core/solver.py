"""`solve`: the estimates as a differentiable function of the data."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.core.assertions import assert_edges, assert_options
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.edges import Edges
from plusdc_jax.core.information import Covariance, information_product
from plusdc_jax.core.likelihood import PlainObjective, ScoreFunction, linear
from plusdc_jax.core.params import Params
from plusdc_jax.core.solution import Solution
from plusdc_jax.core.solvers.accelerated import accelerated
from plusdc_jax.core.solvers.alternating import alternating
from plusdc_jax.core.solvers.damped import damped
from plusdc_jax.core.solvers.saddles import Climb, leaving_saddles
from plusdc_jax.core.status import Status
from plusdc_jax.core.uniqueness import is_unique

METHODS = {"accelerated": accelerated, "am": alternating}


class _Inputs(NamedTuple):
    edges: Edges
    init: Params
    ridge: ArrayLike
    ridge_v: ArrayLike
    free: ArrayLike | None
    tol: ArrayLike | None
    max_iterations: ArrayLike

    def objective(self, score: ScoreFunction) -> PlainObjective:
        return PlainObjective(self.edges, self.init, score, self.ridge, self.ridge_v, self.free)


@jit("method", "score", "verify")
def solve(
    edges: Edges,
    init: Params | None = None,
    *,
    method: str = "accelerated",
    score: ScoreFunction = linear,
    ridge: ArrayLike = 0.0,
    ridge_v: ArrayLike = 0.0,
    free: ArrayLike | None = None,
    tol: ArrayLike | None = None,
    max_iterations: ArrayLike = 1000,
    verify: bool = True,
) -> Solution:
    """Maximise `log_likelihood - ridge/2 * |u|² - ridge_v/2 * |v|²` in one compiled loop.

    Works under `jit` and `vmap`. `grad` and `jvp` differentiate the estimates with respect to
    covariates, weights and ridges by the implicit function theorem, and give NaN unless the
    solver converged.

    Args:
        edges: the rankings.
        init: where to start; zero by default. A custom score needs it, for the structure of v.
        method: "accelerated", or "am" for the paper's Algorithm 1.
        score: `f(v, x)`, for the covariates `x` of one slot. The maximum is then a local one.
        ridge: the penalty on u.
        ridge_v: the penalty on v; one number, or one for each entry.
        free: which entries of v to estimate. The others keep their starting values.
        tol: for "accelerated", the estimated error that is left in any score (1e-7, or 1e-4 in
            float32); for "am", the last round's gain in log-likelihood a comparison (1e-10).
        max_iterations: the limit on sweeps, or on rounds of "am".
        verify: check that the maximum is unique. Turn it off only if you know that it is.

    >>> edges = Edges.from_padded([[0, 1], [0, 1], [0, 1], [1, 0]])
    >>> solution = solve(edges)
    >>> print(Status(int(solution.status)), f"{jnp.exp(2 * solution.params.u[0]):.3f}")
    converged 3.000
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    assert_edges(edges)
    assert_options(ridge=ridge, tol=tol, max_iterations=max_iterations)
    if init is None:
        if score is not linear:
            raise ValueError("a custom score needs init=Params(u, v), to give v its structure")
        init = Params(*(jnp.zeros(n, edges.dtype) for n in (edges.n_items, edges.n_covariates)))
    inputs = _Inputs(edges, Params(*init), ridge, ridge_v, free, tol, max_iterations)
    with jax.default_matmul_precision("highest"):
        return _solve(method, score, verify, inputs)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _solve(method: str, score: ScoreFunction, verify: bool, inputs: _Inputs) -> Solution:
    objective = inputs.objective(score)
    tol = inputs.tol
    if tol is None:
        tol = 1e-10 if method == "am" else 1e-7 if objective.dtype == jnp.float64 else 1e-4
    wins = objective.wins()
    winless = (objective.live & (wins + objective.ridge <= 0)).any()
    limit = jnp.where(winless, 0, jnp.asarray(inputs.max_iterations, jnp.int32))
    climb: Climb = METHODS[method]
    if not objective.is_linear:
        climb = leaving_saddles(damped if method == "accelerated" else climb)
    point, iterations, done = climb(objective, wins, jnp.asarray(tol, objective.dtype), limit)
    at_rest = done | (iterations < limit)
    unique = ~winless & (is_unique(objective, point) if verify else True)
    status = jnp.select(
        [~jnp.isfinite(point.value), winless | (at_rest & ~unique), ~done],
        [jnp.int32(each) for each in (Status.NOT_FINITE, Status.NO_MLE, Status.MAX_ITERATIONS)],
        jnp.int32(Status.CONVERGED),
    )
    params = Params(point.params.u, objective.unflatten(point.params.v))
    return Solution(params, status, iterations, point.value + objective.penalty(point.params))


@_solve.defjvp
def _solve_jvp(
    method: str, score: ScoreFunction, verify: bool, primals: tuple, tangents: tuple
) -> tuple[Solution, Solution]:
    """The gradient stays zero, so the estimates move by the covariance times its change."""
    (inputs,), (change,) = primals, tangents
    solution = _solve(method, score, verify, inputs)

    def objective_at(inputs: _Inputs) -> PlainObjective:
        # Only loops of a fixed length can be transposed.
        edges = inputs.edges.replace(filled=None)
        return inputs._replace(edges=edges, init=solution.params).objective(score)

    objective = objective_at(inputs)
    estimate = objective.start
    held = jax.jvp(lambda inputs: inputs.objective(score).start.v, (inputs,), (change,))[1]
    held = Params(jnp.zeros_like(estimate.u), jnp.where(objective.free, 0, held))

    def evaluate(inputs: _Inputs, params: Params) -> tuple[Params, Array]:
        objective = objective_at(inputs)
        point = objective.evaluate(params)
        return point.gradient, point.value + objective.penalty(params)

    push, gain = jax.jvp(evaluate, (inputs, estimate), (change, held))[1]
    covariance = Covariance(objective, estimate)
    # As one vector: JAX cannot transpose a solve in which only u's part or only v's varies.
    flat, unflatten = ravel_pytree(push)
    solved = lax.custom_linear_solve(
        lambda x: jnp.concatenate(information_product(objective, estimate, unflatten(x))),
        flat,
        lambda _, target: jnp.concatenate(covariance.times(unflatten(target))),
        symmetric=True,
    )
    shift = unflatten(solved)
    valid = jnp.where(solution.status == Status.CONVERGED, 1, jnp.nan).astype(objective.dtype)
    # The likelihood's own gradient balances that of the penalty.
    gain += jax.jvp(objective.penalty, (estimate,), (shift,))[1]
    no_change = jax.custom_derivatives.zero_from_primal(solution.status)
    moves = Params(valid * shift.u, objective.unflatten(valid * (shift.v + held.v)))
    return solution, Solution(moves, no_change, no_change, valid * gain)
