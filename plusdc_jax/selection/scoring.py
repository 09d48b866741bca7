"""One fold: fit each model to its training part, and score the held-out part."""

import dataclasses
from typing import NamedTuple

import numpy as np

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.pruning import pruned
from plusdc_jax.data.ties import MODELS
from plusdc_jax.direct.blocks import lay_out
from plusdc_jax.direct.newton import newton
from plusdc_jax.direct.posterior import Posterior
from plusdc_jax.direct.priors import Prior
from plusdc_jax.direct.ties.interface import TieModel
from plusdc_jax.errors import InputError, NoMLEError, counted, warn
from plusdc_jax.estimation.models import for_data
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.solving import solve
from plusdc_jax.prediction.scores import side_scores
from plusdc_jax.readers.assembly import Gaps

Means = dict[str, dict[str, float]]
"""For each model, the mean log-likelihood of each kind."""


class Rules(NamedTuple):
    options: Options
    baselines: dict[str, np.ndarray]
    """A score for each slot."""
    top: int
    skips_unseen: bool


def run_fold(
    data: Comparisons, rules: Rules, fold_of: np.ndarray, forward: bool, number: int
) -> tuple[dict[str, str | float], Means]:
    """The fold's facts, and its scores."""
    options, in_fold = rules.options, (fold_of == number)[data.owner]
    before = (fold_of < number if forward else fold_of != number)[data.owner]
    held, seen = data.keep(in_fold), data.keep(before).compact()[0]
    training = seen
    if data.side is None and options.utilities == "fixed" and not options.firth:
        training = pruned(seen, connected=not options.ridge)[0]
    is_unseen = training.find(held.labels)[held.items] < 0
    has_unseen = np.bincount(held.owner, is_unseen) > 0
    facts: dict[str, str | float] = {
        "status": "no_mle",
        "trained_on": _count(training),
        "held_out": _count(held),
        "pruned_items": seen.n_items - training.n_items,
        "unseen_items": len(np.unique(held.items[is_unseen])),
        "with_unseen": _count(held, has_unseen),
        "scored": 0.0,
    }
    if not training.weights.any():
        return facts, {}
    try:
        fits = {name: solve(*each) for name, each in _contenders(training, options).items()}
    except NoMLEError:
        return facts, {}
    if not all(fit.converged for fit in fits.values()):
        return facts | {"status": "max_iterations"}, {}

    ties = fits["plackett_luce"].model.ties
    is_scored = ~(has_unseen & rules.skips_unseen) * _possible(held, ties, number)
    # A part's own sampling weights have a mean of one, which would hide how the folds differ.
    weights = data.weights[fold_of == number] * is_scored
    facts |= {"status": "converged", "scored": float(weights.sum())}
    if not weights.any():
        return facts, {}
    scored = {}
    for name, fit in fits.items():
        average = fit.u.mean() if options.utilities == "fixed" else 0
        scores = side_scores(fit, held.with_terms(fit.data.terms), average)
        scored[name] = scores, fit.tie_parameters
    for name, values in rules.baselines.items():
        deltas = _deltas(data.keep(before), values[before], ties)
        scored[name] = np.add.reduceat(values[in_fold], held.heads), deltas
    return facts, {
        name: _means(_given(held.sides, scores, weights, ties), deltas, held.sides, rules.top)
        for name, (scores, deltas) in scored.items()
    }


def _contenders(data: Comparisons, options: Options) -> dict[str, tuple[Comparisons, Options]]:
    """The model, and plain Plackett–Luce: constant utilities alone, fixed or random as they are."""
    bare, utilities = data.with_terms([]), options.utilities.replace("none", "random")
    firth = options.firth and utilities == "fixed"
    plain = dataclasses.replace(options, score=None, drift=None, utilities=utilities, firth=firth)
    richer = data.terms or options.drift is not None
    return ({"plusdc": (data, options)} if richer else {}) | {
        "plackett_luce": (bare, for_data(plain, bare))
    }


def _count(data: Comparisons, chosen: np.ndarray | slice = slice(None)) -> int:
    counts = data.weights if data.weighting.have_repeats else np.ones(len(data))
    return int(counts[chosen].sum())


def _possible(held: Comparisons, ties: TieModel, number: int) -> np.ndarray | bool:
    if held.ties != "davidson":
        return True
    start, stop = held.sides.tied_spans()
    unknown = np.bincount(held.sides.owner, ~np.isin(stop - start, (1, *ties.sizes))) > 0
    if unknown.any():
        warn(
            f"Fold {number} leaves out {counted(unknown.sum(), 'comparison')} for all models: a "
            "tie of a size that its training part lacks has no probability."
        )
    return ~unknown


def baseline_scores(data: Comparisons, name: str) -> np.ndarray:
    if name in ("plusdc", "plackett_luce"):
        raise InputError(f"A baseline cannot be named {name!r}. Rename the column.")
    if name in data.covariate_names:
        return data.covariates[:, data.covariate_names.index(name)]
    column = data.column(name, "baseline")
    assert data.rows is not None
    values = data.rows.spread(column.numbers())
    Gaps(data.rows, None).add(column, ~np.isfinite(values))
    return values


def _given(
    sides: Comparisons, scores: np.ndarray, weights: np.ndarray, ties: TieModel
) -> Posterior:
    """Its unknowns are the tie model's parameters, and the coefficient of the scores."""
    blocks = lay_out(sides.replace(covariates=scores[:, None]), np.full((1, len(scores)), -1), ties)
    count = len(ties.sizes)
    return Posterior(blocks, weights, Prior(np.zeros(count + 1)), 0, np.arange(count + 1) == count)


def _deltas(training: Comparisons, values: np.ndarray, ties: TieModel) -> np.ndarray:
    """A baseline's scores stand as they are, and its chances of a tie are fitted."""
    start = np.r_[np.zeros(len(ties.sizes)), 1]
    if not ties.sizes:
        return start[:-1]
    scores = np.add.reduceat(values, training.heads)
    return newton(_given(training.sides, scores, training.weights, ties), start, 1e-6, 50).unknowns[
        :-1
    ]


def _means(
    posterior: Posterior, deltas: np.ndarray, sides: Comparisons, top: int
) -> dict[str, float]:
    """A tied group that straddles the cut counts whole under a model, and else by its share."""
    terms = np.zeros(len(sides.items) + 1)
    for block, weights, local in posterior.at(np.r_[deltas, 1]).parts:
        terms[block.slots[: len(local.terms)]] = weights * local.terms
    start, stop = sides.tied_spans()
    place, size = sides.place[start], 1 if sides.ties in MODELS else stop - start
    cuts = {"top_1": 1, f"top_{top}": top, "full": np.inf}
    return {
        name: terms[:-1] @ np.clip((cut - place) / size, 0, 1) / posterior.weights.sum()
        for name, cut in cuts.items()
    }
