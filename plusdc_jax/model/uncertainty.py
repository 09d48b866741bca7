"""The covariance of (u, v), with u centred: by a dense factor, or by Hessian-vector products."""

import copy
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import linalg, sparse

from plusdc_jax._parallel import settings
from plusdc_jax.core import Edges, Params
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.edges import map_tiles
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.core.information import Covariance, information_in_u, information_product
from plusdc_jax.core.likelihood import Objective
from plusdc_jax.core.ranking import ranking_terms
from plusdc_jax.data.packing import Packed
from plusdc_jax.errors import ConvergenceWarning, listed, warn

DENSE_ITEMS = 5000
"""Up to here the information is factored as a matrix, and tables show the errors of all u."""
MAX_DENSE_ITEMS = 20_000
"""Up to here it is still factored when all those errors are asked for."""
_BLOCK = 256


class Uncertainty:
    """Targets and results are rows of length n + d: linear combinations of (u, v)."""

    def __init__(
        self,
        packed: Packed,
        estimator: Estimator,
        params: Params,
        sandwich: bool,
        clusters: np.ndarray | None,
    ) -> None:
        self.packed, self.estimator, self.params = packed, estimator, params
        self.sandwich, self.clusters = sandwich, clusters
        self.n, self.d = packed.data.n_items, len(params.v)

    def without_sandwich(self) -> "Uncertainty":
        if not self.sandwich:
            return self
        plain = copy.copy(self)
        plain.sandwich, plain.clusters = False, None
        return plain

    def warn_of_lone_items(self, items: np.ndarray) -> None:
        """An item's slopes sum to zero, so one cluster alone shows nothing of their spread."""
        if self.clusters is None:
            return
        data = self.packed.data
        used = data.weights[data._owner] > 0
        cluster, example = self.clusters[data._owner][used], np.zeros(self.n, np.int64)
        example[data.items[used]] = cluster
        elsewhere = np.bincount(data.items[used], cluster != example[data.items[used]], self.n)
        if lone := [data.labels[at] for at in np.unique(items[elsewhere[items] == 0])]:
            warn(
                f"Seen in one cluster only: {listed(lone)}. The robust errors of their utilities "
                "leave out their own noise, and are too small. Use finer clusters, or robust=True."
            )

    def covariance(self, targets: np.ndarray) -> np.ndarray:
        solved = self.solve(targets)
        if not self.sandwich:
            product = solved @ targets.T
            return (product + product.T) / 2
        return solved @ self._times_meat(solved).T

    def variances(self, targets: np.ndarray) -> np.ndarray:
        solved = self.solve(targets)
        other = self._times_meat(solved) if self.sandwich else targets
        return np.maximum(np.einsum("ij,ij->i", solved, other), 0)

    def variances_of_u(self) -> np.ndarray:
        n = self.n
        if n <= MAX_DENSE_ITEMS:
            factor, constant = self.factor_now()
            if not self.sandwich:
                inverse = linalg.lapack.dtrtri(factor, lower=True)[0][:, :n]
                return np.einsum("ij,ij->j", inverse, inverse) - constant
        blocks = (np.eye(min(_BLOCK, n - at), n + self.d, at) for at in range(0, n, _BLOCK))
        return np.concatenate([self.variances(block) for block in blocks])

    def solve(self, targets: np.ndarray) -> np.ndarray:
        """Each row times the inverse information."""
        n = self.n
        if not len(targets):
            return targets
        targets = np.c_[targets[:, :n] - targets[:, :n].mean(1, keepdims=True), targets[:, n:]]
        if n <= DENSE_ITEMS or "_factor" in self.__dict__:
            return linalg.cho_solve((self._factor[0], True), targets.T, check_finite=False).T
        stack = Params(self.packed.padded(targets[:, :n]), targets[:, n:])
        with settings():
            u, v = jax.device_get(
                _solve_each(self.estimator, self.packed.edges, self.params, stack)
            )
        if np.isnan(u).any():
            _warn_singular()
        return np.c_[u[:, :n], v]

    def factor_now(self) -> tuple[np.ndarray, float]:
        """Before many solves, at any n: from then on they use the factor."""
        return self._factor

    @functools.cached_property
    def _factor(self) -> tuple[np.ndarray, float]:
        """A Cholesky factor, and what its inverse has in each entry for u beyond the covariance.

        The information is singular along a common shift of u. Adding a constant to every entry
        for u mends that, and changes nothing among centred vectors.
        """
        n, ridge = self.n, float(np.asarray(self.estimator.ridge))
        with settings():
            in_u, rows = jax.device_get(
                _information(self.estimator, self.packed.edges, self.params)
            )
        filler = np.trace(in_u) / n**2
        matrix = np.zeros((n + self.d, n + self.d), order="F")
        np.add(in_u[:n, :n].T, filler, out=matrix[:n, :n])
        matrix[np.diag_indices(n)] += ridge
        matrix[n:] = np.c_[rows.u[:, :n], rows.v]
        factor, failed = linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        if failed:
            _warn_singular()
            factor[:] = np.nan
        return factor, 1 / (n * (ridge + n * filler))

    def _times_meat(self, rows: np.ndarray) -> np.ndarray:
        """Rows times the sum, over clusters, of the outer product of each cluster's gradient."""
        gradients, step = self._gradients, max(1, 2**24 // len(self.packed.data))
        parts = (rows[at : at + step].T for at in range(0, len(rows), step))
        return np.vstack([rows[:0], *((gradients.T @ (gradients @ part)).T for part in parts)])

    @functools.cached_property
    def _gradients(self) -> sparse.csr_array:
        data = self.packed.data
        with settings():
            slopes = self.packed.by_slot(slot_terms(self.packed.edges, self.params)[1])
        if self.clusters is not None:
            cluster, count = self.clusters[data._owner], self.clusters.max() + 1
        else:
            # Each of w repeats has a w-th of the row's gradient.
            cluster, count = data._owner, len(data)
            repeats = data.weighting.multiplicities
            slopes /= np.sqrt(np.where(repeats > 0, repeats, 1))[cluster]
        by_slot = sparse.csr_array(
            (slopes, (cluster, np.arange(len(slopes)))), (count, len(slopes))
        )
        in_u = sparse.csr_array((slopes, (cluster, data.items)), (count, self.n))
        in_v = by_slot @ (data.covariates - data.covariates[data.offsets[data._owner]])
        return sparse.csr_array(sparse.hstack([in_u, sparse.csr_array(in_v)]))


def _warn_singular() -> None:
    warn(
        "The information is singular to working precision, so standard errors are NaN. Remove "
        "covariates that nearly repeat others, or add a ridge.",
        ConvergenceWarning,
    )


@jit()
def slot_terms(edges: Edges, params: Params) -> tuple[list[jax.Array], list[jax.Array]]:
    """For each bucket, each slot's part of the log-likelihood, and the slope in its score."""
    objective = Objective(edges, params)
    terms = map_tiles(
        lambda tile: ranking_terms(objective.scores(params, tile), tile, edges.ties),
        objective.edges,
    )
    return [each.wins * each.log_chances for each in terms], [each.slopes for each in terms]


@jit()
def _information(estimator: Estimator, edges: Edges, params: Params) -> tuple[jax.Array, Params]:
    """The block for u, and the rows for v."""
    objective = estimator.objective(edges, params)

    def row(unit: jax.Array) -> Params:
        return information_product(objective, params, Params(jnp.zeros_like(params.u), unit))

    return information_in_u(objective, params), lax.map(row, jnp.eye(len(params.v)))


@jit()
def _solve_each(estimator: Estimator, edges: Edges, params: Params, targets: Params) -> Params:
    return lax.map(Covariance(estimator.objective(edges, params), params).times, targets)
