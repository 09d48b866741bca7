"""A sparse Cholesky factor for unknowns in the order of time, and the diagonal of its inverse.

The unknowns are eliminated a block at a time. What they leave behind touches only the front: the
next utility of each item that is under way, the levels that will be seen again, and v. So the work
is dense, in matrices of the front's size. SciPy's sparse factors give no entries of the inverse.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from plusdc_jax.core.posterior import Point

MAX_CELLS = 2**28
"""The most numbers that a factor may hold: 2 GiB."""

_MAX_WORK = 2**38
"""The sum over the unknowns of their squared fronts, which takes about a minute."""
_BLOCK = 128


class _Step(NamedTuple):
    own: slice
    front: np.ndarray
    root: np.ndarray
    """The inverse of the block's Cholesky factor."""
    links: np.ndarray
    """That times the block's rows of the front."""


class Fronts:
    """Where the information is not positive definite, all results are NaN."""

    def __init__(self, order: np.ndarray, steps: list[_Step]) -> None:
        self._order, self._steps = order, steps

    @classmethod
    def plan(cls, point: Point, times: np.ndarray) -> "Plan | None":
        """`times` has the last at which each unknown is seen. None if the factor would not fit."""
        blocks = point.posterior.blocks
        if sum(each.index.size**2 // each.shape[1] for each in blocks) > MAX_CELLS // 8:
            return None
        order = np.argsort(times, kind="stable")
        matrix = _information(point)[order][:, order]
        matrix.sort_indices()
        enters, size = matrix.indices[matrix.indptr[:-1]] // _BLOCK, len(order)
        changes = np.bincount(enters, minlength=-(-size // _BLOCK))
        widths = np.cumsum(changes - np.bincount(np.arange(size) // _BLOCK)) + float(_BLOCK)
        fits = _BLOCK * widths.sum() <= MAX_CELLS and _BLOCK * widths @ widths <= _MAX_WORK
        return Plan(order, matrix) if fits else None

    def solve(self, targets: np.ndarray) -> np.ndarray:
        """Each row times the inverse."""
        x = targets.T[self._order]
        for own, front, root, links in self._steps:
            if x[own].any():
                x[own] = root @ x[own]
                x[front] -= links.T @ x[own]
        for own, front, root, links in reversed(self._steps):
            x[own] = root.T @ (x[own] - links @ x[front])
        return x[np.argsort(self._order)].T

    def variances(self) -> np.ndarray:
        """By the recursion of Takahashi, Fagan and Chen (1973), from the last block back."""
        found, held, known = np.empty(len(self._order)), np.zeros(0, int), np.zeros((0, 0))
        for own, front, root, links in reversed(self._steps):
            at, pull = np.searchsorted(held, front), root.T @ links
            known = known.take(at, 0).take(at, 1)
            cross = -pull @ known
            square = root.T @ root - cross @ pull.T
            found[self._order[own]] = square.diagonal()
            held, known = np.r_[own, front], np.block([[square, cross], [cross.T, known]])
        return found


class Plan(NamedTuple):
    order: np.ndarray
    matrix: "scipy.sparse.csr_array"

    def factor(self) -> Fronts:
        size, steps = len(self.order), []
        front, rest = np.zeros(0, int), np.zeros((0, 0))
        for start, stop in itertools.pairwise([*range(0, size, _BLOCK), size]):
            rows, count = self.matrix[start:stop], stop - start
            held = np.union1d(np.r_[start:stop, front], rows.indices[rows.indices >= start])
            at, work = np.searchsorted(held, front), np.zeros((len(held), len(held)))
            work[np.ix_(at, at)] = rest
            work[:count] += rows[:, held].toarray()
            lower, failed = scipy.linalg.lapack.dpotrf(work[:count, :count], lower=True)
            root = scipy.linalg.lapack.dtrtri(lower, lower=True)[0] * (np.nan if failed else 1)
            front, links = held[count:], root @ work[:count, count:]
            rest = work[count:, count:] - links.T @ links
            steps.append(_Step(slice(start, stop), front, root, links))
        return Fronts(self.order, steps)


def effects_block(point: Point) -> "scipy.sparse.csr_array":
    """The information among the effects."""
    posterior, sparse = point.posterior, scipy.sparse
    count = posterior.size - posterior.n_covariates
    parts = (np.broadcast_arrays(*each) for p in point.parts for each in p.block.entries(*p[1:]))
    real = [[a[(each[0] >= 0) & (each[1] >= 0)] for a in each] for each in parts]
    rows, columns, values = map(np.concatenate, zip(*real, strict=True))
    diagonal, beside = posterior.prior.bands(np.zeros(count))
    bands = ([diagonal], [0]) if beside is None else ([beside, diagonal, beside], [-1, 0, 1])
    prior = sparse.diags_array(bands[0], offsets=bands[1])
    return sparse.csr_array((values, (rows, columns)), (count, count)) + prior


def _information(point: Point) -> "scipy.sparse.csr_array":
    """What is held gets the row of the identity."""
    posterior, sparse, effects = point.posterior, scipy.sparse, effects_block(point)
    size, d = posterior.size, posterior.n_covariates
    border = np.reshape([point.times(unit) for unit in np.eye(d, size, size - d)], (d, size))
    matrix = sparse.vstack([sparse.hstack([effects, border[:, : size - d].T]), border], "csr")
    held = np.zeros(size) if posterior.held is None else 1.0 * posterior.held
    free = sparse.diags_array(1 - held)
    return sparse.csr_array(free @ matrix @ free + sparse.diags_array(held))
