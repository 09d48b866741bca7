"""The PlusDC log-likelihood, and the objective that the solvers climb."""

import copy
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.assertions import assert_edges
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.edges import Edges, Tile, fold_tiles, gather, scatter
from plusdc_jax.core.params import Params
from plusdc_jax.core.ranking import lost_weights, pair_terms, ranking_terms, stage_weights

ScoreFunction = Callable[[PyTree, Float[Array, " d"]], Float[Array, ""]]


def linear(v: Float[Array, " d"], x: Float[Array, " d"]) -> Float[Array, ""]:
    """The default score function."""
    return x @ v


class Point(NamedTuple):
    """Parameters with the objective's value and gradient there."""

    params: Params
    value: Float[Array, ""]
    gradient: Params


class Sums(NamedTuple):
    """The value and the gradient, while a pass adds them up."""

    value: Float[Array, ""]
    gradient: Params


class PlainObjective:
    """The penalised log-likelihood of one data set, as a function of u and a flat v.

    It lives inside one trace. `like` gives the structure of v and the precision; `free` marks
    the entries of v that are estimated.
    """

    def __init__(
        self,
        edges: Edges,
        like: Params,
        score: ScoreFunction = linear,
        ridge: ArrayLike = 0.0,
        ridge_v: ArrayLike = 0.0,
        free: ArrayLike | None = None,
    ) -> None:
        u, v = jnp.asarray(like.u), like.v
        if u.shape != (edges.n_items,):
            raise ValueError(f"u must have shape ({edges.n_items},), not {u.shape}")
        self.is_linear = score is linear
        if self.is_linear:
            v = jnp.zeros(0, u.dtype) if v is None else jnp.asarray(v)
            if v.shape != (edges.n_covariates,):
                raise ValueError(f"v must have shape ({edges.n_covariates},), not {v.shape}")
        # Edges without covariates may have had no float to take their type from.
        typed = edges.n_covariates > 0 or not jnp.issubdtype(u.dtype, jnp.floating)
        self.dtype = edges.dtype if typed else u.dtype
        flat, self.unflatten = ravel_pytree(jax.tree.map(lambda a: jnp.asarray(a, self.dtype), v))
        self.start = Params(u.astype(self.dtype), flat.astype(self.dtype))
        self.score = score
        self.edges = edges.astype(self.dtype)
        if self.is_linear:
            buckets = map(_held, edges.buckets, self.edges.buckets)
            self.edges = edges.replace(buckets=tuple(buckets))
        self.ridge = jnp.asarray(ridge, self.dtype)
        self.ridge_v = jnp.broadcast_to(jnp.asarray(ridge_v, self.dtype), flat.shape)
        self.free = jnp.ones(flat.shape, bool) if free is None else jnp.asarray(free, bool)
        self.n_live = edges.n_items if edges.live_items is None else edges.live_items
        self.live = jnp.arange(edges.n_items, dtype=jnp.int32) < self.n_live
        self.anchor = self.damping = jnp.zeros_like(flat)

    def anchored(self, start: Params, damping: Array) -> "PlainObjective":
        """From a new start, less `damping / 2` times the squared distance of v from there."""
        other = copy.copy(self)
        other.start, other.anchor, other.damping = start, start.v, damping
        return other

    def effects(self, v: Array, tile: Tile) -> Float[Array, "M B"]:
        """The covariates' part of each score, up to a constant for each edge."""
        if self.is_linear:
            return jnp.tensordot(v, slot_covariates(tile), 1)
        one = functools.partial(self.score, self.unflatten(v))
        effects = jax.vmap(jax.vmap(one, 1), 1)(tile.covariates)
        return effects.reshape(tile.items.shape).astype(self.dtype)

    def scores(self, params: Params, tile: Tile) -> Float[Array, "M B"]:
        return gather(params.u, tile.items) + self.effects(params.v, tile)

    def add_tile(self, params: Params, sums: Sums, tile: Tile) -> Sums:
        """Add a tile's log-likelihood and its gradient."""
        (u, v), (value, (in_u, in_v)) = params, sums
        if not self.is_linear:
            effects, pull = jax.vjp(lambda v: self.effects(v, tile), v)
            terms = ranking_terms(gather(u, tile.items) + effects, tile, self.edges.ties)
            value, in_v = value + terms.log_likelihood, in_v + pull(terms.slopes)[0]
            return Sums(value, Params(scatter(in_u, tile.items, terms.slopes), in_v))

        x = differences(tile)
        x = x.reshape(len(v), math.prod(x.shape[1:]))
        if _is_pairs(tile):
            winner, loser = tile.items
            leads = gather(u, winner) - gather(u, loser) - v @ x
            gain, slopes = pair_terms(leads, tile, self.edges.ties)
            value += gain
            in_u = scatter(scatter(in_u, winner, -slopes), loser, slopes)
        else:
            scores = gather(u, tile.items) + (v @ x).reshape(tile.items.shape)
            terms = ranking_terms(scores, tile, self.edges.ties)
            value, slopes = value + terms.log_likelihood, terms.slopes
            in_u = scatter(in_u, tile.items, slopes)
        return Sums(value, Params(in_u, in_v + x @ slopes.ravel()))

    def penalty(self, params: Params) -> Float[Array, ""]:
        (u, v), away = params, params.v - self.anchor
        return (self.ridge * u @ u + (self.ridge_v * v**2 + self.damping * away**2).sum()) / 2

    def evaluate(self, params: Params) -> Point:
        """Value and gradient, in one pass over the data."""
        add = functools.partial(self.add_tile, params)
        return self.point(params, fold_tiles(add, self.without_data(params), self.edges))

    def without_data(self, params: Params) -> Sums:
        """The penalty's part of the value and gradient."""
        in_v = self.damping * (self.anchor - params.v) - self.ridge_v * params.v
        return Sums(-self.penalty(params), Params(-self.ridge * params.u, in_v))

    def point(self, params: Params, sums: Sums) -> Point:
        """With no gradient in the entries of v that are not estimated."""
        in_u, in_v = sums.gradient
        return Point(params, sums.value, Params(in_u, jnp.where(self.free, in_v, 0)))

    def wins(self) -> Float[Array, " n"]:
        """The weight of the stages that each item won."""
        return self._totals(stage_weights)

    def losses(self) -> Float[Array, " n"]:
        """The weight of the stages that each item took part in and did not win."""
        return self._totals(lost_weights)

    def _totals(self, by_slot: Callable[[Tile, str], Array]) -> Float[Array, " n"]:
        def add(totals: Array, tile: Tile) -> Array:
            return scatter(totals, tile.items, by_slot(tile, self.edges.ties))

        return fold_tiles(add, jnp.zeros_like(self.start.u), self.edges)

    def centre(self, u: Array) -> Array:
        u = jnp.where(self.live, u, 0)
        return jnp.where(self.live, u - u.sum() / jnp.asarray(self.n_live, u.dtype), 0)


def _is_pairs(tile: Tile) -> bool:
    return tile.items.shape[-2] == 2


def _held(given: Tile, typed: Tile) -> Tile:
    """A bucket under a linear score. Pairs keep one difference, which halves what a pass reads.

    Larger edges keep their covariates as given, unless those are too wide, so nothing is copied.
    """
    x = typed.covariates
    if _is_pairs(typed):
        return typed.replace(covariates=x if x.shape[2] == 1 else x[:, :, 1:] - x[:, :, :1])
    return typed.replace(covariates=given.covariates if given.covariates.dtype == "float32" else x)


def differences(tile: Tile) -> Float[Array, "d rows B"]:
    """For one of a linear objective's tiles: the covariates less those of the first slot.

    So offsets cost no digits. Pairs have the second slot alone.
    """
    x = tile.covariates.astype(tile.weights.dtype)
    return x if _is_pairs(tile) else x - x[:, :1]


def slot_covariates(tile: Tile) -> Float[Array, "d M B"]:
    """The same for every slot."""
    return jnp.pad(differences(tile), ((0, 0), (int(_is_pairs(tile)), 0), (0, 0)))


@jit("score")
def log_likelihood(params: Params, edges: Edges, score: ScoreFunction = linear) -> Float[Array, ""]:
    """The weighted log-likelihood of all rankings. Differentiable to any order.

    >>> edges = Edges.from_padded([[0, 1, 2], [2, 0, -1]])
    >>> round(float(jnp.exp(-log_likelihood(Params(jnp.zeros(3), None), edges))), 3)
    12.0
    """
    assert_edges(edges)
    objective = PlainObjective(edges.replace(filled=None), params, score)

    def add(total: Array, tile: Tile) -> Array:
        scores = objective.scores(objective.start, tile)
        return total + ranking_terms(scores, tile, edges.ties).log_likelihood

    return fold_tiles(add, jnp.zeros((), objective.dtype), objective.edges)
