"""One large fit, with its tiles spread over the cores or the devices.

One program keeps to one core. So here the host runs the accelerated solver's loop: each pass is a
program for each share of the tiles, and their sums go to a program that takes the next step.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from plusdc_jax.aliases import PyTree
from plusdc_jax.core import Edges, Params, Solution, Status, rowwise, steps
from plusdc_jax.core.compiling import jit, own_rules
from plusdc_jax.core.likelihood import PlainObjective, Point, Sums
from plusdc_jax.core.multistart import Multistart
from plusdc_jax.core.solvers.accelerated import PATIENCE, State, Sweeps, Totals, is_fresh
from plusdc_jax.core.steps import Curvature
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.packing import pack, shares_of
from plusdc_jax.estimation.existence import require_maximum
from plusdc_jax.estimation.options import Options
from plusdc_jax.runtime.parallel import Crew, settings, share_out

SHARE = 2**18
"""The fewest slots in a share. Less work than that hardly outlasts the call."""


class _Share(NamedTuple):
    solver: Multistart
    """Only the first share's has the ridges."""
    edges: Edges
    rows: rowwise.Rows = ()


class _Whole(NamedTuple):
    solver: Multistart
    edges: Edges
    """Any share, for its shapes."""
    totals: Totals


def suits(data: Comparisons, options: Options) -> bool:
    """The joint Newton steps, which follow the sweeps, are left to the other programs."""
    usual = options.score is None and options.method == "accelerated"
    several = jax.default_backend() == "cpu" or jax.local_device_count() > 1
    return usual and several and options.iterations <= PATIENCE and len(data.items) >= 4 * SHARE


def solve(data: Comparisons, options: Options, solver: Multistart, u: np.ndarray) -> Solution:
    """Raises `NoMLEError` if there is no maximum."""
    # Each share has sums for all items, which should be little beside its pass.
    count = max(1, min(share_out(0)[0], len(data.items) // max(SHARE, 4 * data.n_items)))
    with Crew(count) as crew, settings():
        if count > 1:
            with ThreadPoolExecutor(1) as checker:
                checked = checker.submit(require_maximum, data, options)
                packed = pack(data, halved=True, run=crew.map)
                checked.result()
        else:
            require_maximum(data, options)
            packed = pack(data, halved=True)
        unpenalised = solver.replace(ridge=0 * solver.ridge, ridge_v=0 * solver.ridge_v)
        shares = [
            jax.device_put(_Share(unpenalised if at else solver, edges), crew.devices[at])
            for at, edges in enumerate(shares_of(packed.edges, count))
        ]
        return _climb(crew, shares, Params(packed.padded(u), solver.starts[0]))


def _climb(crew: Crew, shares: list[_Share], start: Params) -> Solution:
    def each(program: Callable[..., PyTree], *given: PyTree) -> PyTree:
        """Stacked, and on the host."""
        given = jax.device_get(given)
        found = crew.map(lambda share: jax.device_get(program(share, *given)), shares)
        return jax.tree.map(lambda *parts: np.stack(parts), *found)

    def summed(stack: PyTree) -> PyTree:
        return jax.tree.map(lambda parts: parts.sum(0), stack)

    (wins, losses, spread), rows = each(_totals, start)
    totals = Totals(wins.sum(0), losses.sum(0), spread.max(0))
    shares = [
        share._replace(rows=jax.tree.map(lambda a, at=at: a[at], rows))
        for at, share in enumerate(shares)
    ]
    whole = _Whole(*shares[0][:2], jax.device_put(totals, crew.devices[0]))
    state, running, fresh = _first(whole, start), True, False
    while running:
        if not fresh:
            sampled = np.bool_(state.sweeps.item() < 0)
            hessian = summed(each(_hessian, state.point.params, sampled))
            curve = _curve(whole, start, hessian)
            state = state._replace(drift=jax.device_put(np.float64(0), crew.devices[0]))
        step, params, rough = _tried(whole, state, curve)
        sums, were_rough = each(_pass, params, rough)
        trial = Point(params, *summed(sums))
        state, going = _after(whole, state, curve, step, trial, were_rough.any(), sampled)
        running, fresh, log_likelihood = jax.device_get(going)
    status = Status.CONVERGED if state.done.item() else Status.MAX_ITERATIONS
    status = status if np.isfinite(log_likelihood) else Status.NOT_FINITE
    params = jax.tree.map(np.array, state.point.params)
    return Solution(params, np.int32(status), np.array(state.sweeps), log_likelihood)  # type: ignore[arg-type]


def _objective(holder: _Share | _Whole, params: Params) -> PlainObjective:
    return holder.solver.objective(holder.edges, params)


def _sweeps(whole: _Whole, params: Params) -> Sweeps:
    tol, limit = jnp.asarray(whole.solver.tol), jnp.asarray(whole.solver.max_iterations)
    return Sweeps(_objective(whole, params), whole.totals, tol, limit)


@jit()
@own_rules()
def _totals(share: _Share, start: Params) -> tuple[Totals, rowwise.Rows]:
    objective = _objective(share, start)
    totals = Totals(objective.wins(), objective.losses(), steps.covariate_spread(objective))
    return totals, rowwise.rows_of(objective)


@jit()
@own_rules()
def _hessian(share: _Share, params: Params, sampled: np.bool_) -> Array:
    return steps.hessian_in_v(_objective(share, params), params, sampled)


@jit()
@own_rules()
def _pass(share: _Share, params: Params, rough: Array) -> tuple[Sums, Array]:
    point, rough = rowwise.evaluate(_objective(share, params), share.rows, params, rough)
    return Sums(point.value, point.gradient), rough


@jit()
def _first(whole: _Whole, start: Params) -> State:
    return _sweeps(whole, start).first()


@jit()
@own_rules()
def _curve(whole: _Whole, start: Params, hessian: Array) -> Curvature:
    return steps.factored(_objective(whole, start), hessian, whole.totals.wins, whole.totals.spread)


@jit()
@own_rules()
def _tried(whole: _Whole, state: State, curve: Curvature) -> tuple[Params, Params, Array]:
    sweeps = _sweeps(whole, state.point.params)
    return sweeps.tried(state, curve, sweeps.extrapolated(state, curve))


@jit(spent=("state",))
@own_rules()
def _after(
    whole: _Whole,
    state: State,
    curve: Curvature,
    step: Params,
    trial: Point,
    rough: np.bool_,
    sampled: np.bool_,
) -> tuple[State, tuple[Array, Array, Array]]:
    """And whether to go on, whether the Hessian still serves, and the log-likelihood."""
    sweeps = _sweeps(whole, trial.params)
    state = sweeps.after(state, curve, step, trial, jnp.asarray(rough))
    log_likelihood = state.point.value + sweeps.objective.penalty(state.point.params)
    return state, (sweeps.running(state), is_fresh(state, sampled), log_likelihood)
