"""The inverse of the information at a point, among centred utilities."""

import functools
from collections.abc import Callable

import numpy as np
import scipy

from plusdc_jax.direct.fronts import Fronts, Plan
from plusdc_jax.direct.posterior import Point
from plusdc_jax.direct.systems import conjugate_gradients, preconditioner, regular_matrix

DENSE = 5000
"""Up to this many effects the information is factored as a matrix."""
MAX_DENSE = 20_000
"""And up to here, for many solves."""
MANY = 256
"""So many solves repay a dense factor past `DENSE`, and an eighth of them a sparse one."""

_SMALL = 300
"""Up to here NumPy alone does it, in less time than SciPy takes to import."""


class Covariance:
    """Targets and results are rows: linear combinations of the unknowns. NaN means singular.

    If the unknowns have `times`, the last at which each is seen, a sparse factor may serve.
    """

    def __init__(self, point: Point, times: np.ndarray | None = None) -> None:
        self.point, self.posterior, self._times = point, point.posterior, times
        self._effects = self.posterior.size - self.posterior.n_covariates
        self.dense = self._effects <= DENSE
        self._fronts: Fronts | None = None

    @functools.cached_property
    def plan(self) -> Plan | None:
        """Of a sparse factor, if one fits in memory."""
        return None if self._times is None else Fronts.plan(self.point, self._times)

    @property
    def is_factored(self) -> bool:
        return self.dense or self._fronts is not None

    def expect(self, solves: int) -> None:
        """Factor the information, if so many solves repay that."""
        if self.is_factored:
            return
        if self._times is None:
            self.dense = solves > MANY and self._effects <= MAX_DENSE
        elif solves > MANY // 8 and self.plan is not None:
            self._fronts = self.plan.factor()

    def solve(self, targets: np.ndarray) -> np.ndarray:
        targets = self.posterior.allowed(np.array(targets, float))
        if not targets.size:
            return targets
        if self.dense:
            root = self._root[0]
            return targets @ root.T @ root
        if self._fronts is not None:
            return self._fronts.solve(targets)
        return np.array([self.iterate(row, 1e-10) for row in targets])

    def iterate(
        self, target: np.ndarray, tol: float, start: np.ndarray | None = None
    ) -> np.ndarray:
        """One solve, with no matrix."""
        x, solved = conjugate_gradients(self.point, target, tol, self._guess, start)
        return x if solved else x * np.nan

    @property
    def root(self) -> np.ndarray:
        """A lower triangle R. RᵀR is the covariance, but for a constant among centred utilities."""
        return self._root[0]

    def square(self) -> np.ndarray:
        """RᵀR."""
        if len(self.root) <= _SMALL:
            return self.root.T @ self.root
        lower = scipy.linalg.lapack.dlauum(self.root, lower=True)[0]
        return lower + np.tril(lower, -1).T

    @functools.cached_property
    def variances(self) -> np.ndarray:
        """Of every unknown, once the information is factored."""
        if self._fronts is not None:
            variances = self._fronts.variances()
        else:
            variances = np.einsum("ij,ij->j", self.root, self.root)
            variances[: self.posterior.centred] -= self._root[1]
        return variances if self.posterior.held is None else variances * ~self.posterior.held

    @functools.cached_property
    def _guess(self) -> Callable[[np.ndarray], np.ndarray]:
        return preconditioner(self.point)

    @functools.cached_property
    def _root(self) -> tuple[np.ndarray, float]:
        """The inverse of a Cholesky factor, and what its square has too much among utilities."""
        (matrix, filler), n = regular_matrix(self.point), self.posterior.centred
        constant = 1 / (n * (self.posterior.prior.levels[0] + n * filler)) if n else 0.0
        if len(matrix) > _SMALL:
            lapack = scipy.linalg.lapack
            factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
            return root * np.nan if failed else root, constant
        with np.errstate(all="ignore"):
            scale = matrix.diagonal() ** -0.5
            try:
                factor = np.linalg.cholesky(matrix * scale * scale[:, None])
            except np.linalg.LinAlgError:
                return matrix * np.nan, constant
            return np.tril(np.linalg.inv(factor)) * scale, constant
