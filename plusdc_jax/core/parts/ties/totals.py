"""The joint score of each row and all below it, which every stage of a ranking chooses among."""

import numpy as np

from plusdc_jax.core.arrays import NEVER, Array, add_in, log1p, namespace, passed_on, scan

_SAFE = -200.0
"""Scores this near their best can share one scale, well above the odds of padding."""


def joined(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The joint score of two rivals, and the chance of each. Nothing overflows.

    With `abs` and `maximum`, which each pick their own side, derivatives would be wrong at a tie.
    """
    xp, ahead = namespace(first), first > second
    best, rest = xp.where(ahead, first, second), xp.where(ahead, second, first)
    odds = xp.exp(rest - best)
    favourite = 1 / (1 + odds)
    outsider = odds * favourite
    chances = xp.where(ahead, favourite, outsider), xp.where(ahead, outsider, favourite)
    return best + log1p(odds), *chances


class Totals:
    """Each row's duel with the rows below it, and the sums that follow from those.

    `beaten` is one less `chances`, to full precision.
    """

    def __init__(self, scores: Array, real: Array) -> None:
        xp = namespace(scores)
        scores = xp.where(real, scores, scores[0])
        self.scores = scores = scores - (scores.max(0) if xp is np else scores[0])
        if xp is np and scores.min() > _SAFE:  # One `exp` for the whole array is quicker there.
            odds = np.exp(scores) * real + 1e-120
            totals, self.beaten = odds.copy(), np.zeros(scores.shape)
            for row in range(len(scores) - 2, -1, -1):
                totals[row] += totals[row + 1]
            self.logs, self.chances = np.log(totals), odds / totals
            np.divide(totals[1:], totals[:-1], out=self.beaten[:-1])
            return

        def step(below: Array, score: Array) -> tuple[Array, ...]:
            total, *chances = joined(score, below)
            return total, total, *chances

        last, rows = xp.full_like(scores[0], NEVER), xp.where(real, scores, NEVER)
        self.logs, self.chances, self.beaten = scan(step, last, rows, upward=True)

    def means(self, moves: Array) -> Array:
        """How `logs` move when the scores do, [R, M, B]."""
        return passed_on(self.chances * moves, self.beaten, upward=True)

    def reaching(self, stakes: Array, power: int = 1) -> Array:
        """Of what is at stake at each stage, how much gets as far as each row. In place."""
        return passed_on(stakes, self.beaten if power == 1 else self.beaten**power)


class Groups:
    """Sums and lookups over tied groups, for arrays of shape [..., M, B]."""

    def __init__(self, start: Array, stop: Array) -> None:
        self.start, self.stop, self.size = start, stop, stop - start
        self.place = np.arange(len(start), dtype="int32")[:, None]
        self._columns = np.arange(start.shape[1])
        self.first, self.last = start == self.place, stop - 1 == self.place

    def at_start(self, values: Array) -> Array:
        return values[..., self.start, self._columns]

    def at_stop(self, values: Array) -> Array:
        """At the row below the group, or else at the last row."""
        return values[..., self.stop.clip(0, len(self.stop) - 1), self._columns]

    def total(self, values: Array) -> Array:
        sums = values.cumsum(-2)
        return sums[..., self.stop - 1, self._columns] - self.at_start(sums - values)

    def placed(self, on_start: Array, on_stop: Array) -> Array:
        """Each group's total of the first on its first row, and of the second on the row below."""
        below = (self.total(on_stop) * self.last)[..., :-1, :]
        return add_in(self.total(on_start) * self.first, np.s_[..., 1:, :], below)
