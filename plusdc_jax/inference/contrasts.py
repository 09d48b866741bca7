"""Contrasts between items, and tests of covariates."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd
import scipy

from plusdc_jax.aliases import Label, Labels
from plusdc_jax.errors import InputError, suggestion
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.operations import require
from plusdc_jax.estimation.routes.choice import route_for
from plusdc_jax.estimation.routes.interface import Variant
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.prediction.design import Design
from plusdc_jax.prediction.linear import Linear
from plusdc_jax.prediction.outcomes import OutcomeModel

_STEP = 1e-5


class ChiSquare(NamedTuple):
    statistic: float
    df: int
    p_value: float


def p_values(z: np.ndarray) -> np.ndarray:
    return np.array([math.erfc(abs(each) / math.sqrt(2)) for each in z])


def is_many(labels: Labels) -> TypeGuard[Iterable[Label]]:
    return isinstance(labels, list | range | np.ndarray | pd.Index | pd.Series)


def positions(fit: Estimate, labels: Labels) -> np.ndarray:
    return np.array(
        [fit.data.position(each) for each in (labels if is_many(labels) else [labels])], int
    )


def contrast(errors: Uncertainty, item: Labels, versus: Labels) -> pd.Series | pd.DataFrame:
    fit = errors.estimate
    require("contrast", fit.situation)
    first, second = positions(fit, item), positions(fit, versus)
    if is_many(item) and is_many(versus) and len(first) != len(second):
        raise InputError(f"The lists have {len(first)} and {len(second)} items. They must pair up.")
    first, second = np.broadcast_arrays(first, second)
    if (first == second).any():
        raise InputError(f"{fit.data.labels[first[first == second][0]]!r} is set against itself.")
    errors.warn_of_lone_items(np.r_[first, second])
    ours, theirs = Design(fit, first), Design(fit, second)
    gap, leads = ours.scores - theirs.scores, ours.gradient - theirs.gradient
    error = errors.std_errors(leads)
    table = pd.DataFrame(
        {
            "item": [fit.data.labels[at] for at in first],
            "versus": [fit.data.labels[at] for at in second],
            "difference": gap,
            "std_error": error,
            **fit.intervals(gap, error),
            "p_value": p_values(gap / error),
            **_chances(errors, gap, leads, error),
        }
    )
    return table if is_many(item) or is_many(versus) else table.iloc[0].rename(None)


def _chances(
    errors: Uncertainty, gap: np.ndarray, leads: Linear, error: np.ndarray
) -> dict[str, np.ndarray]:
    """The interval is normal in the log-odds of a win, which without draws are the gap."""
    fit, outcomes = errors.estimate, OutcomeModel.of(errors.estimate)

    def log_odds(change: np.ndarray) -> np.ndarray:
        win, draw, loss = outcomes.given(outcomes.parameters + change[1:]).duel(gap + change[0])
        return np.log(win / (draw + loss))

    (win, draw, _), odds = outcomes.duel(gap), gap
    if count := len(outcomes.parameters):
        slopes = [(log_odds(h) - log_odds(-h)) / (2 * _STEP) for h in _STEP * np.eye(1 + count)]
        ties = Linear(np.tile(errors.model.outcome_at, (len(gap), 1)), np.transpose(slopes[1:]))
        odds, error = log_odds(np.zeros(1 + count)), errors.std_errors(leads * slopes[0] + ties)
    bounds = fit.intervals(odds, error, "win_")
    found = {"win_probability": win, **{k: scipy.special.expit(v) for k, v in bounds.items()}}
    return found | ({"draw_probability": draw} if outcomes.shows_draws else {})


def wald_test(uncertainty: Uncertainty, terms: str | Sequence[str] | None) -> ChiSquare:
    fit = uncertainty.estimate
    require("Wald test", fit.situation)
    tested = _tested(fit, terms)
    errors = uncertainty.v_std_error[tested]
    if fit.clusters is not None and fit.clusters.max() < tested.sum():
        raise InputError("There are too few clusters to test so many coefficients at once.")
    z = (fit.v if fit.v_corrected is None else fit.v_corrected)[tested] / errors
    correlation = uncertainty.v_covariance[np.ix_(tested, tested)] / np.outer(errors, errors)
    return _chi_square(z @ np.linalg.solve(correlation, z), tested.sum())


def likelihood_ratio_test(fit: Estimate, terms: str | Sequence[str] | None) -> ChiSquare:
    require("ratio test", fit.situation)
    tested = _tested(fit, terms)
    route = route_for(fit.data, fit.options)
    smaller = route.solve_many(fit.unknowns, lambda _: Variant(free=~tested), 1, verify=False)
    if smaller.status[0] or not fit.converged:
        raise InputError("The test needs both fits to converge. Raise max_iterations.")
    return _chi_square(max(0, 2 * (fit.log_likelihood - smaller.log_likelihood[0])), tested.sum())


def _tested(fit: Estimate, terms: str | Sequence[str] | None) -> np.ndarray:
    names = fit.data.covariate_names
    known = {name: [name] for name in names} | fit.data.terms
    terms = names if terms is None else [terms] if isinstance(terms, str) else terms
    for term in terms:
        if term not in known:
            raise InputError(f"There is no term {term!r}. {suggestion(term, known)}")
    if not len(terms):
        raise InputError("There is no covariate to test.")
    return np.isin(names, [name for term in terms for name in known[term]])


def _chi_square(statistic: float, df: int) -> ChiSquare:
    return ChiSquare(float(statistic), int(df), float(scipy.special.chdtrc(df, statistic)))
