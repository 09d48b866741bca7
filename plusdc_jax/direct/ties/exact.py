"""Ties from coarse recording: the chance of any full order that agrees with them.

Give each item an exponential waiting time, at the rate exp(score). A tied group then comes before
all that are below it with the chance ∫ Π (1 - exp(-a t)) exp(-t) dt, where a is a member's rate
over their total.
"""

import dataclasses
import functools

import numpy as np

from plusdc_jax.direct.ties.interface import Kernel, Local, Outcomes
from plusdc_jax.direct.ties.rules import Duels, Rule, Stages
from plusdc_jax.direct.ties.totals import Totals

_Members = tuple[np.ndarray, np.ndarray]
"""For the groups of one size: their rows, [size, groups], and columns."""


@dataclasses.dataclass(frozen=True)
class Exact:
    sizes: tuple[int, ...] = ()

    def kernel(self, outcomes: Outcomes) -> Kernel:
        if outcomes.groups is None:
            return Rule("first").kernel(outcomes)
        (start, stop), real = outcomes.groups, outcomes.real
        size = stop - start
        wins = (outcomes.chosen & (size == 1)).astype(float)
        if len(real) == 2:
            return functools.partial(Duels, wins, False)
        heads = (size > 1) & (start == np.arange(len(real))[:, None]) & (stop < real.sum(0))
        members = []
        for each in np.unique(size[heads]):
            rows, columns = np.nonzero(heads & (size == each))
            members.append((rows + np.arange(each)[:, None], columns))
        return functools.partial(_Coarse, real, wins, members)

    def draw(
        self, rng: np.random.Generator, scores: np.ndarray, tied: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A full order, recorded as coarsely as before."""
        return Rule("first").draw(rng, scores, tied, parameters)[0], tied


@functools.cache
def _nodes(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Values of log t, and the logs of their weights times exp(-t).

    The trapezoid rule converges geometrically here. The nodes spread out in the far left tail.
    """
    step = min(0.2, 0.5 / np.sqrt(size + 1))
    even = np.arange(-13.4, np.log(size + 10 * np.sqrt(size) + 35), step)
    stretch = np.exp(-10 - even)
    logs = even - stretch
    return logs, np.log(step * (1 + stretch)) + logs - np.exp(logs)


def chances_to_be_first(leads: np.ndarray) -> np.ndarray:
    """Each member's, given that its group came before the rest. Leads are [size, groups].

    It goes with the member's rate, times the chance that the others then come before the rest.
    """
    (nodes, log_weights), parts = _nodes(len(leads)), []
    step = max(1, 2**13 // len(leads))
    for part in np.split(leads[..., None], range(step, leads.shape[1], step), 1):
        logs = part + nodes
        done = np.log(-np.expm1(-np.exp(np.clip(logs, -40, 6)))) + np.minimum(logs + 40, 0)
        heights = part + done.sum(0) - done + log_weights
        parts.append(np.exp(heights - heights.max((0, 2), keepdims=True)).sum(2))
    shares = np.hstack(parts)
    return shares / shares.sum(0)


class _Integral:
    """The log of that chance, to second order in the members' leads over the rest."""

    def __init__(self, leads: np.ndarray) -> None:
        nodes, log_weights = _nodes(len(leads))
        logs = leads[..., None] + nodes
        rates = np.exp(np.clip(logs, -40, 6))
        done = -np.expm1(-rates)
        heights = (np.log(done) + np.minimum(logs + 40, 0)).sum(0) + log_weights
        top = heights.max(1)
        shares = np.exp(heights - top[:, None])
        self.value, self._shares = top + np.log(shares.sum(1)), shares / shares.sum(1)[:, None]
        pulls = rates * np.exp(-rates) / done
        self.slopes = np.einsum("igq,gq->ig", pulls, self._shares)
        self.bends = np.einsum("igq,gq->ig", pulls * (1 - rates - pulls), self._shares)
        self._pulls = pulls - self.slopes[..., None]

    def change(self, moves: np.ndarray) -> np.ndarray:
        """Of the slopes, for moves of shape [R, size, groups]."""
        common = np.einsum("igq,rig->rgq", self._pulls, moves) * self._shares
        return self.bends * moves + np.einsum("igq,rgq->rig", self._pulls, common)


class _Coarse(Local):
    def __init__(
        self, real: np.ndarray, wins: np.ndarray, members: list[_Members], scores: np.ndarray
    ) -> None:
        totals = Totals(scores, real)
        wins, stakes, terms = wins.copy(), wins.copy(), wins * (totals.scores - totals.logs)
        self._groups = []
        for rows, columns in members:
            below = rows[-1] + 1
            integral = _Integral(totals.scores[rows, columns] - totals.logs[below, columns])
            terms[rows[0], columns], wins[rows, columns] = integral.value, integral.slopes
            stakes[below, columns] += integral.slopes.sum(0)
            self._groups.append((rows, below, columns, integral))
        self._stages = Stages(totals, wins, stakes, terms)
        self.terms, self.slopes = terms, self._stages.slopes

    def times(self, moves: np.ndarray) -> np.ndarray:
        means = self._stages.totals.means(moves)
        wins, stakes = np.zeros(means.shape), np.zeros(means.shape)
        moves = np.broadcast_to(moves, means.shape)
        for rows, below, columns, integral in self._groups:
            change = integral.change(moves[:, rows, columns] - means[:, None, below, columns])
            wins[:, rows, columns], stakes[:, below, columns] = change, change.sum(1)
        return self._stages.response(moves, means, stakes) - wins

    def diagonal(self) -> np.ndarray:
        diagonal = self._stages.diagonal()
        for rows, _, columns, integral in self._groups:
            diagonal[rows, columns] -= integral.bends
        return diagonal
