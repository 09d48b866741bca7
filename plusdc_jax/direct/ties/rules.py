"""Plackett–Luce, with the rules that approximate a tie: Efron's, Breslow's, and a shared win."""

import dataclasses
import functools

import numpy as np

from plusdc_jax.direct.ties.interface import Kernel, Outcomes
from plusdc_jax.direct.ties.totals import Groups, Totals

_FAR = 600
"""A deficit past which the odds would overflow, and the log-chance is a straight line."""


@dataclasses.dataclass(frozen=True)
class Rule:
    name: str
    sizes: tuple[int, ...] = ()

    def draw(
        self, rng: np.random.Generator, scores: np.ndarray, tied: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A rule is no model of ties, so none are drawn."""
        return np.argsort(-scores - rng.gumbel(size=scores.shape), 0), np.zeros_like(tied)

    def kernel(self, outcomes: Outcomes) -> Kernel:
        wins = outcomes.chosen.astype(float)
        groups = outcomes.groups and Groups(*outcomes.groups)
        if groups and self.name == "split":
            wins /= groups.size
        if len(wins) == 2:
            return functools.partial(Duels, wins if groups else None, self.name == "efron")
        if groups is None:
            return functools.partial(_untied, outcomes.real, wins)
        gone = (groups.place - groups.start) / groups.size * (self.name == "efron")
        return functools.partial(_TiedStages, outcomes.real, wins, groups, gone)


class Duels:
    """Pairs, from the first's lead. Without `wins`, the first won each."""

    def __init__(self, wins: np.ndarray | None, halved: bool, leads: np.ndarray) -> None:
        upset = np.exp(-np.maximum(leads, -_FAR))
        chances = 1 / (1 + upset)
        self.terms, self.slopes = np.log(chances), upset * chances
        self._bend = chances * self.slopes
        if leads.min() < -_FAR:
            self.terms += np.minimum(leads + _FAR, 0)
        if wins is not None:
            both = wins[0] + wins[1]
            self.terms = both * self.terms - wins[1] * (leads - halved * np.log(2))
            self.slopes, self._bend = both * self.slopes - wins[1], both * self._bend

    def times(self, moves: np.ndarray) -> np.ndarray:
        return self._bend * moves

    def diagonal(self) -> np.ndarray:
        return self._bend


class Stages:
    """A log-likelihood with the slopes `wins` in the scores, and `-stakes` in their totals."""

    def __init__(
        self, totals: Totals, wins: np.ndarray, stakes: np.ndarray, terms: np.ndarray
    ) -> None:
        self.totals, self.stakes, self.terms = totals, stakes, terms
        self.expected = totals.chances * totals.reaching(stakes.copy())
        self.slopes = wins - self.expected

    def times(self, moves: np.ndarray) -> np.ndarray:
        return self.response(moves, self.totals.means(moves), 0.0)

    def response(
        self, moves: np.ndarray, means: np.ndarray, change: np.ndarray | float
    ) -> np.ndarray:
        """How `expected` moves with the scores, their totals and the stakes."""
        reaching = self.totals.reaching(change - self.stakes * means)
        return self.expected * moves + self.totals.chances * reaching

    def diagonal(self) -> np.ndarray:
        squares = self.totals.chances**2 * self.totals.reaching(self.stakes.copy(), 2)
        return np.maximum(self.expected - squares, 0)


def _untied(real: np.ndarray, wins: np.ndarray, scores: np.ndarray) -> Stages:
    totals = Totals(scores, real)
    return Stages(totals, wins, wins, wins * (totals.scores - totals.logs))


class _TiedStages(Stages):
    """A tied row is chosen from a mix of the totals with its group and without it."""

    def __init__(
        self,
        real: np.ndarray,
        wins: np.ndarray,
        groups: Groups,
        gone: np.ndarray,
        scores: np.ndarray,
    ) -> None:
        totals = Totals(scores, real)
        whole = groups.at_start(totals.logs)
        below = gone * np.exp(groups.at_stop(totals.logs) - whole) * (groups.stop < len(real))
        share = below / (1 - gone + below)
        self._groups, self._sway = groups, wins * share * (1 - share)
        terms = wins * (totals.scores - whole - np.log(1 - gone + below))
        super().__init__(totals, wins, groups.placed(wins * (1 - share), wins * share), terms)

    def times(self, moves: np.ndarray) -> np.ndarray:
        means = self.totals.means(moves)
        shift = self._sway * (self._groups.at_stop(means) - self._groups.at_start(means))
        return self.response(moves, means, self._groups.placed(-shift, shift))
