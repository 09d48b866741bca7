"""A fit as tables."""

import numpy as np
import pandas as pd

from plusdc_jax import estimation
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.inference.contrasts import p_values
from plusdc_jax.inference.ranks import ranks_of
from plusdc_jax.inference.uncertainty import Uncertainty


def utilities(errors: Uncertainty) -> pd.DataFrame:
    fit = errors.estimate
    columns = {"rank": ranks_of(fit.u), "utility": fit.u}
    if errors.has_errors_of_u:
        columns |= {"std_error": errors.u_std_error, **fit.intervals(fit.u, errors.u_std_error)}
    columns["comparisons"] = _appearances(fit.data)
    index = pd.Index(fit.data.labels, name="item", tupleize_cols=False)
    return pd.DataFrame(columns, index).sort_values("rank", kind="stable")


def _appearances(data: Comparisons) -> np.ndarray:
    if data.weight_kind != "counts":
        return np.bincount(data.items, minlength=data.n_items)
    totals = np.bincount(data.items, data.weights[data.owner], data.n_items)
    return totals.astype(np.int64) if data.weighting.are_whole else totals


def coefficients(errors: Uncertainty) -> pd.DataFrame:
    fit = errors.estimate
    if fit.local:
        entries = estimation.estimators.named_entries(fit.v)
        return pd.DataFrame({"estimate": entries}).rename_axis("parameter")
    spread = errors.v_std_error
    columns = {"estimate": fit.v, "std_error": spread, **fit.intervals(fit.v, spread)}
    columns |= {"z": fit.v / spread, "p_value": p_values(fit.v / spread)}
    if fit.v_corrected is not None:
        columns["corrected"] = fit.v_corrected
        columns |= fit.intervals(fit.v_corrected, spread, "corrected_")
    return pd.DataFrame(columns, pd.Index(fit.data.covariate_names, name="covariate"))


def with_band(errors: Uncertainty, curve: pd.DataFrame, moves: np.ndarray) -> pd.DataFrame:
    """A curve with the errors of its effects, which are `moves @ v`."""
    spread = np.sqrt(np.einsum("ij,jk,ik->i", moves, errors.v_covariance, moves).clip(0))
    bounds = errors.estimate.intervals(curve["effect"].to_numpy(), spread)
    return curve.assign(std_error=spread, **bounds)
