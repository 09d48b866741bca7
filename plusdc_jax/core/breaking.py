"""Rankings without ties, broken into pairs: "full" takes all of them, "adjacent" the neighbours."""

import jax
import jax.numpy as jnp

from plusdc_jax.core.edges import Edges, Tile
from plusdc_jax.core.parts.ties.breaking import Broken
from plusdc_jax.core.parts.ties.interface import Outcomes


def outcomes_of(tile: Tile) -> Outcomes:
    return Outcomes(tile.items >= 0, tile.places < tile.stages[None], None)


def broken(edges: Edges, kind: str) -> Edges:
    """The pairs whose order is known, as if each were a comparison of its own."""

    def split(tile: Tile) -> Tile:
        places, known = Broken(kind).pairs(len(tile.items)), Broken(kind).known(outcomes_of(tile))
        return Tile(
            jnp.where(known[None], tile.items[places], -1).reshape(2, known.size),
            tile.covariates[:, places].reshape(len(tile.covariates), 2, known.size),
            jnp.tile(tile.weights, len(known)),
            known.ravel().astype(jnp.int32),
        )

    return edges.replace(buckets=tuple(map(jax.vmap(split), edges.buckets)))
