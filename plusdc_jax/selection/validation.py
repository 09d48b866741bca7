"""Cross-validation, scored by the held-out log-likelihood."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import pandas as pd

from plusdc_jax.aliases import Source
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.timing import times_of
from plusdc_jax.diagnostics.checking import require_comparisons
from plusdc_jax.errors import (
    ConvergenceWarning,
    InputError,
    check_choice,
    check_count,
    counted,
    listed,
    plain,
    warn,
)
from plusdc_jax.estimation.existence import require_maximum
from plusdc_jax.estimation.operations import Situation, require, require_model
from plusdc_jax.estimation.options import Options, utilities_under
from plusdc_jax.estimation.routes.choice import goes_direct
from plusdc_jax.estimation.scores import Score
from plusdc_jax.estimation.timeline import timed
from plusdc_jax.readers.sharpness import sharpened
from plusdc_jax.runtime.parallel import ordered, share_out
from plusdc_jax.runtime.progress import tracked
from plusdc_jax.runtime.views import card
from plusdc_jax.selection.folds import assign
from plusdc_jax.selection.scoring import Rules, baseline_scores, run_fold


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
        """For each model, the mean over scored comparisons, and its standard error over folds.

        In both, a fold counts by the weight of what it scored.
        """
        wide = self.scores.set_index(["fold", "model"])
        scored = self.folds["scored"]
        shares = scored.reindex(self.scores["fold"]).to_numpy() / scored.sum()
        means = wide.mul(shares, axis=0).groupby("model", sort=False).sum()
        gaps = wide.sub(means, level="model").mul(shares, axis=0).groupby("model", sort=False)
        errors = gaps.sem() * self.scores["fold"].nunique()
        return means.join(errors.add_suffix("_std_error"))

    def _repr_html_(self) -> str:
        return card(repr(self).split("\n")[0], self.summary, *self.notes)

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
    utilities: str | None = None,
    sd: Mapping[str, float] | None = None,
    drift: float | str | None = None,
    period: str | None = None,
    date_order: str | None = None,
    firth: bool = False,
    sharpness: str | None = None,
) -> CrossValidation:
    """Score the model on held-out comparisons, beside plain Plackett–Luce and any baseline.

    If nothing holds the utilities, each training part is pruned to its largest strongly connected
    part, and the items that go count as unseen. A fold that still has no estimate is left out for
    all models.

    Args:
        data: the comparisons.
        folds: how many. Comparisons are dealt to them at random, unless `group` or `time` is given.
        group: a column, or one value a comparison: each group stays in one fold.
        time: likewise, numbers or dates: each fold is predicted from the earlier ones alone.
        top: k, for the score of the first k places.
        baseline: columns or covariates to use as scores as they are, such as log-probabilities.
        unseen: an item that a fold has not fitted gets the "average" utility, or else its
            comparisons are left out ("skip") for all models.

    The other options are those of `fit`. Each fold estimates its own sds.
    """
    check_count("top", top)
    check_choice("unseen", unseen, ("average", "skip"))
    options = Options(
        "accelerated",
        ridge,
        ridge_v,
        1e-6,
        None,
        score,
        seed,
        utilities_under(utilities, drift),
        sd or {},
        drift,
        firth,
    )
    require_comparisons(data)
    data = sharpened(data, sharpness)
    if drift is not None or time is None:
        data = timed(data, time, drift, period, date_order)
    times = (
        data.times
        if time is None or drift is not None
        else times_of(data, time, period, date_order)
    )
    require_model(Situation(data, options))
    notes = require("cv", Situation(data, options))
    data, fold_of = assign(data, folds, group, times, seed)
    names = [baseline] if isinstance(baseline, str) else baseline
    rules = Rules(
        options, {name: baseline_scores(data, name) for name in names}, top, unseen == "skip"
    )
    work = functools.partial(run_fold, data, rules, fold_of, times is not None)
    if goes_direct(data, options):
        outcomes = [work(number) for number in tracked(range(1, folds + 1), folds, "Folds")]
    else:
        outcomes = ordered(work, range(1, folds + 1), share_out(4 * data.covariates.nbytes)[0])

    table = pd.DataFrame([facts for facts, _ in outcomes], pd.RangeIndex(1, folds + 1, name="fold"))
    if not table["scored"].any():
        require_maximum(data, options)
        raise InputError(
            "No fold has both an estimate and comparisons to score. Add a ridge, or use more folds."
        )
    _report(table, unseen)

    scores_table = pd.DataFrame(
        {"fold": number, "model": name, **means}
        for number, (_, models) in enumerate(outcomes, 1)
        for name, means in models.items()
    )
    return CrossValidation(scores_table, table, pd.Series(fold_of, data.ids, name="fold"), notes)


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
