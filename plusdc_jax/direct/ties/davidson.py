"""Davidson–Luce: each stage chooses a set, with the weight δ(its size) × exp(its mean score)."""

import dataclasses
import functools

import numpy as np

from plusdc_jax.direct.ties.interface import Kernel, Outcomes
from plusdc_jax.direct.ties.subsets import Subsets


@dataclasses.dataclass(frozen=True)
class Davidson:
    """The parameters are log δ for these sizes. δ(1) is 1, and any other size never occurs."""

    sizes: tuple[int, ...]

    def kernel(self, outcomes: Outcomes) -> Kernel:
        place = np.arange(len(outcomes.real))[:, None] + 0 * outcomes.real
        start, stop = outcomes.groups or (place, place + 1)
        size, heads = stop - start, outcomes.chosen & (start == place)
        seen = np.array([heads & (size == each) for each in (1, *self.sizes)], float)
        if len(place) == 2:
            return functools.partial(_Duels, self.sizes[0] == 2, seen[0, 0], seen[1:, 0])
        return functools.partial(_Sets, self.sizes, outcomes.real, outcomes.chosen / size, seen)

    def first_stage(
        self, scores: np.ndarray, real: np.ndarray, parameters: np.ndarray
    ) -> tuple[list[Subsets], np.ndarray]:
        """For each size from 1, its subsets; and the chance that the first set has that size."""
        subsets = [Subsets(scores, real, size) for size in (1, *self.sizes)]
        deltas = _from_one(np.reshape(parameters, (len(self.sizes), -1)))
        logs = np.array([each.logs[0] for each in subsets]) + deltas
        return subsets, np.exp(logs - np.logaddexp.reduce(logs))

    def first_places(
        self, scores: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """[M, B] each: the chance to be first alone, and that to share the first place."""
        subsets, chances = self.first_stage(scores, np.ones(scores.shape, bool), parameters)
        top = (np.arange(len(scores)) == 0)[:, None]
        alone, *shared = (
            (each.mass(top * chance) * each.takes).sum(1)
            for each, chance in zip(subsets, chances, strict=True)
        )
        return alone, np.sum(shared, 0)

    def draw(
        self, rng: np.random.Generator, scores: np.ndarray, tied: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        stage, columns = np.full(scores.shape, -1), np.arange(scores.shape[1])
        for number in range(len(scores)):
            left = stage < 0
            if not left.any():
                break
            subsets, chances = self.first_stage(scores, left, parameters)
            picked = np.argmax(np.log(chances + 1e-300) + rng.gumbel(size=chances.shape), 0)
            for at, each in enumerate(subsets):
                needed = np.where(picked == at, each.size, 0)
                for row, luck in enumerate(rng.random(scores.shape)):
                    takes = (needed > 0) & (luck < each.takes[row, needed - 1, columns])
                    stage[row, takes], needed = number, needed - takes
        order = np.argsort(stage, 0, kind="stable")
        return order, np.diff(np.take_along_axis(stage, order, 0), axis=0, prepend=-1) == 0


class _Duels:
    """Pairs. The inputs are the first's lead, and log δ for each size."""

    def __init__(self, draws: bool, won: np.ndarray, seen: np.ndarray, inputs: np.ndarray) -> None:
        half, level = inputs[0] / 2, inputs[1] if draws else np.full(len(won), -1e30)
        top = np.maximum(np.abs(half), level)
        win, loss, draw = np.exp(half - top), np.exp(-half - top), np.exp(level - top)
        total = win + loss + draw
        edge, draw = (win - loss) / (2 * total), draw / total
        self.terms = (won * half + seen[0] * level - top - np.log(total))[None]
        self.slopes, self._bends = np.zeros(inputs.shape), np.zeros(inputs.shape)
        self.slopes[0], self.slopes[1] = won / 2 - edge, seen[0] - draw
        self._bends[0], self._bends[1] = (1 - draw) / 4 - edge**2, draw * (1 - draw)
        self._cross = -edge * draw

    def times(self, moves: np.ndarray) -> np.ndarray:
        product = self._bends * moves
        product[:, :2] += self._cross * moves[:, 1::-1]
        return product

    def diagonal(self) -> np.ndarray:
        return self._bends


class _Sets:
    """`wins` is each row's share of a choice; `seen` marks, by size, the rows that head one."""

    def __init__(
        self,
        sizes: tuple[int, ...],
        real: np.ndarray,
        wins: np.ndarray,
        seen: np.ndarray,
        inputs: np.ndarray,
    ) -> None:
        scores, deltas = inputs[: len(real)], _from_one(inputs[len(real) :])[:, None]
        scores = scores - scores[0]
        self._subsets = [Subsets(scores, real, size) for size in (1, *sizes)]
        logs = np.array([each.logs for each in self._subsets]) + deltas
        totals, heads = np.logaddexp.reduce(logs), seen.sum(0)
        self.terms = wins * scores + (seen * deltas).sum(0) - heads * totals
        self._stakes = heads * np.exp(logs - totals)
        self._masses = [s.mass(each) for s, each in zip(self._subsets, self._stakes, strict=True)]
        self._expected = sum(
            (mass * each.takes).sum(1) / each.size
            for each, mass in zip(self._subsets, self._masses, strict=True)
        )
        self.slopes = np.concatenate([wins - self._expected, (seen - self._stakes)[1:].sum(1)])

    def times(self, moves: np.ndarray) -> np.ndarray:
        rows = len(self.terms)
        moves = np.broadcast_to(moves, (len(moves), *self.slopes.shape))
        logs, takes = zip(*(each.changes(moves[:, :rows]) for each in self._subsets), strict=True)
        shifts = np.array(logs) + _from_one(moves[:, rows:].swapaxes(0, 1))[:, :, None]
        stakes = self._stakes[:, None] * (shifts - (self._stakes[:, None] * shifts).sum(0))
        product = np.zeros(moves.shape)
        product[:, rows:] = stakes[1:].sum(2).swapaxes(0, 1)
        for each, mass, change, stake in zip(
            self._subsets, self._masses, takes, stakes, strict=True
        ):
            diverted = mass * change
            product[:, :rows] += (each.mass(stake, diverted) * each.takes + diverted).sum(
                2
            ) / each.size
        return product

    def diagonal(self) -> np.ndarray:
        return np.concatenate([self._expected / 2, self._stakes[1:].sum(1)])


def _from_one(log_deltas: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(log_deltas[:1]), log_deltas])
