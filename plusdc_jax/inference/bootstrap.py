"""Bootstraps: the batched solver on new outcomes or new weights, started from the fit."""

import dataclasses

import jax
import numpy as np

from plusdc_jax.core.params import Params
from plusdc_jax.errors import InputError, check_choice, check_count, check_number
from plusdc_jax.estimation.batches import Batch
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.models import is_plain
from plusdc_jax.estimation.operations import require
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.routes.choice import goes_direct, route_for, solve_each
from plusdc_jax.estimation.routes.device import Compiled
from plusdc_jax.estimation.routes.interface import Found, Variant
from plusdc_jax.estimation.starts import afresh
from plusdc_jax.prediction.design import Design
from plusdc_jax.prediction.outcomes import OutcomeModel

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
    options = fit.model.options
    if options.tol is None and options.method == "accelerated":
        options = dataclasses.replace(options, tol=_TOL)
    refits = _parametric if kind == "parametric" else _resampled
    found = refits(fit, options, replicates, seed)
    return Bootstrap.of(found, _centre=Params(fit.u, fit.v), notes=notes)


def _parametric(fit: Estimate, options: Options, count: int, seed: int) -> Found:
    lineups = fit.data.one_by_one()
    if not is_plain(lineups, options) or (fit.local and goes_direct(lineups, options)):
        if is_plain(lineups, options):
            lineups = lineups.replace(tied=np.zeros_like(lineups.tied))
        outcomes, scores = OutcomeModel.of(fit), Design.of(fit, lineups).sharpened
        samples = (
            outcomes.redrawn(np.random.default_rng([seed, at]), lineups, scores)
            for at in range(count)
        )
        return solve_each(samples, count, options, afresh(fit))
    # Places that stayed tied would be drawn from one model and fitted by another.
    route = Compiled(lineups.replace(tied=np.zeros_like(lineups.tied)), options)
    if goes_direct(lineups, options):
        return solve_each(route.redrawn(fit.unknowns, seed, count), count, options, fit)
    return route.solve_redrawn(fit.unknowns, seed, count)


def _resampled(fit: Estimate, options: Options, count: int, seed: int) -> Found:
    units, clusters = options.units(fit.data), fit.clusters
    if clusters is None and fit.robust and not units.weighting.have_repeats:
        clusters = np.arange(len(units))

    def weights(replicate: int) -> np.ndarray:
        return units.weighting.resampled(np.random.default_rng([seed, replicate]), clusters)

    if is_plain(units, options) and not (fit.local and goes_direct(units, options)):
        route = route_for(units, options)
        return route.solve_many(fit.unknowns, lambda at: Variant(weights(at)), count, verify=True)
    samples = (units.replace(weights=weights(at), weight_kind=None) for at in range(count))
    return solve_each(samples, count, options, afresh(fit))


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
