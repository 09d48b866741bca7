"""Sums over all subsets of one size, as elementary symmetric polynomials."""

import numpy as np

from plusdc_jax.core.arrays import NEVER, Array, add_in, namespace, scan
from plusdc_jax.core.parts.ties.totals import joined


class Subsets:
    """For each row and all below it, the log of the sum of exp(mean score) over its k-subsets.

    A subset is drawn by a walk down the rows. In the state (row, j) it needs j more members, and
    takes this row or passes it. Derivatives follow the mass of that walk. `takes` is [M, k, B]:
    the chance to take the row, with 1 to k members needed.
    """

    def __init__(self, scores: Array, real: Array, size: int) -> None:
        self.size, self._xp = size, namespace(scores)
        xp = self._xp

        def step(below: Array, part: Array) -> tuple[Array, ...]:
            logs, takes, _ = joined(part + self._needing_one_less(below), below)
            return logs, logs[-1], takes * (logs > NEVER / 2)

        last = xp.full((size, scores.shape[1]), NEVER, scores.dtype)
        self.logs, self.takes = scan(step, last, xp.where(real, scores / size, NEVER), upward=True)

    def _needing_one_less(self, states: Array) -> Array:
        """A walk that needs no more members has the value zero."""
        return add_in(self._xp.zeros_like(states), np.s_[..., 1:, :], states[..., :-1, :])

    def mass(self, stakes: Array, diverted: Array | None = None) -> Array:
        """[M, ..., k, B]: how much reaches each state, if walks start at each row with `stakes`.

        `diverted` is further mass that each state takes, and so does not pass.
        """

        def step(here: Array, stake: Array, takes: Array, *more: Array) -> tuple[Array, Array]:
            here = add_in(here, np.s_[..., -1, :], stake)
            taken = sum(more, here * takes)
            return add_in(here - taken, np.s_[..., :-1, :], taken[..., 1:, :]), here

        start = self._xp.zeros((*stakes.shape[1:-1], *self.takes.shape[1:]), stakes.dtype)
        return scan(step, start, stakes, self.takes, *([] if diverted is None else [diverted]))[0]

    def changes(self, moves: Array) -> tuple[Array, ...]:
        """Of `logs` and of `takes`, when the scores move by [M, R, B]."""

        def step(below: Array, move: Array, takes: Array) -> tuple[Array, ...]:
            gain = takes * (move[:, None] / self.size + self._needing_one_less(below) - below)
            below = below + gain
            return below, below[:, -1], gain * (1 - takes)

        last = self._xp.zeros((moves.shape[1], *self.takes.shape[1:]), moves.dtype)
        return scan(step, last, moves, self.takes, upward=True)
