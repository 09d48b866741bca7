"""From flat arrays to the engine's tiles, in rounded shapes that similar data sets share."""

import dataclasses
import functools
import itertools
import math
import mmap
from collections.abc import Callable, Iterable, Sequence

import jax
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
_RUN = 16
"""The tiles that a thread fills in one go."""

Run = Callable[[Callable[[int], None], Iterable[int]], Iterable[None]]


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


def pack(data: Slots, linear: bool = False, halved: bool = False, run: Run = map) -> Packed:
    """For a `linear` score, a comparison's covariates may all be shifted by the same amount.

    If they are `halved`, pairs hold only the second slot's less the first's. Those suit an
    objective with a linear score, and nothing else. `run` may fill tiles side by side.
    """
    longest = int(data.sizes.max())
    bounds: tuple[int, ...]
    if len(data) * longest <= 2**13:
        bounds = (0, 2 if longest <= 2 else max(8, rounded(longest, 1)))
    else:
        bounds = (0, *bucket_sizes(data.sizes, _BUCKET_COST, _MAX_BUCKETS))
    parts = [
        _bucket(data, low, high, linear, halved, run) for low, high in itertools.pairwise(bounds)
    ]
    buckets, filled = zip(*parts, strict=True)
    n = max(64, rounded(data.n_items))
    has_ties = any(bucket.groups is not None for bucket in buckets)
    edges = Edges(buckets, n, data.ties if has_ties else "first", filled, np.int32(data.n_items))
    return Packed(edges, bounds, data)


def shares_of(edges: Edges, count: int) -> list[Edges]:
    """Views of one shape, which between them use each tile once."""

    def share(bucket: Tile, filled: int, at: int) -> tuple[Tile, np.int32]:
        if (room := len(bucket.items)) < 2 * count:
            # A lone tile is always in use, so it is its weights that leave it out.
            own = bucket.replace(weights=0 * bucket.weights) if at else bucket
            return own, np.int32(0 if at else filled)
        start, stop, length = at * filled // count, (at + 1) * filled // count, -(-room // count)
        return jax.tree.map(lambda a: a[start : start + length], bucket), np.int32(stop - start)

    assert edges.filled is not None
    pairs, found = list(zip(edges.buckets, np.array(edges.filled).tolist(), strict=True)), []
    for at in range(count):
        buckets, filled = zip(*(share(*pair, at) for pair in pairs), strict=True)
        found.append(edges.replace(buckets=buckets, filled=filled))
    return found


def _layout(data: Slots, low: int, size: int) -> np.ndarray:
    """[tiles, B]: the comparisons of more than `low` and up to `size` slots, and then -1."""
    chosen = np.flatnonzero((data.sizes > low) & (data.sizes <= size))
    width = min(tile_width(size), max(2048 // rounded(size, 1), rounded(len(chosen), 2)))
    filled = -(-len(chosen) // width)
    index = np.full((rounded(filled, 2 if filled < _MANY_TILES else 32), width), -1)
    index.ravel()[: len(chosen)] = chosen
    return index


def _bucket(
    data: Slots, low: int, size: int, linear: bool, halved: bool, run: Run
) -> tuple[Tile, np.int32]:
    index = _layout(data, low, size)
    (count, width), filled = index.shape, int(np.count_nonzero(index[:, 0] >= 0))
    tied_sizes = data.sizes[data.owner[data.tied]] if data.tied.any() else np.zeros(0)
    place = np.arange(size)[:, None]

    items = _aligned((count, size, width), np.int32)
    halved &= size == 2
    shape = (count, data.covariates.shape[1], size - halved, width)
    # Less their first slot, half of the covariates of pairs are zeros, which need no memory.
    shifted = linear and shape[2] == 2 and filled >= _MANY_TILES and data.covariates.size > 0
    covariates = _unwritten(shape) if shifted else _aligned(shape, np.float64)
    weights, stages = _aligned(index.shape, np.float64), _aligned(index.shape, np.int32)
    groups = None
    if ((tied_sizes > low) & (tied_sizes <= size)).any():
        groups, spans = _aligned((count, 2, size, width), np.int32), data.tied_spans()
        groups[:] = np.stack([place, place + 1])

    def write(tiles: int | slice, x: np.ndarray) -> None:
        if shifted or halved:
            np.subtract(x[..., 1, :], x[..., 0, :], out=covariates[tiles, :, -1])
        else:
            covariates[tiles] = x

    def gather(tile: int) -> None:
        """A tile at a time, so that it is transposed in the cache, and nothing else is large."""
        used = index[tile] >= 0
        columns = np.where(used, index[tile], index[0, 0])
        first, sizes = data.offsets[columns], data.sizes[columns]
        real = place < sizes * used
        slots = first + place * real
        items[tile] = np.where(real, data.items.take(slots), -1)
        write(tile, data.covariates.take(slots, 0).transpose(2, 0, 1))
        weights[tile] = data.weights[columns] * used
        last_is_tied = data.tied[first + sizes - 1]
        stages[tile] = np.minimum(data.ranked[columns], sizes - 1 + last_is_tied) * used
        if groups is not None:
            groups[tile] = np.where(real, spans[:, slots] - first, groups[tile])

    def copy(start: int, stop: int) -> None:
        """Whole tiles, from untied comparisons that all have this size."""
        tiles, own, rows = slice(start, stop), slice(start * width, stop * width), stop - start
        slots = slice(own.start * size, own.stop * size)
        items[tiles] = data.items[slots].reshape(rows, width, size).transpose(0, 2, 1)
        x = data.covariates[slots].reshape(rows, width, size, shape[1])
        write(tiles, x.transpose(0, 3, 2, 1))
        weights[tiles] = data.weights[own].reshape(rows, width)
        stages[tiles] = np.minimum(data.ranked[own], size - 1).reshape(rows, width)

    alike = groups is None and data.sizes.min() == data.sizes.max() == size
    whole = len(data) // width if alike else 0

    def fill(start: int) -> None:
        copy(min(start, whole), min(start + _RUN, whole))
        for tile in range(max(start, whole), min(start + _RUN, filled)):
            gather(tile)

    list(run(fill, range(0, filled, _RUN)))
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
