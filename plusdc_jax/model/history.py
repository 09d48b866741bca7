"""Utilities that drift, as tables: whole paths, and the standings at any time."""

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Label
from plusdc_jax.data.paths import Paths
from plusdc_jax.data.timing import last_played, moment
from plusdc_jax.errors import InputError, check_number
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.inference.ranks import ranks_of
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.model.tables import error_columns
from plusdc_jax.prediction.design import Design
from plusdc_jax.prediction.linear import Linear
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
    u = errors.estimate.unknowns.u[nodes]
    columns = {"item": labels[paths.items], "time": times.shown(paths.times), "utility": u}
    spread = error_columns(errors, u, Linear.of(nodes)).get("std_error", np.nan)
    return pd.DataFrame(columns | {"std_error": spread})


def standings(errors: Uncertainty, at: Label, active: float | None) -> pd.DataFrame:
    fit = errors.estimate
    _, times, labels = _paths(fit)
    if active is not None:
        check_number("active", active)
    played, idle = last_played(fit.data, at)
    shown = np.flatnonzero(idle <= (np.inf if active is None else active))
    if not len(shown):
        raise InputError("No item had appeared by then, or was active. Choose a later time.")
    design = utilities_at(fit, shown, at)
    columns = {"rank": ranks_of(design.scores), "utility": design.scores}
    columns |= error_columns(errors, design.scores, design.gradient)
    columns["time"] = times.shown(played[shown])
    return pd.DataFrame(columns, labels[shown]).sort_values("rank", kind="stable")


def utilities_at(fit: Estimate, items: np.ndarray, at: Label) -> Design:
    """By default the latest."""
    if at is None:
        return Design(fit, items)
    times = _paths(fit)[1]
    return Design(fit, items, np.full(len(items), moment(at, times, times.period)))
