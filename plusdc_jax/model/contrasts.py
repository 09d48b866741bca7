"""Contrasts between items, and tests of covariates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from plusdc_jax._parallel import settings
from plusdc_jax.errors import InputError, suggestion
from plusdc_jax.model.estimate import Estimate
from plusdc_jax.model.operations import require
from plusdc_jax.model.tables import intervals, p_values


class ChiSquare(NamedTuple):
    statistic: float
    df: int
    p_value: float


def is_many(labels: Any) -> bool:
    return isinstance(labels, list | range | np.ndarray | pd.Index | pd.Series)


def positions(fit: Estimate, labels: Any) -> np.ndarray:
    return np.array(
        [fit.data._position(each) for each in (labels if is_many(labels) else [labels])], int
    )


def contrast(fit: Estimate, item: Any, versus: Any) -> pd.Series | pd.DataFrame:
    from scipy.special import expit

    require("contrast", fit._situation)
    first, second = positions(fit, item), positions(fit, versus)
    if is_many(item) and is_many(versus) and len(first) != len(second):
        raise InputError(f"The lists have {len(first)} and {len(second)} items. They must pair up.")
    first, second = np.broadcast_arrays(first, second)
    if (first == second).any():
        raise InputError(f"{fit.data.labels[first[first == second][0]]!r} is set against itself.")
    fit._uncertainty.warn_of_lone_items(np.r_[first, second])
    targets = np.zeros((len(first), len(fit.u) + fit.data.covariates.shape[1]))
    targets[np.arange(len(first)), first], targets[np.arange(len(first)), second] = 1, -1
    gap, error = fit.u[first] - fit.u[second], np.sqrt(fit._uncertainty.variances(targets))
    bounds = intervals(fit, gap, error)
    table = pd.DataFrame(
        {
            "item": [fit.data.labels[at] for at in first],
            "versus": [fit.data.labels[at] for at in second],
            "difference": gap,
            "std_error": error,
            **bounds,
            "p_value": p_values(gap / error),
            "win_probability": expit(gap),
            **{f"win_{name}": expit(bound) for name, bound in bounds.items()},
        }
    )
    return table if is_many(item) or is_many(versus) else table.iloc[0].rename(None)


def wald_test(fit: Estimate, terms: str | Sequence[str] | None) -> ChiSquare:
    require("Wald test", fit._situation)
    tested = _tested(fit, terms)
    errors = fit.v_std_error[tested]
    if fit._clusters is not None and fit._clusters.max() < tested.sum():
        raise InputError("There are too few clusters to test so many coefficients at once.")
    z = (fit.v if fit.v_corrected is None else fit.v_corrected)[tested] / errors
    correlation = fit.v_covariance[np.ix_(tested, tested)] / np.outer(errors, errors)
    return _chi_square(z @ np.linalg.solve(correlation, z), tested.sum())


def likelihood_ratio_test(fit: Estimate, terms: str | Sequence[str] | None) -> ChiSquare:
    require("ratio test", fit._situation)
    tested = _tested(fit, terms)
    smaller, start = fit._estimator.replace(free=~tested), fit._params._replace(v=fit.v * ~tested)
    with settings():
        solution = jax.device_get(smaller.solve(fit._packed.edges, start, verify=False))
    if solution.status or not fit.converged:
        raise InputError("The test needs both fits to converge. Raise max_iterations.")
    return _chi_square(max(0, 2 * (fit.log_likelihood - solution.log_likelihood)), tested.sum())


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


def _chi_square(statistic: Any, df: Any) -> ChiSquare:
    from scipy.special import chdtrc

    return ChiSquare(float(statistic), int(df), float(chdtrc(df, statistic)))
