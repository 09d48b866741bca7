"""The middle of the sandwich: the sum, over clusters, of the outer product of their gradients."""

import dataclasses

import numpy as np
import scipy

from plusdc_jax.core.parts.priors import Component
from plusdc_jax.core.posterior import Point
from plusdc_jax.core.variances import meat
from plusdc_jax.data.comparisons import Comparisons


class Meat:
    """Random effects vary by their prior too, so its precision is added."""

    def __init__(
        self,
        point: Point,
        data: Comparisons,
        clusters: np.ndarray | None,
        components: list[Component],
    ) -> None:
        size, self._step = point.posterior.size, max(1, 2**24 // len(data))
        self._prior = meat(dataclasses.replace(point, parts=()), components) if components else None
        """With no comparisons in it."""
        # Without clusters, each of w repeats has a w-th of the row's gradient.
        repeats = data.weighting.multiplicities if clusters is None else np.ones(len(data))
        cluster = np.arange(len(data)) if clusters is None else clusters
        entries = []
        for block, weights, local in point.parts:
            own = repeats[block.lineup.comparisons]
            slopes = local.slopes * weights / np.sqrt(np.where(own > 0, own, 1))
            rows = cluster[block.lineup.comparisons]
            in_v = np.einsum("dlb,lb->db", block.covariates, slopes)
            entries.append((in_v, rows, np.arange(size - len(in_v), size)[:, None]))
            signed = np.multiply.outer(block.signs, slopes[: block.index.shape[1]])
            entries.append((signed, rows, block.index % (size + 1)))
        flat = [[array.ravel() for array in np.broadcast_arrays(*each)] for each in entries]
        values, rows, columns = map(np.concatenate, zip(*flat, strict=True))
        matrix = scipy.sparse.csr_array((values, (rows, columns)), (cluster.max() + 1, size + 1))
        self._gradients = matrix[:, :-1]

    def times(self, rows: np.ndarray) -> np.ndarray:
        gradients, step = self._gradients, self._step
        parts = (rows[at : at + step].T for at in range(0, len(rows), step))
        total = np.vstack([rows[:0], *((gradients.T @ (gradients @ part)).T for part in parts)])
        if self._prior:
            total += np.reshape([self._prior.times(row) for row in rows], rows.shape)
        return total
