"""Plackett–Luce, with the rules that approximate a tie: Efron's, Breslow's, and a shared win."""

import dataclasses
import functools
import math

import numpy as np

from plusdc_jax.core.arrays import Array, namespace
from plusdc_jax.core.parts.ties.interface import Kernel, Outcomes, TieModel
from plusdc_jax.core.parts.ties.totals import Groups, Totals, joined

_FAR = 600
"""A deficit past which the odds would overflow."""


@dataclasses.dataclass(frozen=True)
class Rule(TieModel):
    """A rule is no model of ties, so none are drawn."""

    name: str
    sizes: tuple[int, ...] = ()

    def kernel(self, outcomes: Outcomes, dtype: np.dtype) -> Kernel:
        if len(outcomes.real) == 2 and outcomes.groups is None:
            return functools.partial(Duels, None, False)
        wins = outcomes.chosen.astype(dtype)
        if outcomes.groups is None:
            return functools.partial(_untied, outcomes.real, wins)
        groups = Groups(*outcomes.groups)
        wins = wins / groups.size.astype(dtype) if self.name == "split" else wins
        if len(wins) == 2:
            return functools.partial(Duels, wins, self.name == "efron")
        gone = (groups.place - groups.start).astype(dtype) / groups.size * (self.name == "efron")
        return functools.partial(_TiedStages, outcomes.real, wins, groups, gone)


class Duels:
    """Pairs, from the first's lead. Without `wins`, the first won each."""

    def __init__(self, wins: Array | None, halved: bool, leads: Array) -> None:
        if namespace(leads) is np and leads.min() > -_FAR:
            upset = np.exp(-leads)
            chances = 1 / (1 + upset)
            self.terms, self.slopes = np.log(chances), upset * chances
        else:
            total, self.slopes, chances = joined(-leads, 0 * leads)
            self.terms = -total
        self._bend = chances * self.slopes
        if wins is not None:
            both = wins[0] + wins[1]
            self.terms = both * self.terms - wins[1] * (leads - halved * math.log(2))
            self.slopes, self._bend = both * self.slopes - wins[1], both * self._bend

    def times(self, moves: Array) -> Array:
        return self._bend * moves

    def diagonal(self) -> Array:
        return self._bend


class Stages:
    """A log-likelihood with the slopes `wins` in the scores, and `-stakes` in their totals."""

    def __init__(self, totals: Totals, wins: Array, stakes: Array, terms: Array) -> None:
        self.totals, self.stakes, self.terms = totals, stakes, terms
        self.expected = totals.chances * totals.reaching(stakes.copy())
        self.slopes = wins - self.expected

    def times(self, moves: Array) -> Array:
        return self.response(moves, self.totals.means(moves), 0.0)

    def response(self, moves: Array, means: Array, change: Array) -> Array:
        """How `expected` moves with the scores, their totals and the stakes."""
        reaching = self.totals.reaching(change - self.stakes * means)
        return self.expected * moves + self.totals.chances * reaching

    def diagonal(self) -> Array:
        squares = self.totals.chances**2 * self.totals.reaching(self.stakes.copy(), 2)
        return (self.expected - squares).clip(0)


def _untied(real: Array, wins: Array, scores: Array) -> Stages:
    totals = Totals(scores, real)
    return Stages(totals, wins, wins, wins * (totals.scores - totals.logs))


class _TiedStages(Stages):
    """A tied row is chosen from a mix of the totals with its group and without it."""

    def __init__(
        self,
        real: Array,
        wins: Array,
        groups: Groups,
        gone: Array,
        scores: Array,
    ) -> None:
        xp, totals = namespace(scores), Totals(scores, real)
        whole = groups.at_start(totals.logs)
        below = gone * xp.exp(groups.at_stop(totals.logs) - whole) * (groups.stop < len(real))
        share = below / (1 - gone + below)
        self._groups, self._sway = groups, wins * share * (1 - share)
        terms = wins * (totals.scores - whole - xp.log(1 - gone + below))
        super().__init__(totals, wins, groups.placed(wins * (1 - share), wins * share), terms)

    def times(self, moves: Array) -> Array:
        means = self.totals.means(moves)
        shift = self._sway * (self._groups.at_stop(means) - self._groups.at_start(means))
        return self.response(moves, means, self._groups.placed(-shift, shift))
