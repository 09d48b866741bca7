"""Bootstraps: the batched solver on new outcomes or new weights, started from the fit."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from plusdc_jax._parallel import map_batched
from plusdc_jax.core import Edges, Params, Solution, sample
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.packing import pack
from plusdc_jax.errors import InputError, check_choice, check_count, check_number
from plusdc_jax.model.batch import Batch
from plusdc_jax.model.estimate import Estimate

_MAX_SLOTS = 10**8
_TOL = 1e-6
"""Far below any bootstrap's own error."""


@dataclasses.dataclass(frozen=True, eq=False)
class Bootstrap(Batch):
    """The replicates' estimates. Summaries are over those that converged: see `failures`."""

    _centre: Params = dataclasses.field(repr=False)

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
    estimator = fit._estimator
    if estimator.tol is None and estimator.method == "accelerated":
        estimator = estimator.replace(tol=_TOL)
    if kind == "parametric":
        shared = (estimator, pack(_one_by_one(fit.data)).edges, fit._params)
        solutions = map_batched(
            _on_new_outcomes, shared, lambda at: np.array([seed, at], np.uint32), replicates
        )
    else:
        shared = (estimator, fit._packed.edges, fit._params)
        solutions = map_batched(
            _on_new_weights, shared, functools.partial(_resampled, fit, seed), replicates
        )
    return Bootstrap._of(solutions, len(fit.u), _centre=Params(fit.u, fit.v))


def _on_new_outcomes(shared: tuple[Estimator, Edges, Params], seeds: jax.Array) -> Solution:
    estimator, edges, params = shared
    key = jax.random.fold_in(jax.random.key(seeds[0]), seeds[1])
    return estimator(sample(key, params, edges, estimator.score), params.u)


def _on_new_weights(shared: tuple[Estimator, Edges, Params], weights: Any) -> Solution:
    estimator, edges, params = shared
    return estimator(edges.with_weights(weights), params.u)


def _are_counts(weights: np.ndarray) -> bool:
    return not (weights % 1).any()


def _resampled(fit: Estimate, seed: int, replicate: int) -> tuple[np.ndarray, ...]:
    rng, weights, units = np.random.default_rng([seed, replicate]), fit.data.weights, fit._clusters
    if units is None and _are_counts(weights):
        return fit._packed.tiled(
            rng.multinomial(int(weights.sum()), weights / weights.sum()).astype(float)
        )
    units = np.arange(len(weights)) if units is None else units
    count = units.max() + 1
    return fit._packed.tiled(
        weights * np.bincount(rng.integers(count, size=count), minlength=count)[units]
    )


def _one_by_one(data: Comparisons) -> Comparisons:
    """Whole-number weights as repeats, since each of those rankings is drawn on its own."""
    if (data.weights == 1).all() or not _are_counts(data.weights):
        return data
    if data.weights @ data.sizes > _MAX_SLOTS:
        raise InputError(
            f"The weights stand for over {_MAX_SLOTS:,} rows, too many to draw one by one. Use "
            'kind="resample".'
        )
    edges = np.repeat(np.arange(len(data)), data.weights.astype(int))
    offsets = np.r_[0, np.cumsum(data.sizes[edges])]
    slots = np.arange(offsets[-1]) + np.repeat(
        data.offsets[edges] - offsets[:-1], data.sizes[edges]
    )
    by_slot = {name: getattr(data, name)[slots] for name in ("items", "covariates", "tied")}
    by_edge = {"ids": data.ids[edges], "ranked": data.ranked[edges], "weights": np.ones(len(edges))}
    return data._replace(offsets=offsets, _rows=None, **by_slot, **by_edge)
