"""Sharpness: each stage of a ranking chooses by its own factor times the scores.

The log of that factor is the comparison's own term plus its stage's. Both are further inputs of the
tie model's kernel, which runs once for each stage that has a factor, with the other stages masked.
"""

import copy
import dataclasses
import functools

import numpy as np

from plusdc_jax.core.arrays import STATIC, Array, namespace
from plusdc_jax.core.parts.ties.interface import Kernel, Outcomes, TieModel


@dataclasses.dataclass(frozen=True, eq=False)
class Sharpness:
    columns: Array
    """[k, N]: what a comparison's log factor is linear in."""
    levels: Array
    """[sets, N]: the effects that it adds up, or -1."""
    names: tuple[str, ...] = dataclasses.field(metadata=STATIC)
    """Of the factors of the stages from the second on, and then of the columns."""
    sets: tuple[str, ...] = dataclasses.field(default=(), metadata=STATIC)
    marginal: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether the effects have a prior. The joint mode would then shrink them and inflate the
    factors, so these maximise the likelihood with all else integrated out."""

    @property
    def stages(self) -> int:
        return len(self.names) - len(self.columns) + 1

    def kernel(self, ties: TieModel, outcomes: Outcomes, dtype: np.dtype) -> Kernel:
        """Its inputs are the scores, the comparison's log factor, any log δ, and the stages'."""
        xp, size = namespace(outcomes.real), len(outcomes.real)
        passes = min(self.stages, size - 1)
        if passes > 1:
            stage = xp.minimum(outcomes.spans[0], self.stages - 1)
            ranked = xp.hstack([outcomes.ranked & (stage == each) for each in range(passes)])
            groups = outcomes.groups and tuple(xp.tile(each, passes) for each in outcomes.groups)
            outcomes = Outcomes(xp.tile(outcomes.real, passes), ranked, groups)
        counts = 1 if size == 2 else size, len(ties.sizes), passes
        return functools.partial(Sharpened, ties.kernel(outcomes, dtype), *counts)


def stage_names(count: int) -> tuple[str, ...]:
    return tuple(f"stage[{place}]" for place in range(2, count + 1))


class Sharpened:
    """A tie model's `Local`, through the chain rule. Within, the passes lie along an axis."""

    is_observed = True

    def __init__(self, kernel: Kernel, rows: int, ties: int, passes: int, inputs: Array) -> None:
        xp = self._xp = namespace(inputs)
        self.inputs, self._rows, self._ties, self._passes = inputs, rows, ties, passes
        scores, logs, deltas = self._opened(inputs)
        self._factors = xp.exp(logs)
        self._scaled = self._factors * (scores - scores[:1] if rows > 1 else scores)
        self._inner = kernel(self._joined(self._scaled, deltas))
        self.terms = self._inner.terms.reshape(len(self._inner.terms), passes, -1).sum(1)
        self._pulls, of_ties = self._split(self._inner.slopes)
        self.slopes = self._closed(self._factors * self._pulls, self._scaled * self._pulls, of_ties)

    def times(self, moves: Array) -> Array:
        moves = self._xp.broadcast_to(moves, (len(moves), *self.inputs.shape))
        scores, logs, deltas = self._opened(moves)
        change = self._factors * scores + self._scaled * logs
        response, of_ties = self._split(self._inner.times(self._joined(change, deltas)))
        of_logs = self._scaled * response
        if self.is_observed:
            response, of_logs = response - self._pulls * logs, of_logs - self._pulls * change
        return self._closed(self._factors * response, of_logs, of_ties)

    def diagonal(self) -> Array:
        own, of_ties = self._split(self._inner.diagonal())
        along = self._split(self._inner.times(self._joined(self._scaled, 0 * of_ties)[None])[0])[0]
        return self._closed(self._factors**2 * own, self._scaled * along, of_ties)

    def expected(self) -> "Sharpened":
        """Without the terms of the information that are zero on average. It is never negative."""
        other = copy.copy(self)
        other.is_observed = False
        return other

    @property
    def common(self) -> np.ndarray:
        """[L, 1]: the move of the inputs that makes every stage sharper."""
        return np.eye(len(self.inputs), 1, -self._rows, self.inputs.dtype)

    def _opened(self, inputs: Array) -> tuple[Array, Array, Array]:
        """The scores, [..., rows, 1, B]; the log factors, [..., 1, passes, B]; and log δ."""
        xp, rows = self._xp, self._rows
        scores, own, deltas, stages = xp.split(inputs, [rows, rows + 1, rows + 1 + self._ties], -2)
        logs = xp.concatenate([own, own + stages[..., : self._passes - 1, :]], -2)
        return scores[..., None, :], logs[..., None, :, :], deltas[..., None, :]

    def _joined(self, scores: Array, deltas: Array) -> Array:
        deltas = self._xp.broadcast_to(deltas, (*deltas.shape[:-2], *scores.shape[-2:]))
        whole = self._xp.concatenate([scores, deltas], -3)
        return whole.reshape(*whole.shape[:-2], -1)

    def _split(self, values: Array) -> tuple[Array, Array]:
        values = values.reshape(*values.shape[:-1], self._passes, -1)
        return values[..., : self._rows, :, :], values[..., self._rows :, :, :]

    def _closed(self, scores: Array, logs: Array, deltas: Array) -> Array:
        xp, logs = self._xp, logs.sum(-3)
        parts = [scores.sum(-2), logs.sum(-2, keepdims=True), deltas.sum(-2), logs[..., 1:, :]]
        unused = len(self.inputs) - self._rows - self._ties - self._passes
        return xp.pad(xp.concatenate(parts, -2), [(0, 0)] * (logs.ndim - 2) + [(0, unused), (0, 0)])
