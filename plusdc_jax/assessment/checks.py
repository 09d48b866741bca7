"""`assess`: the checks of fit, together."""

import dataclasses
import textwrap
from typing import NamedTuple

import numpy as np
import pandas as pd

from plusdc_jax.assessment import misfits, rivalries
from plusdc_jax.assessment.bins import LEAST_CLUSTERS, Binned, Binner, compared, too_few
from plusdc_jax.assessment.choices import choices_of
from plusdc_jax.assessment.misfits import Misfit
from plusdc_jax.assessment.refits import held_out, simulated_fits
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, check_count, plain
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.operations import require
from plusdc_jax.prediction.design import Design
from plusdc_jax.prediction.outcomes import OutcomeModel
from plusdc_jax.runtime.views import card

MAX_CHOICES = 2**25
"""The sum of the comparisons' squared sizes."""
_COVARIATES = 12
_LISTED = 10
_LEVEL = 0.01


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """In the tables, `expected` is what data drawn from the model show once they are fitted."""

    tests: pd.DataFrame
    """For each check, its chi-square `statistic`, `df`, `p_value`, and whether it `passed`."""
    calibration: pd.DataFrame
    """In bins of the predicted chance to be chosen, how often a side was."""
    by_place: pd.DataFrame
    """For each place, how often the stronger half of those left took it. 10 is all from there."""
    residuals: dict[str, pd.DataFrame]
    """The same in bins of each of the first twelve covariates."""
    surprises: pd.DataFrame
    """The comparisons that the model finds least likely, against an order drawn by lot."""
    rivalries: pd.DataFrame
    """The pairs whose record is furthest from what is predicted."""
    folds: int | None
    _clusters: float = np.inf
    misfits: tuple[Misfit, ...] = ()
    """For each failed check, in words: its `size`, its `consequence`, and a `remedy`."""

    @property
    def passed(self) -> bool | None:
        """Whether no check fails; None if none could be made. About 1% of true models fail."""
        return None if self.tests.empty else bool(self.tests["passed"].all())

    @property
    def verdict(self) -> str:
        """The headline, and then a paragraph for each failed check."""
        return "\n".join([self.headline, *map(str, self.misfits)])

    @property
    def headline(self) -> str:
        if self.tests.empty and too_few(self._clusters):
            return (
                f"The checks cannot test this fit: they need {LEAST_CLUSTERS} clusters of equal "
                f"size, and these count as {self._clusters:.1f}. Use finer clusters, or none."
            )
        if self.tests.empty:
            return "There are too few results to check."
        if not self.misfits:
            return "No check finds misfit."
        count, verb = len(self.misfits), "finds" if len(self.misfits) == 1 else "find"
        return f"{count} of {len(self.tests)} checks {verb} room to improve the model."

    def __repr__(self) -> str:
        table = self.tests.rename(index=plain).to_string(float_format="{:.3g}".format)
        lines = (
            textwrap.fill(each, 100, break_on_hyphens=False) for each in self.verdict.split("\n")
        )
        return "\n\n".join([*lines, table])

    def _repr_html_(self) -> str:
        return card(self.headline, *map(str, self.misfits), self.tests)


class _Look(NamedTuple):
    bins: list[Binned]
    records: pd.DataFrame


def assess(
    fit: Estimate, *, folds: int | None = None, replicates: int = 20, seed: int = 0
) -> Assessment:
    """Check a fit against its data: calibration, residuals, surprises and intransitivity.

    Args:
        fit: a `Fit`.
        folds: bin the chances of held-out comparisons, from so many folds; with drift, forward in
            time. That checks the forecasts, which are too bold where items have few comparisons.
        replicates: data sets to draw from the model and refit, to learn what it should look like.
        seed: for those, and for the folds.
    """
    if not isinstance(fit, Estimate):
        raise InputError(f"Expected a Fit, not {type(fit).__name__}.")
    check_count("replicates", replicates, 3)
    check_count("seed", seed, 0)
    require("assess", fit.situation)
    data = fit.data
    if (
        data.sides.sizes**2 @ (data.weights if data.weighting.have_repeats else data.weights > 0)
        > MAX_CHOICES
    ):
        raise InputError(
            "These data are too many for the checks of fit. Fit and check a part of them."
        )
    scores = Design.of(fit, data).sharpened
    seen = binned = _look(fit, data, scores, fit.clusters)
    simulated = [
        _look(each, each.data, Design.of(each, each.data).sharpened, None)
        for each in simulated_fits(fit, replicates, seed)
    ]
    if folds is not None:
        clusters = None if data.times else fit.clusters
        binned = _look(fit, *held_out(fit, folds, seed), clusters)

    names = data.covariate_names[:_COVARIATES]
    tables, tests = [], {}
    checks = [
        ("calibration", "chance"),
        ("places", "place"),
        *((f"residuals of {name}", "value") for name in names),
    ]
    for at, (name, position) in enumerate(checks):
        others = [bins[at] for bins, _ in simulated] if folds is None else []
        table, tests[name] = compared(binned.bins[at], others, position)
        tables.append(table)
    if len(tables[1]) < 2:
        del tests["places"]
    if data.side is None and not fit.situation.has_dependence:
        tests["one ranking"] = rivalries.tested(seen.records, [each for _, each in simulated])
    results = pd.DataFrame.from_dict(
        tests, "index", columns=["statistic", "df", "p_value"]
    ).dropna()
    pairs = seen.records.loc[seen.records["z"].abs().nlargest(_LISTED * (data.side is None)).index]
    labels = pd.Index(data.labels, tupleize_cols=False)
    found = Assessment(
        tests=results.assign(passed=results["p_value"] * len(results) > _LEVEL).rename_axis(
            "check"
        ),
        calibration=tables[0].drop(columns="chance"),
        by_place=tables[1].round({"place": 0}).astype({"place": int}).set_index("place"),
        residuals=dict(zip(names, tables[2:], strict=True)),
        surprises=_surprises(OutcomeModel.of(fit), data, scores),
        rivalries=pairs.assign(
            item=labels[pairs["item"]], versus=labels[pairs["versus"]]
        ).reset_index(drop=True),
        folds=folds,
        _clusters=binned.bins[0].clusters,
    )
    return dataclasses.replace(found, misfits=_explained(fit, found, seen.records))


def _explained(fit: Estimate, found: Assessment, records: pd.DataFrame) -> tuple[Misfit, ...]:
    """Calibration comes last, since any other misfit may cause it."""
    failed = set(found.tests.index[~found.tests["passed"]])
    words = [misfits.of_places(fit, found.by_place)] if "places" in failed else []
    words += [
        misfits.of_residuals(fit, name, table)
        for name, table in found.residuals.items()
        if f"residuals of {name}" in failed
    ]
    if "one ranking" in failed:
        words.append(misfits.of_rivalries(fit, records, words))
    if "calibration" in failed:
        words.append(misfits.of_calibration(fit, found.calibration, bool(found.folds), words))
    return tuple(words)


def _look(
    fit: Estimate, data: Comparisons, scores: np.ndarray, clusters: np.ndarray | None
) -> _Look:
    outcomes = OutcomeModel.of(fit)
    choices = choices_of(outcomes, data.sides, scores)
    binner, count = (
        Binner(data.sides, choices, clusters),
        min(data.covariates.shape[1], _COVARIATES),
    )
    bins = [binner.by_chance(), binner.by_place(), *map(binner.by_covariate, range(count))]
    return _Look(bins, rivalries.records(outcomes, data.sides, scores, choices))


def _surprises(outcomes: OutcomeModel, data: Comparisons, scores: np.ndarray) -> pd.DataFrame:
    """The log of each result's chance among equals, over its chance at these scores."""
    among_equals, fitted = (outcomes.log_chances(data.sides, each) for each in (0 * scores, scores))
    surprise = np.bincount(data.sides.owner, among_equals - fitted) * (data.weights > 0)
    worst = np.argsort(-surprise, kind="stable")[:_LISTED]
    table = {"result": [_in_words(data, edge) for edge in worst], "surprise": surprise[worst]}
    return pd.DataFrame(table, pd.Index(data.ids[worst], name="comparison"))


def _in_words(data: Comparisons, edge: int) -> str:
    start, stop = data.offsets[edge : edge + 2]
    words = []
    for slot in range(start, min(stop, start + 6)):
        teammate = data.side is not None and data.side[slot] == data.side[slot - 1]
        below = " > " if slot - start <= data.ranked[edge] else ", "
        words += [
            " + " if teammate else " = " if data.tied[slot] else below,
            str(data.labels[data.items[slot]]),
        ]
    return "".join(words[1:]) + " …" * int(stop > start + 6)
