"""Utilities that drift, as tables: whole paths, and the standings at any time."""

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Label
from plusdc_jax.data.paths import Between, Paths
from plusdc_jax.data.timing import moment
from plusdc_jax.errors import InputError, check_number
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.inference.ranks import ranks_of
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.model.tables import error_columns
from plusdc_jax.tables.dates import Times


def _paths(fit: Estimate) -> tuple[Paths, Times, pd.Index]:
    if fit.model.paths is None or fit.data.times is None:
        raise InputError(
            "These utilities are constant. Fit with time= and drift= (--time, --drift)."
        )
    labels = pd.Index(fit.data.labels, name="item", tupleize_cols=False)
    return fit.model.paths, fit.data.times, labels


def history(errors: Uncertainty) -> pd.DataFrame:
    paths, times, labels = _paths(errors.estimate)
    nodes = np.arange(len(paths.items))
    columns = {"item": labels[paths.items], "time": times.shown(paths.times)}
    spread = error_columns(errors, nodes).get("std_error", np.nan)
    return pd.DataFrame(columns | {"utility": errors.estimate.params.u[nodes], "std_error": spread})


def standings(errors: Uncertainty, at: Label, active: float | None) -> pd.DataFrame:
    fit = errors.estimate
    paths, times, labels = _paths(fit)
    now = paths.times.max() if at is None else moment(at, times)
    between = paths.around(np.arange(len(labels)), np.full(len(labels), now))
    idle = now - paths.times[between.before]
    if active is not None:
        check_number("active", active)
    shown = (idle >= 0) & (idle <= (np.inf if active is None else active))
    if not shown.any():
        raise InputError("No item had appeared by then, or was active. Choose a later time.")
    between = Between(*(each[shown] for each in between))
    u = between.of(fit.params.u)
    columns = {"rank": ranks_of(u), "utility": u}
    if errors.has_errors_of_u:
        if errors.is_large:
            variances = between.of(errors.std_errors(np.arange(len(paths.items))) ** 2)
        else:
            variances = errors.variances(_targets(errors, between))
        spread = np.sqrt(variances + (at is not None) * between.slack * fit.scales["drift"] ** 2)
        columns |= {"std_error": spread, **fit.intervals(u, spread)}
    columns["time"] = times.shown(paths.times[between.before])
    return pd.DataFrame(columns, labels[shown]).sort_values("rank", kind="stable")


def covariance_at(errors: Uncertainty, table: pd.DataFrame, at: Label) -> np.ndarray:
    """Of the utilities in the standings at that time."""
    between, slack = _located(errors.estimate, table, at)
    return errors.covariance(_targets(errors, between)) + np.diag(slack)


def variances_about(
    errors: Uncertainty, table: pd.DataFrame, at: Label, shares: np.ndarray
) -> np.ndarray:
    """Of the utilities in the standings at that time, less their mean with these shares."""
    between, slack = _located(errors.estimate, table, at)
    mean = np.bincount(between.before, shares * (1 - between.share), errors.model.size)
    mean += np.bincount(between.after, shares * between.share, errors.model.size)
    common = between.of(errors.times(mean)) + shares * slack
    return (table["std_error"].to_numpy() ** 2 - 2 * common + shares @ common).clip(0)


def _located(fit: Estimate, table: pd.DataFrame, at: Label) -> tuple[Between, np.ndarray]:
    """Each row's nodes, and the variance of its walk given those, which is its own alone."""
    paths, times, _ = _paths(fit)
    between = paths.around(fit.data.find(table.index), np.full(len(table), moment(at, times)))
    return between, between.slack * fit.scales["drift"] ** 2


def _targets(errors: Uncertainty, between: Between) -> np.ndarray:
    rows, share = errors.model.rows, between.share[:, None]
    return (1 - share) * rows(between.before) + share * rows(between.after)
