"""The compiled route: the JAX engine on packed tiles."""

import functools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.core import Edges, Params, Solution, Status, sample
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.multistart import Multistart
from plusdc_jax.core.uniqueness import is_unique
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.packing import Packed, pack
from plusdc_jax.estimation.existence import require_maximum
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.routes import spread
from plusdc_jax.estimation.routes.interface import Found, Variant
from plusdc_jax.estimation.score_setup import multistart_for
from plusdc_jax.runtime.parallel import map_batched, settings

_Shared = tuple[Multistart, Edges, Params]
_Member = tuple[tuple[ArrayLike, ...] | None, dict[str, ArrayLike]]
"""New weights, and changes to the solver."""

_TOLERANCES = {"accelerated": 1e-7, "am": 1e-10}
_FEW = 32
"""Up to this many fits of small data do not repay a program that is compiled for speed."""


class Compiled:
    def __init__(self, data: Comparisons, options: Options) -> None:
        self.data, self.options = data, options

    @functools.cached_property
    def packed(self) -> Packed:
        return pack(self.data, linear=self.options.score is None)

    def solve(self, start: Params) -> Found:
        if spread.suits(self.data, self.options):
            return self._found(spread.solve(self.data, self.options, self._solver(start), start.u))
        require_maximum(self.data, self.options)
        solver, edges, params = self._inputs(start)
        with settings():
            solution = _once(solver, edges, params.u, verify=False)
            return self._found(jax.tree.map(np.array, solution))

    def solve_many(
        self, start: Params, variant: Callable[[int], Variant], count: int, verify: bool
    ) -> Found:
        inputs = self._inputs(start)

        def member(at: int) -> _Member:
            weights, free = variant(at)
            changes = {} if free is None else {"free": free, "starts": inputs[0].starts * free}
            return None if weights is None else self.packed.tiled(weights), changes

        def alone(shared: _Shared, member: _Member) -> Solution:
            solver, edges, u = _varied(shared, member)
            # Among several starts, the check has a say in what is returned.
            apart = len(jax.tree.leaves(solver.starts)[0]) == 1
            program = _often if count > _FEW else _once
            solution = program(solver, edges, u, verify=verify and not apart)
            if verify and apart:
                solution = solution._replace(status=_checked_status(solver, edges, solution))
            return solution

        function = _verified if verify else _vary
        return self._found(map_batched(function, inputs, member, count, alone=alone))

    def solve_redrawn(self, truth: Params, seed: int, count: int) -> Found:
        """Fits to new outcomes of the same comparisons, drawn from `truth` and started there."""

        def seeds(at: int) -> np.ndarray:
            return np.array([seed, at], np.uint32)

        return self._found(map_batched(_on_new_outcomes, self._inputs(truth), seeds, count))

    def redrawn(self, truth: Params, seed: int, count: int) -> Iterator[Comparisons]:
        """The very outcomes that `solve_redrawn` fits, for another route."""
        shared = self._inputs(truth)
        for at in range(count):
            with settings():
                items = jax.device_get(_new_items(shared, np.array([seed, at], np.uint32)))
            yield self.data.reordered(self.packed.reordered(items), rows=None)

    def _inputs(self, start: Params) -> _Shared:
        return self._solver(start), self.packed.edges, Params(self.packed.padded(start.u), start.v)

    def _solver(self, start: Params) -> Multistart:
        drawn = self.options.score is not None and start.v is None
        x = (self.data.spelled_out() if drawn else self.data).covariates
        with settings():
            solver = multistart_for(self.options, x, start.v)
        # The defaults are spelled out, since a None in place of a value is another program.
        if solver.free is None:
            solver = solver.replace(free=np.ones(x.shape[1], bool))
        if solver.tol is None:
            solver = solver.replace(tol=np.float64(_TOLERANCES[self.options.method]))
        return solver

    def _found(self, solution: Solution) -> Found:
        (u, v), *others = solution
        return Found(Params(u[..., : self.data.n_items], v), *map(np.asarray, others))


def _estimate(solver: Multistart, edges: Edges, u: Array, verify: bool) -> Solution:
    return solver(edges, u, verify)


# The one solver of fits, resamples, subsets and folds. Only for small data are these two programs.
_once, _often = jit("verify")(_estimate), jit("verify", hot=True)(_estimate)


@jit()
def _checked_status(solver: Multistart, edges: Edges, solution: Solution) -> Array:
    """The status that the solver would have given with `verify`."""
    objective = solver.objective(edges, solution.params)
    with jax.default_matmul_precision("highest"):
        unique = is_unique(objective, objective.evaluate(objective.start))
    status = solution.status
    gave_up = (status == Status.MAX_ITERATIONS) & (solution.iterations < solver.max_iterations)
    at_rest = (status == Status.CONVERGED) | gave_up
    return jnp.where(at_rest & ~unique, jnp.int32(Status.NO_MLE), status)


def _varied(shared: _Shared, member: _Member) -> tuple[Multistart, Edges, Array]:
    (solver, edges, start), (weights, changes) = shared, member
    edges = edges if weights is None else edges.with_weights(weights)
    return solver.replace(**changes), edges, start.u


def _vary(shared: _Shared, member: _Member, verify: bool = False) -> Solution:
    return _estimate(*_varied(shared, member), verify)


_verified = functools.partial(_vary, verify=True)


def _new_outcomes(shared: _Shared, seeds: ArrayLike) -> Edges:
    (solver, edges, params), (seed, replicate) = shared, jnp.asarray(seeds)
    return sample(jax.random.fold_in(jax.random.key(seed), replicate), params, edges, solver.score)


@jit()
def _new_items(shared: _Shared, seeds: ArrayLike) -> list[Array]:
    return [bucket.items for bucket in _new_outcomes(shared, seeds).buckets]


def _on_new_outcomes(shared: _Shared, seeds: Array) -> Solution:
    solver, _, params = shared
    return solver(_new_outcomes(shared, seeds), params.u)
