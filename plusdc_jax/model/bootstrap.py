"""Bootstraps: the batched solver on new outcomes or new weights, started from the fit."""

import dataclasses
from typing import Any

import jax
import numpy as np

from plusdc_jax._parallel import map_batched
from plusdc_jax.core import Edges, Params, Solution, sample
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.data.packing import pack
from plusdc_jax.errors import InputError, check_choice, check_count, check_number
from plusdc_jax.model.batch import Batch
from plusdc_jax.model.estimate import Estimate
from plusdc_jax.model.operations import require

_MAX_SLOTS = 10**8
_TOL = 1e-6
"""Far below any bootstrap's own error."""


@dataclasses.dataclass(frozen=True, eq=False)
class Bootstrap(Batch):
    """The replicates' estimates. Summaries are over those that converged: see `failures`."""

    _centre: Params = dataclasses.field(repr=False)
    notes: tuple[str, ...] = ()
    """What the replicates take for granted."""

    @property
    def std_error(self) -> Params:
        return jax.tree.map(lambda draws: draws.std(0, ddof=1), self._draws)

    @property
    def bias(self) -> Params:
        """The replicates' mean less the fit's estimate."""
        return jax.tree.map(lambda draws, fitted: draws.mean(0) - fitted, self._draws, self._centre)

    def interval(self, level: float = 0.95) -> Params:
        """Basic bootstrap intervals, which allow for bias: [2, ...] lower and upper ends."""
        check_number("level", level, 0, 1)
        shares = [(1 + level) / 2, (1 - level) / 2]
        return jax.tree.map(
            lambda draws, fitted: 2 * fitted - np.quantile(draws, shares, 0),
            self._draws,
            self._centre,
        )

    @property
    def _draws(self) -> Params:
        if self.converged.sum() < 2:
            raise InputError(
                f"Fewer than two replicates converged ({self.failures}). Prune the data, or add a "
                "ridge."
            )
        return jax.tree.map(lambda leaf: leaf[self.converged], Params(self.u, self.v))


def bootstrap(fit: Estimate, replicates: int, kind: str, seed: int) -> Bootstrap:
    check_count("replicates", replicates, 2)
    check_count("seed", seed, 0)
    check_choice("kind", kind, ("parametric", "resample"))
    notes = require(kind, fit._situation)
    estimator = fit._estimator
    if estimator.tol is None and estimator.method == "accelerated":
        estimator = estimator.replace(tol=_TOL)
    if kind == "parametric":
        # Places that stayed tied would be drawn from one model and fitted by another.
        lineups = fit.data._replace(tied=np.zeros_like(fit.data.tied))._one_by_one()
        shared = (estimator, pack(lineups).edges, fit._params)
        solutions = map_batched(
            _on_new_outcomes, shared, lambda at: np.array([seed, at], np.uint32), replicates
        )
    else:
        units, clusters = fit._options.units(fit.data), fit._clusters
        if clusters is None and fit._robust and not units.weighting.have_repeats:
            clusters = np.arange(len(units))
        packed = fit._packed if units is fit.data else pack(units)

        def weights(replicate: int) -> tuple[np.ndarray, ...]:
            rng = np.random.default_rng([seed, replicate])
            return packed.tiled(units.weighting.resampled(rng, clusters))

        shared = (estimator, packed.edges, fit._params)
        solutions = map_batched(_on_new_weights, shared, weights, replicates)
    return Bootstrap._of(solutions, len(fit.u), _centre=Params(fit.u, fit.v), notes=notes)


def _on_new_outcomes(shared: tuple[Estimator, Edges, Params], seeds: jax.Array) -> Solution:
    estimator, edges, params = shared
    key = jax.random.fold_in(jax.random.key(seeds[0]), seeds[1])
    return estimator(sample(key, params, edges, estimator.score), params.u)


def _on_new_weights(shared: tuple[Estimator, Edges, Params], weights: Any) -> Solution:
    estimator, edges, params = shared
    return estimator(edges.with_weights(weights), params.u)
