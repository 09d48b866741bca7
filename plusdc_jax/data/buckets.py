"""Sizes to pad to."""

import numpy as np


def rounded(count: int, steps: int = 4) -> int:
    """The next number that is one of `steps` evenly spaced ones in its octave.

    >>> [rounded(count) for count in (7, 9, 1801, 2048)]
    [7, 10, 2048, 2048]
    """
    step = max(1, 2 ** (int(count).bit_length() - 1) // steps)
    return -(-int(count) // step) * step


def bucket_sizes(sizes: np.ndarray, cost: int, most: int) -> list[int]:
    """The slots of each bucket: the split with the least padding, at `cost` slots a bucket."""
    counts = np.bincount(sizes)
    tops = sorted({rounded(max(2, size), 8) for size in np.flatnonzero(counts).tolist()})
    below = [0, *(int(counts[: top + 1].sum()) for top in tops)]
    while True:
        best: list[tuple[int, list[int]]] = [(0, [])]
        for stop, top in enumerate(tops, 1):
            best.append(
                min(
                    (total + cost + top * (below[stop] - below[start]), [*chosen, top])
                    for start, (total, chosen) in enumerate(best)
                )
            )
        if len(best[-1][1]) <= most:
            return best[-1][1]
        cost *= 2
