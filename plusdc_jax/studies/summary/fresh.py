"""How far an estimate is from the truth, on fresh covariates and comparisons."""

from typing import NamedTuple

import numpy as np

from plusdc_jax.core.parts.ties.totals import Totals


class Fresh(NamedTuple):
    x: np.ndarray
    """[rows, d]"""
    effects: np.ndarray
    """[rows]: the true ones."""
    lineups: np.ndarray | None
    """[replicates, B, M]; None if the truth's results have no plain likelihood."""

    def errors(
        self, truth: np.ndarray, u: np.ndarray, effects: np.ndarray, factors: np.ndarray
    ) -> dict[str, np.ndarray]:
        """From each replicate's true u, and its estimated u, effects and sharpness by place."""
        found = {"effect_error": (effects - self.effects).std(1)}
        if self.lineups is not None:
            each = zip(self.lineups, truth, u, effects, factors, strict=True)
            found["held_out_gap"] = np.array([self._gap(*replicate) for replicate in each])
        return found

    def _gap(
        self,
        items: np.ndarray,
        truth: np.ndarray,
        u: np.ndarray,
        effects: np.ndarray,
        factors: np.ndarray,
    ) -> float:
        """The truth's log-likelihood of a new ranking less the estimate's, on average.

        Each choice counts by its expected gap, given those who are left. That has the mean of the
        gap that one draw would show, with far less noise.
        """
        items, rows = items.T, np.arange(items.size).reshape(items.T.shape) % len(effects)
        scores = np.stack([truth[items] + self.effects[rows], u[items] + effects[rows]])
        luck = np.random.default_rng(0).gumbel(size=items.shape)
        order = np.argsort(np.where(items >= 0, -scores[0] - luck, np.inf), 0)
        real, scores = (
            np.take_along_axis(items >= 0, order, 0),
            np.take_along_axis(scores, order[None], 1),
        )
        true, total = Totals(scores[0], real), 0.0
        for factor in np.unique(factors):
            fitted = Totals(factor * scores[1], real)
            leads = true.means((true.scores - fitted.scores)[None])[0]
            counted = real & (factors == factor)[:, None]
            total += np.where(counted, leads - true.logs + fitted.logs, 0).sum(0).mean()
        return float(total)
