"""Davidson–Luce: each stage chooses a set, with the weight δ(its size) × exp(its mean score)."""

import dataclasses
import functools

import numpy as np

from plusdc_jax.core.arrays import NEVER, Array, add_in, namespace, repeat, scan
from plusdc_jax.core.parts.ties.interface import Kernel, Outcomes, Random, TieModel
from plusdc_jax.core.parts.ties.subsets import Subsets
from plusdc_jax.core.parts.ties.totals import joined


@dataclasses.dataclass(frozen=True)
class Davidson(TieModel):
    """The parameters are log δ for these sizes. δ(1) is 1, and any other size never occurs."""

    sizes: tuple[int, ...] = (2,)

    def kernel(self, outcomes: Outcomes, dtype: np.dtype) -> Kernel:
        xp, (start, stop), chosen = namespace(outcomes.real), outcomes.spans, outcomes.chosen
        size, heads = stop - start, chosen & (start == outcomes.places)
        seen = xp.stack([heads & (size == each) for each in (1, *self.sizes)]).astype(dtype)
        if len(chosen) == 2:
            return functools.partial(_Duels, self.sizes[0] == 2, seen[0, 0], seen[1, 0])
        wins = chosen.astype(dtype) / size.astype(dtype)
        return functools.partial(_Sets, self.sizes, outcomes.real, wins, seen)

    def first_stage(
        self, scores: Array, real: Array, parameters: Array
    ) -> tuple[list[Subsets], Array]:
        """For each size from 1, its subsets; and the chance that the first set has that size."""
        subsets = [Subsets(scores, real, size) for size in (1, *self.sizes)]
        logs = namespace(scores).stack([each.logs[0] for each in subsets])
        return subsets, _shares(logs + _from_one(parameters.reshape(len(self.sizes), -1)))[1]

    def first_places(self, scores: Array, parameters: Array) -> tuple[Array, Array]:
        """[M, B] each: the chance to be first alone, and that to share the first place."""
        subsets, chances = self.first_stage(scores, scores > NEVER, parameters)
        top = (np.arange(len(scores)) == 0)[:, None]
        alone, *shared = (
            (each.mass(chance * top) * each.takes).sum(1)
            for each, chance in zip(subsets, chances, strict=True)
        )
        return alone, sum(shared)

    def draw(
        self, rng: Random, scores: Array, tied: Array, parameters: Array, factors: Array = None
    ) -> tuple[Array, Array]:
        xp, count, columns = namespace(scores), len(scores), np.arange(scores.shape[1])
        streams = (lambda _: rng) if xp is np else rng.streams()

        def walk(needed: Array, takes: Array, luck: Array) -> tuple[Array, Array]:
            taken = (needed > 0) & (luck < takes[needed - 1, columns])
            return needed - taken, taken

        def choose(number: Array, stage: Array) -> Array:
            left, source = (stage >= count) & (scores > NEVER), streams(number)
            if xp is np and not left.any():
                return stage
            own = scores
            if factors is not None:
                place = (stage < count).sum(0).clip(0, len(factors) - 1)
                factor = (factors * (np.arange(len(factors))[:, None] == place)).sum(0)
                own = xp.where(left, factor * scores, NEVER)
            subsets, chances = self.first_stage(own, left, parameters)
            picked = xp.argmax(xp.log(chances + 1e-300) + source.gumbel(size=chances.shape), 0)
            for at, each in enumerate(subsets):
                needed, luck = (picked == at) * each.size, source.random(scores.shape)
                stage = xp.where(scan(walk, needed, each.takes, luck)[0], number, stage)
            return stage

        stage = repeat(count, choose, xp.full(scores.shape, count) + xp.arange(count)[:, None])
        order = xp.argsort(stage, 0, stable=True)
        return order, xp.diff(xp.take_along_axis(stage, order, 0), axis=0, prepend=-1) == 0


class _Duels:
    """Pairs. The inputs are the first's lead, and log δ for each size."""

    def __init__(self, draws: bool, won: Array, drawn: Array, inputs: Array) -> None:
        xp = self._xp = namespace(inputs)
        half, level = inputs[0] / 2, inputs[1] if draws else xp.full_like(won, NEVER)
        top = xp.maximum(xp.abs(half), level)
        win, loss, draw = xp.exp(half - top), xp.exp(-half - top), xp.exp(level - top)
        total, drawn = win + loss + draw, drawn * draws
        edge, draw = (win - loss) / (2 * total), draw / total
        self.terms = (won * half + drawn * level - top - xp.log(total))[None]
        spare = [0 * won] * (len(inputs) - 2)
        self.slopes = xp.stack([won / 2 - edge, drawn - draw, *spare])
        self._bends = xp.stack([(1 - draw) / 4 - edge**2, draw * (1 - draw), *spare])
        self._cross = -edge * draw

    def times(self, moves: Array) -> Array:
        return add_in(self._bends * moves, np.s_[:, :2], self._cross * moves[:, 1::-1])

    def diagonal(self) -> Array:
        return self._bends


class _Sets:
    """`wins` is each row's share of a choice; `seen` marks, by size, the rows that head one."""

    def __init__(
        self, sizes: tuple[int, ...], real: Array, wins: Array, seen: Array, inputs: Array
    ) -> None:
        xp = self._xp = namespace(inputs)
        scores, deltas = inputs[: len(real)], _from_one(inputs[len(real) :])[:, None]
        scores = scores - scores[0]
        self._subsets = [Subsets(scores, real, size) for size in (1, *sizes)]
        totals, shares = _shares(xp.stack([each.logs for each in self._subsets]) + deltas)
        heads = seen.sum(0)
        self.terms = wins * scores + (seen * deltas).sum(0) - heads * totals
        self._stakes = heads * shares
        self._masses = [s.mass(each) for s, each in zip(self._subsets, self._stakes, strict=True)]
        self._expected = sum(
            (mass * each.takes).sum(1) / each.size
            for each, mass in zip(self._subsets, self._masses, strict=True)
        )
        self.slopes = xp.concatenate([wins - self._expected, (seen - self._stakes)[1:].sum(1)])

    def times(self, moves: Array) -> Array:
        """Within, the rows come before the directions."""
        xp, rows, weights = self._xp, len(self.terms), self._stakes[:, :, None]
        moves = xp.broadcast_to(moves, (len(moves), *self.slopes.shape)).swapaxes(0, 1)
        logs, takes = zip(*(each.changes(moves[:rows]) for each in self._subsets), strict=True)
        shifts = xp.stack(logs) + _from_one(moves[rows:])[:, None]
        stakes, product = weights * (shifts - (weights * shifts).sum(0)), 0
        for each, mass, change, stake in zip(
            self._subsets, self._masses, takes, stakes, strict=True
        ):
            diverted = mass[:, None] * change
            taken = each.mass(stake, diverted) * each.takes[:, None] + diverted
            product += taken.sum(2) / each.size
        return xp.concatenate([product, stakes[1:].sum(1)]).swapaxes(0, 1)

    def diagonal(self) -> Array:
        return self._xp.concatenate([self._expected / 2, self._stakes[1:].sum(1)])


def _shares(logs: Array) -> tuple[Array, Array]:
    """The log of the sum of their exponentials along the first axis, and each one's share."""
    xp = namespace(logs)
    if len(logs) == 2:
        total, *shares = joined(*logs)
        return total, xp.stack(shares)
    odds = xp.exp(logs - (top := logs.max(0)))
    return top + xp.log(odds.sum(0)), odds / odds.sum(0)


def _from_one(log_deltas: Array) -> Array:
    xp = namespace(log_deltas)
    return xp.concatenate([xp.zeros_like(log_deltas[:1]), log_deltas])
