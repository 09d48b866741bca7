"""Random errors of all unknowns, for an information that is too large to factor.

Noise whose covariance is the information, once solved for, is a draw of all errors. A variance
from `DRAWS` of them has a relative error of at most √(2 / DRAWS), and its root half that.
"""

import numpy as np
import scipy

from plusdc_jax.core.parts.priors import Component
from plusdc_jax.direct.covariance import Covariance

DRAWS = 100


class Perturbations:
    def __init__(
        self, inverse: Covariance, ridges: np.ndarray, components: list[Component]
    ) -> None:
        point, self._prior = inverse.point, inverse.posterior.prior
        self._diagonal = point.diagonal(exact=True)
        count, alone = len(self._diagonal), self._prior.solver(self._diagonal)
        rng, noise = np.random.default_rng(0), np.zeros((DRAWS, len(point.unknowns) + 1))
        for block, weights, local in point.parts:
            size = block.shape[0]
            values, axes = np.linalg.eigh((weights * local.times(np.eye(size)[:, :, None])).T)
            roots = axes * np.sqrt(np.abs(values))[:, None]
            for row in noise:
                block.add_to(row, np.einsum("bij,bj->ib", roots, rng.normal(size=values.shape)))
        self.errors = noise[:, :-1].T
        """[unknowns, draws]"""
        self.own = np.zeros((count, DRAWS), np.float32)
        """The part of those that each path or level would have if all others were known."""
        for row, own in zip(self.errors.T, self.own.T, strict=True):
            row += np.sqrt(ridges) * rng.normal(size=len(row))
            for each in components:
                terms = rng.normal(size=len(each.positions))
                row += self._prior.times(self._prior.built_from(each, terms))
            own[:], row[:] = alone(row[:count]), inverse.iterate(row, 2e-4)

    def own_variances(self, index: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Exactly, of `own`, for sums over neighbouring nodes of one path. Both are [k, C]."""
        total, beside = self._prior.bands(self._diagonal)
        assert beside is not None
        # The bands' inverse follows from their pivots in both directions.
        down = scipy.linalg.lapack.dpttrf(total, beside)[0]
        up = scipy.linalg.lapack.dpttrf(total[::-1], beside[::-1])[0][::-1]
        variances = 1 / (down + up - total)
        with_next = np.append(-variances[1:] / down[:-1] * beside, 0)
        a, b = index[:, :, None], index[:, None]
        cells = (a == b) * variances[a] + 2 * (a + 1 == b) * with_next[a]
        return np.einsum("ka,kab,kb->k", shares, cells, shares)
