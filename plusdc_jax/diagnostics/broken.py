"""The paper's broken graph, and the measures of a design that are defined on it."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import cg

from plusdc_jax.aliases import Label
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.links import Links, components
from plusdc_jax.diagnostics.identifiability import TOLERANCE
from plusdc_jax.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class BrokenGraph:
    """Each comparison as a star of pairs, from its lowest-numbered item. See `broken_graph`."""

    pairs: np.ndarray
    """[N_br, 2] positions in the labels, the lower first."""
    K: np.ndarray
    """[N_br, d]: the second item's covariates less the first's."""
    _data: Comparisons = dataclasses.field(repr=False)

    @property
    def Q(self) -> sparse.csr_array:
        """[n, N_br]: the incidence matrix, -1 at a pair's first item and +1 at its second."""
        count = len(self.pairs)
        entries = np.tile([-1.0, 1.0], count), (self.pairs.ravel(), np.repeat(np.arange(count), 2))
        return sparse.csr_array(entries, shape=(self._data.n_items, count))

    @property
    def W(self) -> sparse.csr_array:
        """[N_br, n + d]: Qᵀ beside K. The model is identifiable if its rank is n + d - 1."""
        return sparse.csr_array(sparse.hstack([self.Q.T, self.K]))

    def curl(self, triangle: Sequence[Label]) -> np.ndarray:
        """The sum of K around three items, by label. Of repeated pairs, the first is used."""
        if len(triangle) != 3:
            raise InputError(f"A triangle has three items, not {len(triangle)}.")
        corners = [self._data.position(label) for label in triangle]
        total = np.zeros(self.K.shape[1])
        for a, b in zip(corners, [*corners[1:], corners[0]], strict=True):
            rows = np.flatnonzero((self.pairs == sorted([a, b])).all(1))
            if not len(rows):
                names = f"{self._data.labels[a]!r} and {self._data.labels[b]!r}"
                raise InputError(
                    f"{names} are not a pair of the broken graph. Choose another triangle."
                )
            total += self.K[rows[0]] * (1 if a < b else -1)
        return total

    def curl_condition(self) -> bool:
        """Whether the graph is connected and d triangles have independent curls.

        That is enough for identifiability, though not necessary for it.
        """
        if components(self._data, Links.of(self._data), "weak").any():
            return False
        d, size = self.K.shape[1], np.abs(self.K).max(0)
        if not d or not size.all():
            return not d
        flows, span = self.K / size, np.zeros((0, d))
        triangles = self._triangles()
        while batch := list(itertools.islice(triangles, 4096)):
            curls = np.einsum("tsd,s->td", flows[np.array(batch)], [1, 1, -1])
            span = np.asarray(np.linalg.qr(np.vstack([span, curls]), mode="r"))
            if np.linalg.matrix_rank(span, tol=TOLERANCE) == d:
                return True
        return False

    def incoherence(self) -> float:
        """The cosine of the least angle between the ranges of Qᵀ and K: 1 if they meet."""
        size = np.linalg.norm(self.K, axis=0)
        if not size.any():
            return 0.0
        basis = linalg.orth(self.K[:, size > 0] / size[size > 0], rcond=TOLERANCE)
        incidence = self.Q
        laplacian, targets = incidence @ incidence.T, incidence @ basis
        jacobi = sparse.diags_array(1 / np.maximum(laplacian.diagonal(), 1))
        solved = [cg(laplacian, target, rtol=1e-11, atol=1e-13, M=jacobi) for target in targets.T]
        if any(failed for _, failed in solved):
            raise RuntimeError("The projection on the range of Qᵀ did not converge.")
        projected = incidence.T @ np.array([x for x, _ in solved]).T
        return min(1.0, float(np.linalg.norm(projected, 2)))

    def nondegeneracy(self) -> float:
        """The least singular value of K over √N_br. It depends on the covariates' units."""
        count, d = self.K.shape
        if not d:
            raise InputError("These comparisons have no covariates, so K has no singular values.")
        return float(linalg.svdvals(self.K)[-1] / np.sqrt(count)) if count >= d else 0.0

    def _triangles(self) -> Iterator[tuple[int, int, int]]:
        """Rows (ab, bc, ac) for a < b < c. Each copy of a pair meets the others' first ones."""
        rows: dict[int, dict[int, list[int]]] = defaultdict(dict)
        for row, (a, b) in enumerate(self.pairs.tolist()):
            rows[a].setdefault(b, []).append(row)
        for a in list(rows):
            for b, ab in rows[a].items():
                for c in rows[a].keys() & rows[b].keys():
                    bc, ac = rows[b][c], rows[a][c]
                    yield from ((row, bc[0], ac[0]) for row in ab)
                    yield from ((ab[0], row, ac[0]) for row in bc[1:])
                    yield from ((ab[0], bc[0], row) for row in ac[1:])


def broken_graph(data: Comparisons) -> BrokenGraph:
    """The broken graph of the comparisons whose weight is not zero. Outcomes play no part."""
    data = data.spelled_out()
    order = np.lexsort((data.items, data.owner))
    others = np.flatnonzero((data.place > 0) & (data.weights[data.owner] > 0))
    first, second = order[data.offsets[data.owner[others]]], order[others]
    changes = data.covariates[second] - data.covariates[first]
    return BrokenGraph(np.c_[data.items[first], data.items[second]], changes, data)
