"""A fit as tables."""

import numpy as np
import pandas as pd

from plusdc_jax import estimation
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.estimation.models import factor_places
from plusdc_jax.inference.contrasts import p_values
from plusdc_jax.inference.ranks import ranks_of
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.prediction.linear import Linear


def utilities(errors: Uncertainty) -> pd.DataFrame:
    fit = errors.estimate
    columns = {"rank": ranks_of(fit.u), "utility": fit.u}
    if errors.has_errors_of_u:
        columns |= {"std_error": errors.u_std_error, **fit.intervals(fit.u, errors.u_std_error)}
    columns["comparisons"] = _appearances(fit.data)
    if (paths := fit.model.paths) and fit.data.times:
        columns["time"] = fit.data.times.shown(paths.times[paths.last])
    index = pd.Index(fit.data.labels, name="item", tupleize_cols=False)
    return pd.DataFrame(columns, index).sort_values("rank", kind="stable")


def _appearances(data: Comparisons) -> np.ndarray:
    if data.weight_kind != "counts":
        return np.bincount(data.items, minlength=data.n_items)
    return _whole(np.bincount(data.items, data.weights[data.owner], data.n_items))


def coefficients(errors: Uncertainty) -> pd.DataFrame:
    fit = errors.estimate
    values, names, network = fit.v, fit.data.covariate_names, fit.options.network
    if network and network.linear:
        values = network.coefficients(fit.v)[: len(network.linear)]
        names = [names[at] for at in network.linear]
    elif fit.local:
        entries = estimation.score_setup.named_entries(fit.v)
        table = pd.DataFrame({"estimate": entries}).rename_axis("parameter")
        if network or errors.refusal:
            return table
        spread = errors.v_std_error
        return table.assign(std_error=spread, **fit.intervals(table["estimate"], spread))
    spread = errors.v_std_error
    columns = {"estimate": values, "std_error": spread, **fit.intervals(values, spread)}
    columns |= {"z": values / spread, "p_value": p_values(values / spread)}
    if fit.v_corrected is not None:
        columns["corrected"] = fit.v_corrected
        columns |= fit.intervals(fit.v_corrected, spread, "corrected_")
    return pd.DataFrame(columns, pd.Index(names, name="covariate"))


def effects(errors: Uncertainty) -> dict[str, pd.DataFrame]:
    fit, tables = errors.estimate, {}
    for name, levels in fit.data.sets.items():
        at, used = fit.model.sets_at[name], levels.codes >= 0
        values = fit.unknowns.u[at]
        columns = {"effect": values, **error_columns(errors, values, Linear.of(at))}
        meetings = np.unique(fit.data.owner[used] * np.int64(len(at)) + levels.codes[used])
        counts = fit.data.weighting.multiplicities[meetings // len(at)]
        columns["comparisons"] = _whole(np.bincount(meetings % len(at), counts, len(at)))
        table = pd.DataFrame(columns, pd.Index(levels.labels, name="level"))
        tables[name] = table.sort_values("effect", ascending=False, kind="stable")
    return tables


def ties(errors: Uncertainty) -> pd.DataFrame:
    fit = errors.estimate
    values = np.array([*fit.log_delta.values()])
    spread = (
        errors.std_errors(Linear.of(fit.model.ties_at))
        if len(values) and not errors.refusal
        else values * np.nan
    )
    columns = {"log_delta": values, "std_error": spread, **fit.intervals(values, spread)}
    return pd.DataFrame(columns, pd.Index(fit.log_delta, name="size"))


def sharpness(errors: Uncertainty) -> pd.DataFrame:
    fit, (names, at) = errors.estimate, factor_places(errors.estimate.model)
    values = fit.unknowns.u[at]
    spread = errors.std_errors(Linear.of(at)) if len(at) and not errors.refusal else values * np.nan
    columns = {"estimate": values, "std_error": spread, **fit.intervals(values, spread)}
    z = values / np.where(np.arange(len(at)) < len(fit.model.factors_at), spread, np.nan)
    return pd.DataFrame(columns | {"z": z, "p_value": p_values(z)}, pd.Index(names, name="term"))


def error_columns(
    errors: Uncertainty, values: np.ndarray, effects: Linear
) -> dict[str, np.ndarray]:
    """Of these effects, unless they would take long."""
    if not errors.has_errors_of_u:
        return {}
    spread = errors.standing_errors(effects)
    return {"std_error": spread, **errors.estimate.intervals(values, spread)}


def _whole(counts: np.ndarray) -> np.ndarray:
    return counts if (counts % 1).any() else counts.astype(np.int64)
