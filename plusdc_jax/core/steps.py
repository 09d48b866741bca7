"""The MM step in u and the Newton step in v, which every solver is built from."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.edges import Tile, fold_sample, row_at, slab, tiles_in_use
from plusdc_jax.core.likelihood import PlainObjective, Point, Sums
from plusdc_jax.core.params import Params

SHRINK = 0.3
"""What backtracking multiplies a rejected step by."""


class Curvature(NamedTuple):
    """The Hessian in v, ready for Newton steps."""

    root: Float[Array, "p p"]
    """`root @ root.T` inverts the negative Hessian, once that is made positive definite."""
    units: Float[Array, " p"]
    """How far a unit of each parameter moves a score."""


def mm_step(objective: PlainObjective, wins: Array, point: Point) -> Float[Array, " n"]:
    """The change in u that maximises the minoriser: log(wins / expected wins).

    A ridge enters both counts so that the step still has the sign of the gradient.
    """
    u, slope = point.params.u, point.gradient.u
    won = wins + objective.ridge * (1 + jnp.maximum(-u, 0))
    shortfall = slope / jnp.where(won > 0, won, 1)
    return -jnp.log1p(-jnp.minimum(shortfall, 1 - jnp.finfo(u.dtype).eps))


def two_sided_step(
    objective: PlainObjective, wins: Array, losses: Array, point: Point
) -> Float[Array, " n"]:
    """The MM step, less log(losses / expected losses).

    Alone, the MM step falls short for an item that mostly wins, by the share of its stages that
    it loses. Its mirror image makes that up, at the price of a sure climb.
    """
    mirrored = Point(scaled(point.params, -1), point.value, scaled(point.gradient, -1))
    return mm_step(objective, wins, point) - mm_step(objective, losses, mirrored)


def hessian_in_v(
    objective: PlainObjective, params: Params, rough: ArrayLike = False
) -> Float[Array, "p p"]:
    """The objective's Hessian in v, by forward-mode autodiff of its gradient.

    A `rough` one comes from a sample of the data.
    """
    if not params.v.size:
        return jnp.zeros((0, 0), objective.dtype)

    def add(total: Array, tile: Tile) -> Array:
        def gradient(v: Array) -> Array:
            nothing = Sums(jnp.zeros((), v.dtype), scaled(params, 0))
            return objective.add_tile(Params(params.u, v), nothing, tile).gradient.v

        return total + jax.jacfwd(gradient)(params.v)

    penalty = jnp.diag(objective.ridge_v + objective.damping)
    return fold_sample(add, -penalty, objective.edges, rough)


def covariate_spread(objective: PlainObjective) -> Float[Array, " p"]:
    """For a linear score, each covariate's largest difference from an edge's first slot."""
    spread, edges = jnp.zeros_like(objective.start.v), objective.edges
    if not objective.is_linear:
        return spread
    for bucket, count in zip(edges.buckets, tiles_in_use(edges), strict=True):
        # Edge by edge and row by row, since XLA makes scalar code of a reduction.
        def widen(index: Array, largest: Array, bucket: Tile = bucket) -> Array:
            size, counts = bucket.covariates.shape[2], (row_at(bucket.weights, index) > 0)[None]
            first = slab(bucket.covariates, index, 0) if size > 1 else 0  # Pairs hold a difference.

            def in_row(place: Array, largest: Array) -> Array:
                gaps = jnp.abs(slab(bucket.covariates, index, place) - first)
                return jnp.where(counts & (gaps > largest), gaps, largest)

            return lax.fori_loop(int(size > 1), size, in_row, largest)

        largest = lax.fori_loop(0, count, widen, jnp.zeros_like(bucket.covariates[0, :, 0]))
        spread = jnp.maximum(spread, largest.max(1).astype(spread.dtype))
    return spread


def curvature(
    objective: PlainObjective, params: Params, wins: Array, spread: Array, rough: ArrayLike = False
) -> Curvature:
    return factored(objective, hessian_in_v(objective, params, rough), wins, spread)


def factored(objective: PlainObjective, hessian: Array, wins: Array, spread: Array) -> Curvature:
    """Factor the Hessian in v in a way that no change of units affects.

    Eigenvalues are taken by their size and kept off zero, so the step climbs where the
    objective is flat or not concave too.
    """
    if not hessian.size:
        return Curvature(jnp.zeros((0, 0), objective.dtype), spread)
    eps = jnp.finfo(objective.dtype).eps
    free = objective.free
    information = jnp.where(free[:, None] & free[None], -hessian, 0)
    diagonal = jnp.maximum(jnp.abs(jnp.diag(information)), eps * wins.sum() * spread**2)
    scale = jnp.sqrt(jnp.where(diagonal > 0, diagonal, 1))
    values, vectors = jnp.linalg.eigh(information / scale[:, None] / scale[None])
    values = jnp.maximum(jnp.abs(values), 100 * eps if objective.is_linear else jnp.sqrt(eps))
    root = jnp.where(free[:, None], vectors / scale[:, None] * lax.rsqrt(values)[None], 0)
    return Curvature(root, spread if objective.is_linear else scale / jnp.sqrt(wins.sum()))


def newton_step(curve: Curvature, slope: Array) -> Float[Array, " p"]:
    return curve.root @ (slope @ curve.root)


def length(step: Params, curve: Curvature) -> Float[Array, ""]:
    """The most that any one parameter's change moves a score."""
    return jnp.abs(jnp.concatenate([step.u, step.v * curve.units])).max()


def bounded(step: Params, params: Params, curve: Curvature) -> Params:
    """Shorten a step that saturated probabilities have made absurdly long."""
    return scaled(step, jnp.minimum(1, (20 + length(params, curve)) / length(step, curve)))


def scaled(step: Params, factor: ArrayLike) -> Params:
    return Params(factor * step.u, factor * step.v)


def moved(objective: PlainObjective, params: Params, step: Params) -> Params:
    return Params(objective.centre(params.u + step.u), params.v + step.v)


def dot(a: Params, b: Params) -> Float[Array, ""]:
    return a.u @ b.u + a.v @ b.v


def rounding(value: Array, rough: ArrayLike = False) -> Array:
    """The error that summing the objective may have left in it; in float32 if it is `rough`."""
    eps = jnp.where(rough, float(jnp.finfo(jnp.float32).eps), float(jnp.finfo(value.dtype).eps))
    return 16 * eps * jnp.abs(value)


def no_worse(new: Point, old: Point, wins: Array, rough: ArrayLike = False) -> Bool[Array, ""]:
    """Whether `new` is as high as `old`, for all that rounding lets one tell."""
    # A near-certain win adds next to nothing to the value, but still adds to its rounding.
    return new.value - old.value >= -rounding(old.value - wins.sum(), rough)


def choose(condition: Array, if_true: PyTree, if_false: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: lax.select(condition, a, b), if_true, if_false)


def backtrack(objective: PlainObjective, wins: Array, point: Point, step: Params) -> Point:
    """Take the step, shortened until it does not lower the objective."""

    def attempt(state: tuple[Point, Array, Array]) -> tuple[Point, Array, Array]:
        _, factor, _ = state
        trial = objective.evaluate(moved(objective, point.params, scaled(step, factor)))
        good = no_worse(trial, point, wins)
        return choose(good, trial, point), factor * SHRINK, ~good & (factor > 1e-12)

    start = (point, jnp.ones((), objective.dtype), jnp.array(True))
    return lax.while_loop(lambda state: state[2], attempt, start)[0]
