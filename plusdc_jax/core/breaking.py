"""Rankings without ties, broken into pairs: "full" takes all of them, "adjacent" the neighbours."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from plusdc_jax.core.edges import Edges, Tile


def pairs_of(size: int, kind: str) -> np.ndarray:
    """[2, P]: the upper and the lower place of each pair."""
    if kind == "full":
        return np.stack(np.triu_indices(size, 1))
    return np.stack([np.arange(size - 1), np.arange(1, size)])


def broken(edges: Edges, kind: str) -> Edges:
    """The pairs whose order is known, as if each were a comparison of its own."""

    def split(tile: Tile) -> Tile:
        places, known = pairs_of(len(tile.items), kind), _known(tile, kind)
        return Tile(
            jnp.where(known[None], tile.items[places], -1).reshape(2, known.size),
            tile.covariates[:, places].reshape(len(tile.covariates), 2, known.size),
            jnp.tile(tile.weights, len(known)),
            known.ravel().astype(jnp.int32),
        )

    return edges.replace(buckets=tuple(map(jax.vmap(split), edges.buckets)))


def broken_slopes(scores: Float[Array, "M B"], tile: Tile, kind: str) -> Float[Array, "M B"]:
    """The derivative of the pairs' log-likelihood in each score of the whole rankings."""
    upper, lower = pairs_of(len(scores), kind)
    upsets = tile.weights[None] * jax.nn.sigmoid(scores[lower] - scores[upper])
    upsets = jnp.where(_known(tile, kind), upsets, 0)
    return jnp.zeros_like(scores).at[upper].add(upsets).at[lower].add(-upsets)


def _known(tile: Tile, kind: str) -> Bool[Array, "P B"]:
    upper, lower = pairs_of(len(tile.items), kind)
    stages = tile.stages[None]
    known = (tile.items[lower] >= 0) & (upper[:, None] < stages)
    if kind == "full":
        return known
    # Of several unranked items, none is known to come next.
    whole = (tile.items >= 0).sum(0, dtype=jnp.int32)[None] == stages + 1
    return known & (whole | (lower[:, None] < stages))
