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
        self, truth: np.ndarray, u: np.ndarray, effects: np.ndarray
    ) -> dict[str, np.ndarray]:
        """From the true and the estimated u, and the estimated effects, of each replicate."""
        found = {"effect_error": (effects - self.effects).std(1)}
        if self.lineups is not None:
            each = zip(self.lineups, truth, u, effects, strict=True)
            found["held_out_gap"] = np.array([self._gap(*replicate) for replicate in each])
        return found

    def _gap(
        self, items: np.ndarray, truth: np.ndarray, u: np.ndarray, effects: np.ndarray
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
        true, fitted = (Totals(each, real) for each in scores)
        leads = true.means((true.scores - fitted.scores)[None])[0]
        return float(np.where(real, leads - true.logs + fitted.logs, 0).sum(0).mean())
