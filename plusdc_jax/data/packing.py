"""From flat arrays to the engine's tiles, in rounded shapes that similar data sets share."""

import dataclasses
import functools
import itertools
import math
import mmap
from collections.abc import Sequence

import numpy as np

from plusdc_jax.core.edges import Edges, Tile, tile_width
from plusdc_jax.data.buckets import bucket_sizes, rounded
from plusdc_jax.data.slots import Slots

# A further bucket has to save this many padded slots to be worth its time to compile.
_BUCKET_COST = 150_000
_MAX_BUCKETS = 6
# From here on, the memory that spare tiles take counts for more than a shared program.
_MANY_TILES = 128
_ALIGNMENT = 64


@dataclasses.dataclass(frozen=True)
class Packed:
    """Edges on the host, and the way back from their tiles to the comparisons."""

    edges: Edges
    bounds: tuple[int, ...]
    """Bucket b holds the comparisons of more than `bounds[b]` and up to `bounds[b + 1]` slots."""
    data: Slots

    @functools.cached_property
    def comparisons(self) -> tuple[np.ndarray, ...]:
        """For each bucket, [tiles, B]: the comparison in each column, or -1."""
        return tuple(_layout(self.data, *each) for each in itertools.pairwise(self.bounds))

    def padded(self, u: np.ndarray) -> np.ndarray:
        """Values for the items, with zeros for the spare ones."""
        return np.pad(u, [(0, 0)] * (u.ndim - 1) + [(0, self.edges.n_items - u.shape[-1])])

    def tiled(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """One value a comparison, laid out as the weights are."""
        return tuple(np.append(values, 0)[index] for index in self.comparisons)

    def reordered(self, items: Sequence[np.ndarray]) -> np.ndarray:
        """The order of the slots that puts their items as these tiles have them."""
        data, new = self.data, np.empty_like(self.data.items)
        for index, each in zip(self.comparisons, items, strict=True):
            slots = data.offsets[index][:, None] + np.arange(each.shape[1])[:, None]
            new[slots[each >= 0]] = each[each >= 0]
        order = np.empty(len(new), np.intp)
        order[np.lexsort((new, data.owner))] = np.lexsort((data.items, data.owner))
        return order


def pack(data: Slots, linear: bool = False) -> Packed:
    """For a `linear` score, a comparison's covariates may all be shifted by the same amount."""
    longest = int(data.sizes.max())
    bounds: tuple[int, ...]
    if len(data) * longest <= 2**13:
        bounds = (0, 2 if longest <= 2 else max(8, rounded(longest, 1)))
    else:
        bounds = (0, *bucket_sizes(data.sizes, _BUCKET_COST, _MAX_BUCKETS))
    parts = [_bucket(data, low, high, linear) for low, high in itertools.pairwise(bounds)]
    buckets, filled = zip(*parts, strict=True)
    n = max(64, rounded(data.n_items))
    has_ties = any(bucket.groups is not None for bucket in buckets)
    edges = Edges(buckets, n, data.ties if has_ties else "first", filled, np.int32(data.n_items))
    return Packed(edges, bounds, data)


def _layout(data: Slots, low: int, size: int) -> np.ndarray:
    """[tiles, B]: the comparisons of more than `low` and up to `size` slots, and then -1."""
    chosen = np.flatnonzero((data.sizes > low) & (data.sizes <= size))
    width = min(tile_width(size), max(2048 // rounded(size, 1), rounded(len(chosen), 2)))
    filled = -(-len(chosen) // width)
    index = np.full((rounded(filled, 2 if filled < _MANY_TILES else 32), width), -1)
    index.ravel()[: len(chosen)] = chosen
    return index


def _bucket(data: Slots, low: int, size: int, linear: bool) -> tuple[Tile, np.int32]:
    index = _layout(data, low, size)
    (count, width), filled = index.shape, np.count_nonzero(index[:, 0] >= 0)
    tied_sizes = data.sizes[data.owner[data.tied]] if data.tied.any() else np.zeros(0)
    place = np.arange(size)[:, None]

    items = _aligned((count, size, width), np.int32)
    shape = (count, data.covariates.shape[1], size, width)
    # Less their first slot, half of the covariates of pairs are zeros, which need no memory.
    shifted = linear and size == 2 and filled >= _MANY_TILES and data.covariates.size > 0
    covariates = _unwritten(shape) if shifted else _aligned(shape, np.float64)
    weights, stages = _aligned(index.shape, np.float64), _aligned(index.shape, np.int32)
    groups = None
    if ((tied_sizes > low) & (tied_sizes <= size)).any():
        groups, spans = _aligned((count, 2, size, width), np.int32), data.tied_spans()
        groups[:] = np.stack([place, place + 1])
    # A tile at a time, so that the transposition happens in the cache, and nothing else is large.
    for tile, columns in enumerate(index[:filled]):
        used = columns >= 0
        columns = np.where(used, columns, index[0, 0])
        first, sizes = data.offsets[columns], data.sizes[columns]
        real = place < sizes * used
        slots = first + place * real
        items[tile] = np.where(real, data.items.take(slots), -1)
        x = data.covariates.take(slots, 0).transpose(2, 0, 1)
        if shifted:
            covariates[tile, :, 1] = x[:, 1] - x[:, 0]
        else:
            covariates[tile] = x
        weights[tile] = data.weights[columns] * used
        last_is_tied = data.tied[first + sizes - 1]
        stages[tile] = np.minimum(data.ranked[columns], sizes - 1 + last_is_tied) * used
        if groups is not None:
            groups[tile] = np.where(real, spans[:, slots] - first, groups[tile])

    items[filled:] = -1
    covariates[filled:] = covariates[0]  # Any score function is finite on real covariates.
    return Tile(items, covariates, weights, stages, groups), np.int32(filled)  # type: ignore[arg-type]


def _aligned(shape: tuple[int, ...], dtype: type[np.generic]) -> np.ndarray:
    """Zeros at an address from which XLA on a CPU reads them in place, and makes no copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def _unwritten(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros of which a page takes memory only once it is written. NumPy's pages are too large."""
    return np.ndarray(shape, float, mmap.mmap(-1, 8 * math.prod(shape), access=mmap.ACCESS_COPY))
