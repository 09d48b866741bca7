"""The scores that checks compare with: of data drawn from the model, and of held-out data."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, NoMLEError
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.routes.choice import one_off, solve
from plusdc_jax.estimation.starts import afresh
from plusdc_jax.prediction.design import Design
from plusdc_jax.prediction.outcomes import OutcomeModel
from plusdc_jax.runtime.progress import tracked
from plusdc_jax.selection.folds import assign

_WEAK_RIDGE = 0.01


def _refitting(fit: Estimate) -> Options:
    """With the sds held. A weak ridge keeps an item that happens never to lose from ending it."""
    options = dataclasses.replace(fit.model.options, tol=1e-4)
    if options.utilities == "fixed" and not options.firth:
        options = dataclasses.replace(options, ridge=max(options.ridge, _WEAK_RIDGE))
    return options


def simulated_fits(fit: Estimate, count: int, seed: int) -> Iterator[Estimate]:
    """Of new outcomes. Random effects are drawn anew too, since their estimates are shrunk."""
    lineups, options, model = fit.data.one_by_one(), _refitting(fit), fit.model
    rng, truth = np.random.default_rng(seed), fit
    for _ in tracked(range(count), count, "Checks of fit"):
        if model.components:
            mode = fit.unknowns.u.copy()
            mode[np.concatenate([each.positions for each in model.components])] = 0
            for each in model.components:
                terms = rng.normal(size=len(each.positions))
                mode += model.whole.prior.built_from(each, terms)[: len(mode)]
            truth = Estimate.of(fit, mode=mode, u=np.append(mode, 0)[model.u_at])
        drawn = OutcomeModel.of(fit).redrawn(rng, lineups, Design.of(truth, lineups).sharpened)
        try:
            with one_off():
                refit = solve(drawn, options, afresh(truth))
        except NoMLEError:
            continue
        yield refit


def held_out(fit: Estimate, folds: int, seed: int) -> tuple[Comparisons, np.ndarray]:
    """The comparisons that can be held out, and their sides' scores from fits to the rest."""
    times = fit.data.times
    data, fold_of = assign(fit.data, folds, None if times else fit.clusters, times, seed)
    scores = np.zeros(len(data.heads))
    for number in tracked(range(1, folds + 1), folds, "Folds"):
        training = data.keep((fold_of < number if times else fold_of != number)[data.owner])
        try:
            with one_off():
                part = solve(training.compact()[0], _refitting(fit), afresh(fit))
        except NoMLEError as error:
            raise InputError(f"Fold {number} has no estimate. Use more folds. {error}") from None
        held = fold_of == number
        scores[held[data.sides.owner]] = Design.of(part, data.keep(held[data.owner])).sharpened
    scored = fold_of > 0
    return data.keep(scored[data.owner]), scores[scored[data.sides.owner]]
