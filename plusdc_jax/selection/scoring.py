"""One fold: fit each model to its training part, and score the held-out part."""

import dataclasses
from typing import NamedTuple

import numpy as np

from plusdc_jax.core.parts.ties import MODELS
from plusdc_jax.core.parts.ties.interface import TieModel
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.pruning import pruned
from plusdc_jax.errors import DivergedError, InputError, NoMLEError, counted, warn
from plusdc_jax.estimation.models import for_data
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.routes.choice import solve
from plusdc_jax.prediction.design import Design
from plusdc_jax.prediction.outcomes import OutcomeModel
from plusdc_jax.readers.assembly import Gaps
from plusdc_jax.readers.groups import by_member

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
    except DivergedError:
        return facts | {"status": "not_finite"}, {}
    if not all(fit.converged for fit in fits.values()):
        return facts | {"status": "max_iterations"}, {}

    outcomes = OutcomeModel.of(fits["plackett_luce"])
    is_scored = ~(has_unseen & rules.skips_unseen) * _possible(held, outcomes.ties, number)
    # A part's own sampling weights have a mean of one, which would hide how the folds differ.
    weights = data.weights[fold_of == number] * is_scored
    facts |= {"status": "converged", "scored": float(weights.sum())}
    if not weights.any():
        return facts, {}
    scored = {
        name: (OutcomeModel.of(fit), Design.of(fit, held.with_terms(fit.data.terms)).sharpened)
        for name, fit in fits.items()
    }
    earlier = data.keep(before)
    for name, values in rules.baselines.items():
        own = outcomes.refitted(earlier.sides, np.add.reduceat(values[before], earlier.heads))
        scored[name] = own, np.add.reduceat(values[in_fold], held.heads)
    return facts, {
        name: _means(own.log_chances(held.sides, scores), held.sides, weights, rules.top)
        for name, (own, scores) in scored.items()
    }


def _contenders(data: Comparisons, options: Options) -> dict[str, tuple[Comparisons, Options]]:
    """The model, and plain Plackett–Luce: constant utilities alone, fixed or random as they are."""
    bare, utilities = (
        data.with_terms([]).replace(sharpness=None),
        options.utilities.replace("none", "random"),
    )
    firth = options.firth and utilities == "fixed"
    plain = dataclasses.replace(options, score=None, drift=None, utilities=utilities, firth=firth)
    richer = data.terms or options.drift is not None or data.sharpness or options.score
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
    rows, heads = data.rows, data.heads[data.side_of_slot]
    is_head = heads == np.arange(len(heads))
    if name in data.covariate_names:
        values = data.covariates[:, data.covariate_names.index(name)]
    else:
        column = data.column(name, "baseline")
        assert rows is not None
        values = rows.spread(column.numbers())
        Gaps(rows, None).add(column, ~np.isfinite(values))
        if rows.sides is not None:
            return values * (is_head | by_member([name], rows.sides, rows.table))
    if "team" in (data.columns or {}) and not is_head.all() and (values == values[heads]).all():
        warn(
            f"The baseline {name!r} is the same for all members of each side, so it is taken as "
            "the side's score, once. If it is each member's part, give the side's total instead."
        )
        return values * is_head
    return values


def _means(
    terms: np.ndarray, sides: Comparisons, weights: np.ndarray, top: int
) -> dict[str, float]:
    """A tied group that straddles the cut counts whole under a model, and else by its share."""
    terms = terms * weights[sides.owner]
    start, stop = sides.tied_spans()
    place, size = sides.place[start], 1 if sides.ties in MODELS else stop - start
    cuts = {"top_1": 1, f"top_{top}": top, "full": np.inf}
    return {
        name: terms @ np.clip((cut - place) / size, 0, 1) / weights.sum()
        for name, cut in cuts.items()
    }
