"""Whether a point at which the solver stopped is a unique, finite maximum.

Far out along a direction that raises the likelihood for ever, some neighbours in the rankings
are so far apart that their order is certain. Call the other links between neighbours firm. At a
point with no gradient, the maximum is unique exactly when the firm links alone identify the
model: they connect all items, and the covariates' sums around their cycles have full rank.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from plusdc_jax.core.edges import Tile, gather, scatter, tile_at, tiles_in_use
from plusdc_jax.core.likelihood import PlainObjective, Point, slot_covariates


class _Search(NamedTuple):
    """A spanning tree, grown from item 0."""

    reached: Array
    potential: Array
    """[n, d]: the covariate differences, summed along the tree."""
    cycles: Array
    """[d, d]: the Gram matrix of what the potential leaves unexplained."""
    squares: Array
    settled: Array


def is_unique(objective: PlainObjective, point: Point) -> Bool[Array, ""]:
    """Grow the tree tile by tile, and stop as soon as the answer is yes."""
    edges, dtype = objective.edges, objective.dtype
    eps = jnp.finfo(dtype).eps
    d = edges.n_covariates if objective.is_linear else 0
    excused = (~objective.free | (objective.ridge_v > 0))[:d]
    slack = jnp.abs(point.gradient.u).sum()

    def visit(search: _Search, tile: Tile) -> _Search:
        place = jnp.arange(1, len(tile.items), dtype=jnp.int32)[:, None]
        above = jnp.maximum(jnp.minimum(place, tile.stages[None]) - 1, 0)

        def upper(array: Array) -> Array:
            return jnp.take_along_axis(array, above, 0, mode="promise_in_bounds")

        scores, weights = objective.scores(point.params, tile), tile.weights[None]
        least = jnp.clip(slack / weights, jnp.sqrt(eps), 0.05)  # The chance of an upset.
        # The barrier is to keep the logarithm to once an edge, out of the kernel over its slots.
        least = lax.optimization_barrier(jnp.log(least / (1 - least)))
        firm = scores[1:] - upper(scores) > least
        if tile.groups is not None:
            firm |= tile.groups[0, 1:] < place
        firm = (firm & (weights > 0) & (tile.items[1:] >= 0) & (tile.stages > 0)[None]).ravel()
        a, b = upper(tile.items).ravel(), tile.items[1:].ravel()
        x = jnp.zeros((0, *scores.shape), dtype)
        if d:
            x = slot_covariates(tile)
        change = (x[:, 1:] - jax.vmap(upper)(x)).reshape(d, firm.size).T

        has_a, has_b = gather(search.reached, a), gather(search.reached, b)
        gap = change - (gather(search.potential, b) - gather(search.potential, a))
        closed = jnp.where((firm & has_a & has_b)[:, None], gap, 0)
        cycles = search.cycles + closed.T @ closed
        squares = search.squares + firm.astype(dtype) @ change**2

        # Of the links that reach the same new item, the last one joins the tree.
        new = jnp.where(firm & (has_a != has_b), jnp.where(has_a, b, a), -1)
        link = jnp.arange(firm.size, dtype=jnp.int32)
        via = jnp.full(edges.n_items, -1, jnp.int32)
        via = via.at[new].max(link, mode="drop", wrap_negative_indices=False)
        joined = jnp.where(gather(via, new) == link, new, -1)
        potential = scatter(search.potential, joined, jnp.where(has_a[:, None], gap, -gap))
        reached = search.reached | (via >= 0)
        settled = reached.all() & _full_rank(cycles, squares, excused)
        return _Search(reached, potential, cycles, squares, settled)

    def one_round(state: tuple[_Search, Array]) -> tuple[_Search, Array]:
        search = before = state[0]
        for bucket, count in zip(edges.buckets, tiles_in_use(edges), strict=True):
            if len(bucket.items) == len(edges.buckets) == 1:
                search = visit(search, tile_at(bucket, 0))
                continue
            search, _ = lax.while_loop(
                lambda s, count=count: ~s[0].settled & (s[1] < count),  # type: ignore[misc]
                lambda s, bucket=bucket: (visit(s[0], tile_at(bucket, s[1])), s[1] + 1),  # type: ignore[misc]
                (search, jnp.int32(0)),
            )
        return search, ~search.settled & (search.reached != before.reached).any()

    start = _Search(
        reached=(~objective.live | (objective.ridge > 0)).at[0].set(True),
        potential=jnp.zeros((edges.n_items, d), dtype),
        cycles=jnp.zeros((d, d), dtype),
        squares=jnp.zeros(d, dtype),
        settled=jnp.array(False),
    )
    return lax.while_loop(lambda state: state[1], one_round, (start, jnp.array(True)))[0].settled


def _full_rank(cycles: Array, squares: Array, excused: Array) -> Array:
    if not squares.size:
        return jnp.array(True)
    scale = jnp.where(excused | (squares == 0), 0, lax.rsqrt(squares))
    gram = cycles * scale[:, None] * scale[None] + jnp.diag(excused.astype(cycles.dtype))
    values = jnp.linalg.eigvalsh(gram)
    return values[0] > 10 * jnp.finfo(cycles.dtype).eps * jnp.maximum(values[-1], 1)
