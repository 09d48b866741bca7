"""How well connected the comparison hypergraph is. Weights count only if stated as counts."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.links import Links, components
from plusdc_jax.errors import InputError, check_number

MAX_CHEEGER_ITEMS = 22
MAX_DIAMETER_ITEMS = 15
_DENSE_ITEMS = 2000


class CheegerBounds(NamedTuple):
    lower: float
    """From the second eigenvalue of a Laplacian."""
    upper: float
    """The ratio of an actual cut."""


def cheeger_constant(data: Comparisons) -> float:
    """The least, over sets of items, of the comparisons that cross over the smaller side's size.

    Exact, for up to 22 items. For more, use `cheeger_bounds`.
    """
    inside = _edges_inside(data, MAX_CHEEGER_ITEMS, "Use cheeger_bounds.")
    sizes = np.bitwise_count(np.arange(1, len(inside) - 1))
    boundary = (inside[-1] - inside - inside[::-1])[1:-1]
    return float((boundary / np.minimum(sizes, data.n_items - sizes)).min())


def admissible_diameter(data: Comparisons, share: float) -> int:
    """The length of the longest λ-weakly admissible sequence, for λ = `share` and up to 15 items.

    That is a growing chain of sets of items, in which each set's new items meet at least this
    share of the comparisons that cross the boundary of the set before.
    """
    check_number("share", share, 0, 1)
    inside = _edges_inside(
        data, MAX_DIAMETER_ITEMS, "Use cheeger_bounds to measure a larger graph."
    )
    if components(data, Links.of(data), "weak").any():
        raise InputError("The diameter is defined for connected graphs. Prune the data first.")
    full = len(inside) - 1
    sets, length = np.arange(full + 1), np.ones(full + 1, int)
    for current in range(full - 1, 0, -1):
        rest = full ^ current
        new = sets[1 : rest + 1]
        new = new[new & current == 0]
        boundary = inside[full] - inside[current] - inside[rest]
        missed = inside[full ^ new] - inside[current] - inside[rest ^ new]
        enough = (boundary - missed) / boundary >= share
        length[current] = 1 + length[current | new[enough]].max()
    return int(length[1:].max())


def cheeger_bounds(data: Comparisons) -> CheegerBounds:
    """Bounds on `cheeger_constant` for a graph of any size."""
    if components(data, Links.of(data), "weak").any():
        return CheegerBounds(0.0, 0.0)
    data = data.keep(data.weights[data.owner] > 0)
    counts = data.weighting.multiplicities
    n, sizes = data.n_items, data.sizes
    # Cliques so weighted that no cut takes more than 1 from a comparison. Then h ≥ λ₂ / 2.
    weights = counts / (sizes // 2 * ((sizes + 1) // 2))
    member = sparse.csr_array(
        (np.sqrt(weights)[data.owner], (data.items, data.owner)), (n, len(data))
    )
    degrees = np.bincount(data.items, (weights * sizes)[data.owner], n)
    value, vector = _fiedler(degrees, member)

    position = np.argsort(np.argsort(vector))[data.items]
    first, last = (
        reduce.reduceat(position, data.offsets[:-1]) for reduce in (np.minimum, np.maximum)
    )
    crossing = np.cumsum(np.bincount(first, counts, n) - np.bincount(last, counts, n))[:-1]
    side = np.arange(1, n)
    upper = min(
        (crossing / np.minimum(side, n - side)).min(),
        np.bincount(data.items, counts[data.owner]).min(),
    )
    return CheegerBounds(float(min(upper, max(value / 2, counts.min() / (n // 2)))), float(upper))


def _fiedler(degrees: np.ndarray, member: sparse.csr_array) -> tuple[float, np.ndarray]:
    n = len(degrees)
    if n <= _DENSE_ITEMS:
        laplacian = np.diag(degrees) - (member @ member.T).toarray()
        values, vectors = linalg.eigh(laplacian, subset_by_index=(1, 1))
        return values[0] * (1 - 1e-9), vectors[:, 0]

    def flipped(x: np.ndarray) -> np.ndarray:
        x = x.ravel() - x.mean()
        return (top - degrees) * x + member @ (member.T @ x)

    top = degrees.max()
    operator = sparse.linalg.LinearOperator((n, n), flipped, dtype=float)
    start = np.random.default_rng(0).normal(size=n)
    values, vectors = eigsh(operator, 1, which="LA", v0=start, ncv=60, tol=1e-8)
    error = np.linalg.norm(flipped(vectors[:, 0]) - values[0] * vectors[:, 0])
    return top - values[0] - error, vectors[:, 0]


def _edges_inside(data: Comparisons, limit: int, remedy: str) -> np.ndarray:
    """For each set of items, as a bit mask, the number of comparisons that lie within it."""
    n = data.n_items
    if n > limit:
        raise InputError(
            f"The exact search takes up to {limit} items, and here are {n:,}. {remedy}"
        )
    masks = np.add.reduceat(2 ** data.items.astype(np.int64), data.offsets[:-1])
    inside = np.bincount(masks, data.weighting.multiplicities, 2**n).reshape((2,) * n)
    for axis in range(n):
        np.cumsum(inside, axis, out=inside)
    return inside.ravel()
