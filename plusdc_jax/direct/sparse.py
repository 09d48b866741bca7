"""Newton steps for weakly linked data, such as a chain of leagues.

With a diagonal to precondition them, conjugate gradients cross such data a link a turn. But it is
just these whose information has a sparse factor, and with that they take a few turns.
"""

import numpy as np
import scipy

from plusdc_jax.core.posterior import Point
from plusdc_jax.core.systems import Map, preconditioner, solved
from plusdc_jax.direct.fronts import MAX_CELLS, effects_block

_TURNS = 12
"""For each entry that a slot has in the information: the turns that repay forming it."""
_TURN = 20
"""The operations of a factorisation that take as long as one slot does in one turn."""
_SHIFT = 1e-10
"""Of the diagonal. It makes up for the information's blindness to a common shift."""


class Steps:
    """The solves of one climb. It factors once the turns have cost as much as that would."""

    def __init__(self) -> None:
        self._effects: Map | None = None
        self._patience: float | None = None
        """The turns that a factor is worth, once that has been worked out."""

    def __call__(self, point: Point, accuracy: float) -> tuple[np.ndarray, bool]:
        """The Newton step, and whether it has this accuracy."""

        def attempt(start: np.ndarray | None, turns: float = np.inf) -> tuple[np.ndarray, bool]:
            guess = preconditioner(point, self._effects)
            return solved(point, point.gradient, accuracy, guess, start, turns)

        # Drifting utilities have a better preconditioner than the diagonal already.
        if point.posterior.prior.steps is not None or not point.posterior.blocks[0].index.size:
            return attempt(None)
        indices = [each.index for each in point.posterior.blocks]
        slots = sum(each.size for each in indices)
        first = _TURNS * sum(each.size**2 / each.shape[2] for each in indices) / slots
        step, reached = attempt(None, max(first, self._patience or 0))
        if reached or not np.isfinite(step).all():
            return step, reached
        matrix = effects_block(point)
        if self._patience is None:
            self._patience = _operations(matrix) / (_TURN * slots)
            if self._patience > first:
                step, reached = attempt(step, self._patience - first)
        if reached or self._patience == np.inf:
            return step, reached
        self._effects = _factored(matrix)
        return attempt(step)


def _operations(matrix: "scipy.sparse.csr_array") -> float:
    """To factor it within its envelope, which a good order improves on. Infinite if too large."""
    size = matrix.shape[0]
    matrix = (abs(matrix) + scipy.sparse.eye_array(size)).tocsr()
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    widths = 1.0 + place - np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1])
    return widths @ widths if widths.sum() <= MAX_CELLS / 4 else np.inf


def _factored(matrix: "scipy.sparse.csr_array") -> Map | None:
    """Division by it; None where chances have saturated, so that it is singular."""
    diagonal = matrix.diagonal()
    matrix = matrix + scipy.sparse.diags_array(np.where(diagonal > 0, _SHIFT * diagonal, 1))
    try:
        factor = scipy.sparse.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return None
    return factor.solve if (factor.U.diagonal() > 0).all() else None
