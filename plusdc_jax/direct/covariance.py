"""The inverse of the information at a point, among centred utilities."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from plusdc_jax.core.posterior import Point
from plusdc_jax.core.systems import covariance_root, free_of, preconditioner, solved
from plusdc_jax.direct.fronts import Fronts, Plan

DENSE = 5000
"""Up to this many effects the information is factored as a matrix."""
MAX_DENSE = 20_000
"""And up to here, for many solves."""
MANY = 256
"""So many solves repay a dense factor past `DENSE`, and an eighth of them a sparse one."""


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
        sparse = dataclasses.replace(self.point, loose=None)
        return None if self._times is None else Fronts.plan(sparse, self._times)

    @functools.cached_property
    def _spare(self) -> np.ndarray:
        """The covariance is the sparse factor's plus the outer product of this."""
        if (loose := self.point.loose) is None or self._fronts is None:
            return np.zeros(self.posterior.size)
        moved = self._fronts.solve(self.posterior.allowed(loose)[None])[0]
        return moved / np.sqrt(1 - moved @ loose)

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
            return targets @ self.root.T @ self.root
        if self._fronts is not None:
            found = self._fronts.solve(targets)
            if self.point.loose is None:
                return found
            return found + np.outer(targets @ self._spare, self._spare)
        return np.array([self.iterate(row, 1e-10) for row in targets])

    def iterate(
        self, target: np.ndarray, tol: float, start: np.ndarray | None = None
    ) -> np.ndarray:
        """One solve, with no matrix."""
        x, reached = solved(self.point, target, tol, self._guess, start)
        return x if reached else x * np.nan

    @functools.cached_property
    def root(self) -> np.ndarray:
        return covariance_root(self.point)

    @functools.cached_property
    def variances(self) -> np.ndarray:
        """Of every unknown, once the information is factored."""
        if self._fronts is None:
            return np.einsum("ij,ij->j", self.root, self.root)
        return self._fronts.variances() * free_of(self.point) + self._spare**2

    @functools.cached_property
    def _guess(self) -> Callable[[np.ndarray], np.ndarray]:
        return preconditioner(self.point)
