"""Cross-validation, scored by the held-out log-likelihood."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Source
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.pruning import pruned
from plusdc_jax.diagnostics.checking import require_comparisons
from plusdc_jax.errors import (
    ConvergenceWarning,
    InputError,
    NoMLEError,
    check_choice,
    check_count,
    counted,
    listed,
    plain,
    warn,
)
from plusdc_jax.estimation.existence import require_maximum
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.operations import Situation, require
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.scores import Score
from plusdc_jax.estimation.solving import goes_direct, solve
from plusdc_jax.prediction.forecasts import effects, known_utilities
from plusdc_jax.readers.assembly import Gaps
from plusdc_jax.runtime.parallel import ordered, share_out
from plusdc_jax.selection.folds import assign


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    scores: pd.DataFrame
    """For each fold and model, the mean held-out log-likelihood a comparison. Higher is better."""
    folds: pd.DataFrame
    """For each fold: its status, the comparisons trained on, held out and scored, and the items
    that were pruned from its training part or were unseen in its held-out part."""
    assignment: pd.Series
    """Each comparison's fold. A row with a count stands once for each fold that holds some."""
    notes: tuple[str, ...] = ()
    """What the folds take for granted."""

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        """For each model, the mean over scored comparisons, and its standard error over folds."""
        wide = self.scores.set_index(["fold", "model"])
        weights = self.folds["scored"].reindex(self.scores["fold"]).to_numpy()
        means = (
            wide.mul(weights, axis=0).groupby("model", sort=False).sum()
            / self.folds["scored"].sum()
        )
        return means.join(wide.groupby("model", sort=False).sem().add_suffix("_std_error"))

    def __repr__(self) -> str:
        table = self.summary.rename(index=plain).to_string(float_format="{:.4f}".format)
        folds = counted(self.scores["fold"].nunique(), "fold")
        heading = f"Held-out log-likelihood a comparison, over {folds} (higher is better)"
        return "\n".join([heading, table, *self.notes])


def cross_validate(
    data: Comparisons,
    folds: int = 10,
    *,
    group: Source = None,
    time: Source = None,
    top: int = 3,
    baseline: str | Sequence[str] = (),
    unseen: str = "average",
    ridge: float = 0.0,
    ridge_v: float = 0.0,
    score: Score | None = None,
    seed: int = 0,
) -> CrossValidation:
    """Score the model on held-out comparisons, beside plain Plackett–Luce and any baseline.

    Without a ridge, each training part is pruned to its largest strongly connected part, and the
    items that go count as unseen. A fold that still has no estimate is left out for all models.

    Args:
        data: the comparisons.
        folds: how many. Comparisons are dealt to them at random, unless `group` or `time` is given.
        group: a column, or one value a comparison: each group stays in one fold.
        time: likewise, numbers or ISO dates: each fold is predicted from the earlier ones alone.
        top: k, for the score of the first k places.
        baseline: columns or covariates to use as scores as they are, such as log-probabilities.
        unseen: an item that a fold has not fitted gets the "average" utility, or else its
            comparisons are left out ("skip") for all models.

    The other options are those of `fit`.
    """
    check_count("top", top)
    check_choice("unseen", unseen, ("average", "skip"))
    options = Options(ridge=ridge, ridge_v=ridge_v, tol=1e-6, score=score, seed=seed)
    require_comparisons(data)
    notes = require("cv", Situation(data, options))
    data, fold_of = assign(data, folds, group, time, seed)
    baselines = {
        name: _baseline(data, name)
        for name in ([baseline] if isinstance(baseline, str) else baseline)
    }
    work = functools.partial(_fold, data, options, fold_of, time is not None)
    if goes_direct(data, options):
        outcomes = [work(number) for number in range(1, folds + 1)]
    else:
        outcomes = ordered(work, range(1, folds + 1), share_out(4 * data.covariates.nbytes)[0])

    predicted: dict[str, np.ndarray] = {}
    weights = np.zeros(len(data))
    for number, (_, scores, has_unseen) in enumerate(outcomes, 1):
        for name, values in scores.items():
            predicted.setdefault(name, np.zeros(len(data.items)))[fold_of[data.owner] == number] = (
                values
            )
        weights[fold_of == number] = bool(scores) * ~(has_unseen & (unseen == "skip"))
    weights *= data.weights
    table = pd.DataFrame(
        [facts for facts, _, _ in outcomes], pd.RangeIndex(1, folds + 1, name="fold")
    )
    table["scored"] = np.bincount(fold_of, weights, folds + 1)[1:]
    if not weights.any():
        require_maximum(data, options)
        raise InputError(
            "No fold has both an estimate and comparisons to score. Add a ridge, or use more folds."
        )
    _report(table, unseen)

    rows = []
    for name, values in (predicted | baselines).items():
        totals = _log_likelihoods(data.replace(weights=weights, weight_kind=None), values, top)
        means = {
            kind: np.bincount(fold_of, each, folds + 1)[1:] / table["scored"]
            for kind, each in totals.items()
        }
        rows.append(pd.DataFrame({"model": name, **means})[table["scored"] > 0].reset_index())
    scores_table = pd.concat(rows).sort_values("fold", kind="stable", ignore_index=True)
    return CrossValidation(scores_table, table, pd.Series(fold_of, data.ids, name="fold"), notes)


def _fold(
    data: Comparisons, options: Options, fold_of: np.ndarray, forward: bool, number: int
) -> tuple[dict[str, str | int], dict[str, np.ndarray], np.ndarray]:
    """A fold's facts, each model's scores of its slots, and its comparisons with unseen items."""
    held = data.keep((fold_of == number)[data.owner])
    seen = data.keep((fold_of < number if forward else fold_of != number)[data.owner]).compact()[0]
    training = pruned(seen, connected=not options.ridge)[0]
    is_unseen = ~np.isin(held.items, [data.positions[key] for key in training.positions])
    has_unseen = np.bincount(held.owner, is_unseen) > 0
    facts: dict[str, str | int] = {
        "status": "no_mle",
        "trained_on": _count(training),
        "held_out": _count(held),
        "pruned_items": seen.n_items - training.n_items,
        "unseen_items": len(np.unique(held.items[is_unseen])),
        "with_unseen": _count(held, has_unseen),
    }
    if not training.weights.any():
        return facts, {}, has_unseen
    try:
        fits = {"plusdc": solve(training, options)} if data.terms else {}
        linear = dataclasses.replace(options, score=None)
        fits["plackett_luce"] = solve(training.with_terms([]), linear)
    except NoMLEError:
        return facts, {}, has_unseen
    if not all(fit.converged for fit in fits.values()):
        return facts | {"status": "max_iterations"}, {}, has_unseen
    scores = {
        name: np.nan_to_num(known_utilities(fit, held))[held.items]
        + effects(fit, held.with_terms(fit.data.terms).covariates)
        for name, fit in fits.items()
    }
    return facts | {"status": "converged"}, scores, has_unseen


def _count(data: Comparisons, chosen: np.ndarray | slice = slice(None)) -> int:
    counts = data.weights if data.weighting.have_repeats else np.ones(len(data))
    return int(counts[chosen].sum())


def _baseline(data: Comparisons, name: str) -> np.ndarray:
    if name in ("plusdc", "plackett_luce"):
        raise InputError(f"A baseline cannot be named {name!r}. Rename the column.")
    if name in data.covariate_names:
        return data.covariates[:, data.covariate_names.index(name)]
    column = data.column(name, "baseline")
    assert data.rows is not None
    values = data.rows.spread(column.numbers())
    Gaps(data.rows, None).add(column, ~np.isfinite(values))
    return values


def _log_likelihoods(data: Comparisons, scores: np.ndarray, top: int) -> dict[str, np.ndarray]:
    """For each comparison. A tied group that straddles the cut counts by the share before it."""
    posterior = Model(data.replace(covariates=scores[:, None]), Options()).posterior
    terms = np.zeros(len(scores) + 1)
    for block, weights, local in posterior.at(np.r_[np.zeros(data.n_items), 1]).parts:
        terms[block.slots[: len(local.terms)]] = weights * local.terms
    group = np.cumsum(~data.tied) - 1
    start, size = data.place[~data.tied][group], np.bincount(group)[group]
    cuts = {"top_1": 1, f"top_{top}": top, "full": np.inf}
    return {
        name: np.bincount(data.owner, terms[:-1] * np.clip((cut - start) / size, 0, 1))
        for name, cut in cuts.items()
    }


def _report(table: pd.DataFrame, unseen: str) -> None:
    failed = table.index[table["status"] != "converged"]
    if len(failed):
        warn(
            f"No estimate in {counted(len(failed), 'fold')} ({listed(failed)}), left out for all "
            "models. A ridge prevents most such failures.",
            ConvergenceWarning,
        )
    fitted = table.drop(failed)
    if fitted["with_unseen"].any() or fitted["pruned_items"].any():
        rule = (
            "got the average utility"
            if unseen == "average"
            else "were left out with those comparisons"
        )
        warn(
            f"Over all folds, {counted(fitted['pruned_items'].sum(), 'item')} had to be pruned "
            f"from training. {counted(fitted['with_unseen'].sum(), 'held-out comparison')} had "
            f"items that their fold had not fitted, which {rule}."
        )
