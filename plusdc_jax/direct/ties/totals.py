"""The joint score of each row and all below it, which every stage of a ranking chooses among."""

import numpy as np

_SAFE = -200.0
"""Scores this near their best can share one scale, well above the odds of padding."""


class Totals:
    """Each row's duel with the rows below it, and the sums that follow from those."""

    def __init__(self, scores: np.ndarray, real: np.ndarray) -> None:
        scores = np.where(real, scores, scores[0])
        self.scores = scores = scores - scores.max(0)
        self.beaten = np.zeros(scores.shape)
        """One less `chances`, to full precision."""
        if scores.min() > _SAFE:
            odds = np.exp(scores) * real + 1e-120
            totals = odds.copy()
            for row in range(len(scores) - 2, -1, -1):
                totals[row] += totals[row + 1]
            self.logs, self.chances = np.log(totals), odds / totals
            np.divide(totals[1:], totals[:-1], out=self.beaten[:-1])
        else:
            scores = np.where(real, scores, scores.min() - 100)
            self.logs = np.logaddexp.accumulate(scores[::-1])[::-1]
            self.chances = np.exp(scores - self.logs)
            self.beaten[:-1] = np.exp(np.diff(self.logs, axis=0))

    def means(self, moves: np.ndarray) -> np.ndarray:
        """How `logs` move when the scores do, [R, M, B]."""
        means = self.chances * moves
        for row in range(len(self.logs) - 2, -1, -1):
            means[:, row] += self.beaten[row] * means[:, row + 1]
        return means

    def reaching(self, stakes: np.ndarray, power: int = 1) -> np.ndarray:
        """Of what is at stake at each stage, how much gets as far as each row. In place."""
        beaten = self.beaten if power == 1 else self.beaten**power
        for row in range(1, len(beaten)):
            stakes[..., row, :] += beaten[row - 1] * stakes[..., row - 1, :]
        return stakes


class Groups:
    """Sums and lookups over tied groups, for arrays of shape [..., M, B]."""

    def __init__(self, start: np.ndarray, stop: np.ndarray) -> None:
        self.start, self.stop, self.size = start, stop, stop - start
        self.place, self._columns = np.arange(len(start))[:, None], np.arange(start.shape[1])
        self.first, self.last = self.place == start, self.place == stop - 1

    def at_start(self, values: np.ndarray) -> np.ndarray:
        return values[..., self.start, self._columns]

    def at_stop(self, values: np.ndarray) -> np.ndarray:
        """At the row below the group, or else at the last row."""
        return values[..., np.minimum(self.stop, len(self.stop) - 1), self._columns]

    def total(self, values: np.ndarray) -> np.ndarray:
        sums = values.cumsum(-2)
        return sums[..., self.stop - 1, self._columns] - self.at_start(sums - values)

    def placed(self, on_start: np.ndarray, on_stop: np.ndarray) -> np.ndarray:
        """Each group's total of the first on its first row, and of the second on the row below."""
        placed = self.total(on_start) * self.first
        placed[..., 1:, :] += (self.total(on_stop) * self.last)[..., :-1, :]
        return placed
