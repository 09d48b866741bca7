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

from plusdc_jax.core.edges import Tile, gather, row_at, rows_in_use, scatter, tile_at, tiles_in_use
from plusdc_jax.core.likelihood import PlainObjective, Point, slot_covariates


class _Search(NamedTuple):
    """A spanning tree, grown from item 0."""

    reached: Array
    potential: Array
    """[d, n]: the covariate differences, summed along the tree."""
    cycles: Array
    """[d, d]: the Gram matrix of what the potential leaves unexplained."""
    squares: Array
    settled: Array


class _Row(NamedTuple):
    """One slot of each edge of a tile."""

    items: Array
    scores: Array
    x: Array
    """[d, B]"""


def is_unique(objective: PlainObjective, point: Point) -> Bool[Array, ""]:
    """Grow the tree by one row of links at a time, and stop as soon as the answer is yes."""
    edges, dtype = objective.edges, objective.dtype
    eps = jnp.finfo(dtype).eps
    d = edges.n_covariates if objective.is_linear else 0
    excused = (~objective.free | (objective.ridge_v > 0))[:d]
    slack = jnp.abs(point.gradient.u).sum()
    lone = len(edges.buckets) == len(edges.buckets[0].items) == 1

    def visit(search: _Search, tile: Tile) -> _Search:
        scores = objective.scores(point.params, tile)
        x = slot_covariates(tile) if d else jnp.zeros((0, *scores.shape), dtype)
        least = jnp.clip(slack / tile.weights, jnp.sqrt(eps), 0.05)  # The chance of an upset.
        least, counts = jnp.log(least / (1 - least)), (tile.weights > 0) & (tile.stages > 0)

        def row(place: Array) -> _Row:
            return _Row(row_at(tile.items, place), row_at(scores, place), row_at(x, place, 1))

        def descend(state: tuple[_Search, _Row, Array]) -> tuple[_Search, _Row, Array]:
            search, upper, place = state
            lower, chosen = row(place), place < tile.stages
            firm = lower.scores - upper.scores > least
            if tile.groups is not None:
                firm |= row_at(tile.groups[0], place) < place
            search = grow(search, upper, lower, firm & counts & (lower.items >= 0))
            upper = _Row(
                jnp.where(chosen, lower.items, upper.items),
                jnp.where(chosen, lower.scores, upper.scores),
                jnp.where(chosen[None], lower.x, upper.x),
            )
            return search, upper, place + 1

        start = (search, row(jnp.int32(0)), jnp.int32(1))
        if lone:  # On an accelerator, a loop of unknown length waits for the host at each turn.
            return lax.fori_loop(1, len(scores), lambda _, state: descend(state), start)[0]
        rows = rows_in_use(tile)
        return lax.while_loop(lambda s: ~s[0].settled & (s[2] < rows), descend, start)[0]

    def grow(search: _Search, upper: _Row, lower: _Row, firm: Array) -> _Search:
        a, b, change = upper.items, lower.items, lower.x - upper.x
        has_a, has_b = gather(search.reached, a), gather(search.reached, b)
        at_a, at_b = (jax.vmap(gather, (0, None))(search.potential, each) for each in (a, b))
        gap = change - (at_b - at_a)
        closed = jnp.where((firm & has_a & has_b)[None], gap, 0)
        cycles = search.cycles + closed @ closed.T
        squares = search.squares + change**2 @ firm.astype(dtype)

        # Of the links that reach the same new item, the last one joins the tree.
        new = jnp.where(firm & (has_a != has_b), jnp.where(has_a, b, a), -1)
        link = jnp.arange(firm.size, dtype=jnp.int32)
        via = jnp.full(edges.n_items, -1, jnp.int32)
        via = via.at[new].max(link, mode="drop", wrap_negative_indices=False)
        joined = jnp.where(gather(via, new) == link, new, -1)
        toward = jnp.where(has_a[None], gap, -gap)
        potential = jax.vmap(scatter, (0, None, 0))(search.potential, joined, toward)
        reached = search.reached | (via >= 0)
        settled = search.settled | (reached.all() & _full_rank(cycles, squares, excused))
        return _Search(reached, potential, cycles, squares, settled)

    def one_round(state: tuple[_Search, Array]) -> tuple[_Search, Array]:
        search = before = state[0]
        for bucket, count in zip(edges.buckets, tiles_in_use(edges), strict=True):
            if lone:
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
        potential=jnp.zeros((d, edges.n_items), dtype),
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
