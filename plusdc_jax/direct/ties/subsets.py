"""Sums over all subsets of one size, as elementary symmetric polynomials."""

import numpy as np

NEVER = -1e30
"""The log of zero, such that differences stay finite."""


class Subsets:
    """For each row and all below it, the log of the sum of exp(mean score) over its k-subsets.

    A subset is drawn by a walk down the rows. In the state (row, j) it needs j more members, and
    takes this row or passes it. Derivatives follow the mass of that walk.
    """

    def __init__(self, scores: np.ndarray, real: np.ndarray, size: int) -> None:
        self.size, parts = size, np.where(real, scores / size, NEVER)
        logs = np.full((len(parts) + 1, size + 1, parts.shape[1]), NEVER)
        logs[:, 0] = 0
        for row in reversed(range(len(parts))):
            logs[row, 1:] = np.logaddexp(parts[row] + logs[row + 1, :-1], logs[row + 1, 1:])
        self.logs = logs[:-1, size]
        self.takes = np.exp(parts[:, None] + logs[1:, :-1] - logs[:-1, 1:])
        """[M, k, B]: the chance to take the row, with 1 to k members needed."""
        self.takes[logs[:-1, 1:] < NEVER / 2] = 0

    def mass(self, stakes: np.ndarray, diverted: np.ndarray | None = None) -> np.ndarray:
        """[..., M, k, B]: how much reaches each state, if walks start at each row with `stakes`.

        `diverted` is further mass that each state takes, and so does not pass.
        """
        mass = np.zeros((*stakes.shape[:-1], self.size, stakes.shape[-1]))
        mass[..., -1, :] = stakes
        for row in range(len(self.takes) - 1):
            here, below = mass[..., row, :, :], mass[..., row + 1, :, :]
            taken = here * self.takes[row] + (0 if diverted is None else diverted[:, row])
            below += here - taken
            below[..., :-1, :] += taken[..., 1:, :]
        return mass

    def changes(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of `logs` and of `takes`, when the scores move by [R, M, B]."""
        takes = np.zeros((len(moves), *self.takes.shape))
        logs, below = np.zeros(takes[:, :, 0].shape), np.pad(takes[:, 0], ((0, 0), (1, 0), (0, 0)))
        for row in reversed(range(len(self.takes))):
            gain = self.takes[row] * (moves[:, row, None] / self.size - np.diff(below, axis=1))
            below[:, 1:] += gain
            logs[:, row], takes[:, row] = below[:, -1], gain * (1 - self.takes[row])
        return logs, takes
