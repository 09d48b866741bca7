"""The compiled route: the JAX engine on packed tiles."""

import functools
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array

from plusdc_jax.core import Edges, Params, Solution, sample
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.packing import Packed, pack
from plusdc_jax.estimation.estimators import estimator_for
from plusdc_jax.estimation.existence import require_maximum
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.routes import Found, Variant
from plusdc_jax.runtime.parallel import map_batched, settings

_Shared = tuple[Estimator, Edges, Params]


class Compiled:
    def __init__(self, data: Comparisons, options: Options) -> None:
        self.data, self.options = data, options

    @functools.cached_property
    def packed(self) -> Packed:
        return pack(self.data)

    def solve(self, start: Params) -> Found:
        require_maximum(self.data, self.options)
        estimator, edges, params = self._inputs(start)
        with settings():
            return self._found(jax.tree.map(np.array, _estimate(estimator, edges, params.u)))

    def solve_many(
        self, start: Params, variant: Callable[[int], Variant], count: int, verify: bool
    ) -> Found:
        def member(at: int) -> tuple[tuple[np.ndarray, ...] | None, np.ndarray | None]:
            weights, free = variant(at)
            return None if weights is None else self.packed.tiled(weights), free

        function = _verified if verify else _vary
        return self._found(map_batched(function, self._inputs(start), member, count))

    def solve_redrawn(self, truth: Params, seed: int, count: int) -> Found:
        """Fits to new outcomes of the same comparisons, drawn from `truth` and started there."""

        def seeds(at: int) -> np.ndarray:
            return np.array([seed, at], np.uint32)

        return self._found(map_batched(_on_new_outcomes, self._inputs(truth), seeds, count))

    def rates(self, estimate: Params, function: Callable[[Params], Array]) -> np.ndarray:
        """The derivative of a function of the estimates in each comparison's weight."""
        with settings():
            slope = jax.device_get(jax.grad(function)(estimate))
            slope = slope._replace(u=self.packed.padded(slope.u))
            rates = jax.device_get(_by_weight(*self._inputs(estimate), slope))
        return self.packed.by_comparison(rates)

    def _inputs(self, start: Params) -> _Shared:
        drawn = self.options.score is not None and start.v is None
        x = (self.data.spelled_out() if drawn else self.data).covariates
        with settings():
            estimator = estimator_for(self.options, x, start.v)
        return estimator, self.packed.edges, Params(self.packed.padded(start.u), start.v)

    def _found(self, solution: Solution) -> Found:
        (u, v), *others = solution
        return Found(Params(u[..., : self.data.n_items], v), *map(np.asarray, others))


@jit()
def _estimate(estimator: Estimator, edges: Edges, u: Array) -> Solution:
    return estimator(edges, u, verify=False)


def _vary(
    shared: _Shared, member: tuple[tuple[Array, ...] | None, Array | None], verify: bool = False
) -> Solution:
    (estimator, edges, start), (weights, free) = shared, member
    if free is not None:
        estimator = estimator.replace(free=free, starts=estimator.starts * free)
    return estimator(edges if weights is None else edges.with_weights(weights), start.u, verify)


_verified = functools.partial(_vary, verify=True)


def _on_new_outcomes(shared: _Shared, seeds: Array) -> Solution:
    estimator, edges, params = shared
    key = jax.random.fold_in(jax.random.key(seeds[0]), seeds[1])
    return estimator(sample(key, params, edges, estimator.score), params.u)


@jit()
def _by_weight(estimator: Estimator, edges: Edges, params: Params, slope: Params) -> list[Array]:
    def estimates(weights: list[Array]) -> Params:
        return estimator.solve(edges.with_weights(weights), params, verify=False).params

    return jax.vjp(estimates, [each.weights for each in edges.buckets])[1](slope)[0]
