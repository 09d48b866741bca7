"""Bootstraps: the batched solver on new outcomes or new weights, started from the fit."""

import dataclasses

import jax
import numpy as np

from plusdc_jax.core.params import Params
from plusdc_jax.errors import InputError, check_choice, check_count, check_number
from plusdc_jax.estimation.batches import Batch
from plusdc_jax.estimation.compiled import Compiled
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.operations import require
from plusdc_jax.estimation.routes import Variant
from plusdc_jax.estimation.solving import route_for

_FOR_BIAS = 200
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
    notes = require(kind, fit.situation)
    options = fit.options
    if options.tol is None and options.method == "accelerated":
        options = dataclasses.replace(options, tol=_TOL)
    if kind == "parametric":
        # Places that stayed tied would be drawn from one model and fitted by another.
        lineups = fit.data.replace(tied=np.zeros_like(fit.data.tied)).one_by_one()
        found = Compiled(lineups, options).solve_redrawn(fit.params, seed, replicates)
    else:
        units, clusters = options.units(fit.data), fit.clusters
        if clusters is None and fit.robust and not units.weighting.have_repeats:
            clusters = np.arange(len(units))

        def resample(replicate: int) -> Variant:
            rng = np.random.default_rng([seed, replicate])
            return Variant(units.weighting.resampled(rng, clusters))

        found = route_for(units, options).solve_many(fit.params, resample, replicates, verify=True)
    return Bootstrap.of(found, _centre=Params(fit.u, fit.v), notes=notes)


def bootstrap_bias(fit: Estimate) -> np.ndarray:
    if not len(fit.v):
        return np.zeros(0)
    replicates = bootstrap(fit, _FOR_BIAS, "parametric", fit.options.seed)
    if replicates.converged.mean() < 0.5:
        raise InputError(
            f"Most bootstrap replicates have no estimate ({replicates.failures}), so the rest say "
            "little about the bias. Prune harder, add a ridge, or use the analytic correction."
        )
    return replicates.bias.v
