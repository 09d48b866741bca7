"""The page of a fit."""

import contextlib
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from markupsafe import Markup

from plusdc_jax import plots
from plusdc_jax.aliases import Json
from plusdc_jax.assessment.checks import assess
from plusdc_jax.errors import InputError, counted, listed, plain
from plusdc_jax.inference.uncertainty import gap_errors
from plusdc_jax.model import history, summary
from plusdc_jax.model.leaderboard import View
from plusdc_jax.model.origins import origin_of
from plusdc_jax.model.result import Fit
from plusdc_jax.model.scale import POINTS
from plusdc_jax.prediction.linear import Linear
from plusdc_jax.report.boards import board
from plusdc_jax.report.html import drawing, render, table

_CHECKED = 3_000_000
"""The sum of squared sizes up to which the checks of fit run unasked."""
_CURVES = 12
_EXACT_GAPS = 400
"""Items up to which the page holds the error of every gap."""


def page(
    fit: Fit, view: View, checks: bool | None = None, folds: int | None = None, origin: Json = None
) -> str:
    origin = origin_of(fit) | (origin or {})
    with warnings.catch_warnings(record=True, action="always") as raised:
        has_terms = len(fit.coefficients) and ("z" in fit.coefficients or not fit.options.network)
        parts = {
            **_leaderboard(fit, view),
            "coefficients": table(fit.coefficients.head(200)) if has_terms else None,
            "curves": list(_curves(fit)),
            "training": None if fit.training is None else drawing(plots.training(fit), "Training"),
            "ties": table(fit.ties) if fit.log_delta else None,
            "sharpness": table(fit.sharpness.head(200)) if fit.data.sharpness else None,
            "effects": {
                name: board(each, "effect", "effect", 3) for name, each in fit.effects.items()
            },
            **_checks(fit, checks, folds),
        }
        notes = summary.notes(fit.uncertainty)
    ours = [str(each.message) for each in raised if each.category.__module__.startswith("plusdc")]
    title, status, criteria = summary.heading(fit)
    name = origin.get("title") or (origin.get("data") and f"Fit of {origin['data']}")
    alerts = [status] * (not fit.converged) + [*fit.data.notes, *origin.get("warnings", ()), *ours]
    alerts += [
        "W" + each.removeprefix("Warning: w") for each in notes if each.startswith("Warning")
    ]
    return render(
        "fit.html",
        title=plain(name or title),
        read=f"{title}. " * bool(name) + _read(fit),
        facts=[status] * fit.converged + [criteria.replace("   ", ", ")],
        scales=summary.scales(fit),
        alerts=list(dict.fromkeys(alerts)),
        notes=[each for each in notes if each not in alerts and not each.startswith("Warning")],
        level=f"{100 * fit.level:g}%",
        is_linear=not fit.local or bool(fit.options.network),
        origin=origin,
        **parts,
    )


def _read(fit: Fit) -> str:
    data, sizes = fit.data, fit.data.sides.sizes
    span = " to ".join(map(str, sorted({sizes.min(), sizes.max()})))
    text = f"Each comparison has {span} {'items' if data.side is None else 'sides'}"
    if tied := len(np.unique(data.sides.owner[data.sides.tied])):
        text += f"; {counted(tied, 'comparison')} had a tie"
    terms = f"The model has {listed(data.terms, 20)}." if data.terms else "There are no covariates."
    return f"{text}. {terms}"


def _leaderboard(fit: Fit, view: View) -> dict[str, object]:
    if fit.options.utilities == "none":
        return {"leaders": None, "paths": None}
    leaders, elo = view.table(fit), view.scale == "elo"
    paths = None
    if fit.drift is not None:
        paths = drawing(plots.paths(fit, leaders.index[:5]), "The paths of the first five")
    return {
        "leaders": board(
            leaders, "utility", *(("rating", 0, view.level) if elo else ("utility", 3, 0))
        ),
        "line": f"{view.level:g}" if elo else "zero",
        "leaders_title": view.title,
        "unit": POINTS if elo else 1,
        "duel": _duel(fit, leaders, view),
        "paths": paths,
    }


def _duel(fit: Fit, leaders: pd.DataFrame, view: View) -> dict[str, object]:
    """What the head-to-head needs beyond the board, in the board's order and in utilities."""
    errors, unit = fit.uncertainty, POINTS if view.scale == "elo" else 1
    margin = fit.intervals(np.zeros(1), np.ones(1))["upper"].item()
    duel: dict[str, object] = {"z": margin, "unit": unit, "gaps": None, "errors": None}
    duel["drawing"] = None  # The covariance of log δ with each utility, and last with itself.
    duel["delta"] = np.exp(fit.log_delta.get(2, -np.inf))
    if "std_error" not in leaders or leaders["std_error"].isna().any():
        return duel
    own = history.utilities_at(fit, fit.data.find(leaders.index), view.as_of).gradient
    count, ties = len(own), Linear.of(errors.model.ties_at[: 2 in fit.log_delta])
    if len(ties):
        duel["drawing"] = errors.with_one(own.above(ties), ties).round(8).tolist()
    if count > _EXACT_GAPS or errors.is_approximate:
        about_the_mean = errors.standing_errors(own, np.full(count, 1 / count))
        return duel | {"errors": about_the_mean.round(4).tolist()}
    gaps = gap_errors(errors.covariance(own))
    return duel | {"gaps": [row[:at].round(4).tolist() for at, row in enumerate(gaps)]}


def _curves(fit: Fit) -> Iterator[Markup]:
    """For the variables whose effect is the same for all items, and is not flat."""
    names = fit.data.formula.variables if fit.data.formula else fit.data.covariate_names
    for name in list(names)[:_CURVES]:
        with contextlib.suppress(InputError):
            effect = fit.curve(name)["effect"]
            if effect.abs().max() > 1e-12 and (len(effect) <= 30 or effect.index.dtype.kind == "f"):
                figure = plots.effect(fit, name)
                figure.set_size_inches(4.4, 3.3)
                yield drawing(figure, f"The effect of {name}")


def _checks(fit: Fit, wanted: bool | None, folds: int | None) -> dict[str, object]:
    sizes, weights = fit.data.sizes, fit.data.weighting
    work = sizes**2 @ weights.values if weights.have_repeats else sizes @ sizes
    if wanted is False or not (wanted or folds or (work <= _CHECKED and not fit.local)):
        return {
            "checks": None,
            "unchecked": "They were left out. `plusdc report --checks` adds them.",
        }
    try:
        found = assess(
            fit, folds=folds, replicates=20 if work < 200_000 else 8, seed=fit.options.seed
        )
    except InputError as error:
        if wanted or folds:
            raise
        return {"checks": None, "unchecked": str(error)}
    views = {None: "Calibration"} | (
        {"place": "Calibration by place"} if len(found.by_place) > 1 else {}
    )
    views |= {name: f"Residuals against {name}" for name in found.residuals}
    return {
        "checks": found,
        "tests": table(found.tests),
        "diagnostics": {
            text: drawing(plots.calibration(found, by), text) for by, text in views.items()
        },
        "surprises": table(found.surprises),
        "rivalries": table(found.rivalries),
    }
