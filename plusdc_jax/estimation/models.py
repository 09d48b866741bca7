"""The parts of the model that some data and options call for, and where each unknown stands."""

import functools

import numpy as np

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.direct.blocks import lay_out
from plusdc_jax.direct.posterior import Posterior
from plusdc_jax.direct.priors import Prior
from plusdc_jax.direct.ties.rules import Rule
from plusdc_jax.estimation.options import Options


class Model:
    """A linear score's unknowns: the utilities, and then v."""

    def __init__(self, data: Comparisons, options: Options) -> None:
        self.data, self.options, self.ties = data, options, Rule(data.ties)
        self.n_effects = data.n_items
        self.size = self.n_effects + data.covariates.shape[1]
        self.u_at, self.v_at = np.arange(data.n_items), np.arange(self.n_effects, self.size)

    @functools.cached_property
    def posterior(self) -> Posterior:
        data, levels = self.data, np.full(self.size, float(self.options.ridge))
        levels[self.v_at] = self.options.ridge_v
        blocks = lay_out(data, data.items[None], self.ties)
        return Posterior(blocks, data.weights, Prior(levels), data.n_items)

    def rows(self, positions: np.ndarray) -> np.ndarray:
        """The linear combinations that pick out these unknowns."""
        rows = np.zeros((len(positions), self.size))
        rows[np.arange(len(positions)), positions] = 1
        return rows
