"""Ties from coarse recording: the chance of any full order that agrees with them.

Give each item an exponential waiting time, at the rate exp(score). A tied group then comes before
all that are below it with the chance ∫ Π (1 - exp(-a t)) exp(-t) dt, where a is a member's rate
over their total.
"""

import dataclasses
import functools

import numpy as np

from plusdc_jax.core.arrays import Array, add_at, namespace
from plusdc_jax.core.parts.ties.interface import Kernel, Local, Members, Outcomes, Random, TieModel
from plusdc_jax.core.parts.ties.rules import Duels, Rule, Stages
from plusdc_jax.core.parts.ties.totals import Totals


@dataclasses.dataclass(frozen=True)
class Exact(TieModel):
    sizes: tuple[int, ...] = ()

    def listed(self, outcomes: Outcomes) -> Outcomes:
        """The groups that have a row below them, in classes of up to 2, 4, 8 members and so on.

        Where the results are traced, each class has room for the most groups that could occur.
        """
        if outcomes.groups is None:
            return outcomes
        (start, stop), (count, width), members = outcomes.groups, outcomes.real.shape, []
        xp, heads = namespace(start), (start == outcomes.places) & (stop < outcomes.real.sum(0))
        for low in (2**power for power in range(max(count - 2, 0).bit_length())):
            chosen = heads & (stop - start > low) & (stop - start <= 2 * low)
            room = {} if xp is np else {"size": (count - 1) // (low + 1) * width}
            first, columns = xp.nonzero(chosen, **room)
            rows = first + np.arange(min(2 * low, count - 1))[:, None]
            real = (rows < stop[first, columns]) & (xp.arange(len(first)) < chosen.sum())
            members.append(Members(xp.where(real, rows, first), columns, real))
        return outcomes._replace(members=tuple(members))

    def kernel(self, outcomes: Outcomes, dtype: np.dtype) -> Kernel:
        if outcomes.groups is None:
            return Rule("first").kernel(outcomes, dtype)
        start, stop = outcomes.groups
        wins = (outcomes.chosen & (stop - start == 1)).astype(dtype)
        if len(wins) == 2:
            return functools.partial(Duels, wins, False)
        members = [each for each in outcomes.members if len(each.columns)]
        return functools.partial(_Coarse, outcomes.real, wins, members)

    def draw(
        self, rng: Random, scores: Array, tied: Array, parameters: Array, factors: Array = None
    ) -> tuple[Array, Array]:
        """A full order, recorded as coarsely as before."""
        return super().draw(rng, scores, tied, parameters, factors)[0], tied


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


def _waits(leads: Array, nodes: Array) -> tuple[Array, Array, Array]:
    """At each node, a member's rate times t, its chance to have come by then, and the log."""
    xp, logs = namespace(leads), leads[..., None] + nodes
    low = -40 if leads.dtype == np.float64 else -20
    rates = xp.exp(logs.clip(low, 6))
    done = -xp.expm1(-rates)
    return rates, done, xp.log(done) + xp.minimum(logs - low, 0)


def chances_to_be_first(leads: np.ndarray) -> np.ndarray:
    """Each member's, given that its group came before the rest. Leads are [size, groups].

    It goes with the member's rate, times the chance that the others then come before the rest.
    """
    (nodes, log_weights), parts = _nodes(len(leads)), []
    step = max(1, 2**13 // len(leads))
    for part in np.split(leads, range(step, leads.shape[1], step), 1):
        done = _waits(part, nodes)[2]
        heights = part[..., None] + done.sum(0) - done + log_weights
        parts.append(np.exp(heights - heights.max((0, 2), keepdims=True)).sum(2))
    shares = np.hstack(parts)
    return shares / shares.sum(0)


class _Integral:
    """The log of that chance, to second order in the members' leads over the rest."""

    def __init__(self, leads: Array, real: Array) -> None:
        xp = self._xp = namespace(leads)
        nodes, log_weights = (each.astype(leads.dtype) for each in _nodes(len(leads)))
        rates, done, logs = _waits(xp.where(real, leads, 0), nodes)
        heights = (logs * real[..., None]).sum(0) + log_weights
        top = heights.max(1)
        shares = xp.exp(heights - top[:, None])
        self.value = (top + xp.log(shares.sum(1))) * real[0]
        self._shares = shares / shares.sum(1)[:, None]
        pulls = rates * xp.exp(-rates) / done * real[..., None]
        self.slopes = xp.einsum("igq,gq->ig", pulls, self._shares)
        self.bends = xp.einsum("igq,gq->ig", pulls * (1 - rates - pulls), self._shares)
        self._pulls = pulls - self.slopes[..., None]

    def change(self, moves: Array) -> Array:
        """Of the slopes, for moves of shape [R, size, groups]."""
        common = moves.transpose(2, 0, 1) @ self._pulls.swapaxes(0, 1) * self._shares[:, None]
        return self.bends * moves + (common @ self._pulls.transpose(1, 2, 0)).transpose(1, 2, 0)


class _Coarse(Local):
    def __init__(self, real: Array, wins: Array, members: list[Members], scores: Array) -> None:
        totals, self._groups = Totals(scores, real), []
        wins, stakes, terms = wins.copy(), wins.copy(), wins * (totals.scores - totals.logs)
        for rows, columns, present in members:
            below = rows[0] + present.sum(0)
            integral = _Integral(
                totals.scores[rows, columns] - totals.logs[below, columns], present
            )
            terms = _added(terms, rows[0], columns, integral.value)
            wins = _added(wins, rows, columns, integral.slopes)
            stakes = _added(stakes, below, columns, integral.slopes.sum(0))
            self._groups.append((rows, below, columns, integral))
        self._stages = Stages(totals, wins, stakes, terms)
        self.terms, self.slopes = terms, self._stages.slopes

    def times(self, moves: Array) -> Array:
        xp, means = namespace(self.terms), self._stages.totals.means(moves)
        wins, stakes = xp.zeros_like(means), xp.zeros_like(means)
        moves = xp.broadcast_to(moves, means.shape)
        for rows, below, columns, integral in self._groups:
            change = integral.change(moves[:, rows, columns] - means[:, None, below, columns])
            wins = _added(wins, rows, columns, change)
            stakes = _added(stakes, below, columns, change.sum(1))
        return self._stages.response(moves, means, stakes) - wins

    def diagonal(self) -> Array:
        diagonal = self._stages.diagonal()
        for rows, _, columns, integral in self._groups:
            diagonal = _added(diagonal, rows, columns, -integral.bends)
        return diagonal


def _added(totals: Array, rows: Array, columns: Array, values: Array) -> Array:
    """In the last two axes."""
    cells = rows * totals.shape[-1] + columns
    if totals.ndim == 3:
        cells = cells.ravel() + totals[0].size * np.arange(len(totals))[:, None]
    return add_at(totals.ravel(), cells, values).reshape(totals.shape)
