"""One description of how to fit, shared by single fits, batches, bootstraps and studies."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.compiling import over_leading_axis
from plusdc_jax.core.edges import Edges
from plusdc_jax.core.likelihood import PlainObjective, ScoreFunction, linear
from plusdc_jax.core.params import Params
from plusdc_jax.core.solution import Solution
from plusdc_jax.core.solver import solve
from plusdc_jax.core.status import Status

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Multistart:
    """A pytree: only the static fields select a compiled program."""

    starts: PyTree
    """Starting values of v, with one more leading axis."""
    ridge: ArrayLike = 0.0
    ridge_v: ArrayLike = 0.0
    free: ArrayLike | None = None
    tol: ArrayLike | None = None
    max_iterations: ArrayLike = 1000
    method: str = dataclasses.field(default="accelerated", metadata=_STATIC)
    score: ScoreFunction = dataclasses.field(default=linear, metadata=_STATIC)

    def replace(self, **changes: PyTree) -> "Multistart":
        return dataclasses.replace(self, **changes)

    def objective(self, edges: Edges, params: Params) -> PlainObjective:
        return PlainObjective(edges, params, self.score, self.ridge, self.ridge_v, self.free)

    def __call__(self, edges: Edges, u: Array, verify: bool = True) -> Solution:
        """Fit from `u` and from every start of v, and keep the best."""

        def attempt(v: PyTree) -> tuple[Solution, Array]:
            solution = self.solve(edges, Params(u, v), verify)
            objective = self.objective(edges, solution.params)
            return solution, solution.log_likelihood - objective.penalty(objective.start)

        solutions, values = _over_starts(attempt, self.starts, edges)
        # A start that is still drifting has not found a maximum, however high it stands.
        converged = solutions.status == Status.CONVERGED
        return _best(solutions, jnp.where(converged | ~converged.any(), values, -jnp.inf))

    def solve(self, edges: Edges, init: Params, verify: bool) -> Solution:
        return solve(
            edges,
            init,
            method=self.method,
            score=self.score,
            ridge=self.ridge,
            ridge_v=self.ridge_v,
            free=self.free,
            tol=self.tol,
            max_iterations=self.max_iterations,
            verify=verify,
        )


def _over_starts(attempt: Callable[[PyTree], PyTree], starts: PyTree, edges: Edges) -> PyTree:
    """Under `vmap`; but in turn for many tiles on a CPU, where waiting for the slowest is dear."""
    large = sum(len(bucket.items) for bucket in edges.buckets) > 1
    if large and len(jax.tree.leaves(starts)[0]) > 1 and jax.default_backend() == "cpu":
        return jax.lax.map(attempt, starts)
    return over_leading_axis(attempt, starts)


def _best(results: PyTree, values: Array) -> PyTree:
    index = jnp.argmax(jnp.where(jnp.isnan(values), -jnp.inf, values))
    return jax.tree.map(lambda leaf: leaf[index], results)
