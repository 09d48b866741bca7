"""From flat arrays to the engine's tiles, in rounded shapes that similar data sets share."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from plusdc_jax.core.edges import Edges, Tile, tile_width
from plusdc_jax.data.buckets import bucket_sizes, rounded
from plusdc_jax.data.slots import Slots

# A further bucket has to save this many padded slots to be worth its time to compile.
_BUCKET_COST = 150_000
_MAX_BUCKETS = 6


@dataclasses.dataclass(frozen=True)
class Packed:
    """Edges on the host, and the way back from their tiles to the comparisons."""

    edges: Edges
    comparisons: tuple[np.ndarray, ...]
    """For each bucket, [tiles, B]: the comparison in each column, or -1."""
    data: Slots

    def padded(self, u: np.ndarray) -> np.ndarray:
        """Values for the items, with zeros for the spare ones."""
        return np.pad(u, [(0, 0)] * (u.ndim - 1) + [(0, self.edges.n_items - u.shape[-1])])

    def tiled(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """One value a comparison, laid out as the weights are."""
        return tuple(np.append(values, 0)[index] for index in self.comparisons)

    def by_comparison(self, values: Sequence[ArrayLike]) -> np.ndarray:
        """The inverse of `tiled`."""
        flat = np.zeros(len(self.data) + 1)
        for index, each in zip(self.comparisons, values, strict=True):
            flat[index] = each
        return flat[:-1]


def pack(data: Slots) -> Packed:
    longest = int(data.sizes.max())
    if len(data) * longest <= 2**13:
        bounds = [0, 2 if longest <= 2 else max(8, rounded(longest, 1))]
    else:
        bounds = [0, *bucket_sizes(data.sizes, _BUCKET_COST, _MAX_BUCKETS)]
    parts = [
        _bucket(data, np.flatnonzero((data.sizes > low) & (data.sizes <= high)), high)
        for low, high in itertools.pairwise(bounds)
    ]
    buckets, comparisons, filled = zip(*parts, strict=True)
    n = max(64, rounded(data.n_items))
    has_ties = any(bucket.groups is not None for bucket in buckets)
    edges = Edges(buckets, n, data.ties if has_ties else "first", filled, np.int32(data.n_items))
    return Packed(edges, comparisons, data)


def _bucket(data: Slots, chosen: np.ndarray, size: int) -> tuple[Tile, np.ndarray, np.int32]:
    width = min(tile_width(size), max(2048 // rounded(size, 1), rounded(len(chosen), 2)))
    filled = -(-len(chosen) // width)
    index = np.full((rounded(filled, 2), width), -1)
    index.ravel()[: len(chosen)] = chosen
    d = data.covariates.shape[1]
    tied = np.flatnonzero(data.tied)
    has_ties = len(tied) > 0 and bool(np.isin(data.owner[tied], chosen).any())

    items = np.full((len(index), size, width), -1, np.int32)
    covariates = np.zeros((len(index), d, size, width))
    place = np.arange(size)[:, None]
    groups = (
        np.stack([place, place + 1]).astype(np.int32) + 0 * items[:, None] if has_ties else None
    )
    if has_ties:
        spans = data.tied_spans()
    # A tile at a time, so that the transposition happens in the cache.
    for tile, columns in enumerate(index[:filled]):
        first = data.offsets[np.where(columns >= 0, columns, chosen[0])]
        real = place < np.where(columns >= 0, data.sizes[columns], 0)
        slots = first + place * real
        items[tile] = np.where(real, data.items.take(slots), -1)
        covariates[tile] = data.covariates.take(slots, 0).transpose(2, 0, 1)
        if groups is not None:
            groups[tile] = np.where(real, spans[:, slots] - first, groups[tile])

    covariates[filled:] = covariates[0]  # Any score function is finite on real covariates.
    last_is_tied = data.tied[data.offsets[1:] - 1]
    stages = np.append(np.minimum(data.ranked, data.sizes - 1 + last_is_tied), 0).astype(np.int32)
    tiles = Tile(items, covariates, np.append(data.weights, 0)[index], stages[index], groups)  # type: ignore[arg-type]
    return tiles, index, np.int32(filled)
