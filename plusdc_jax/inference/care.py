"""Covariates that never change for an item: the CARE model."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Source
from plusdc_jax.errors import InputError, listed
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.tables.labels import tidy


class Decomposition(NamedTuple):
    u: pd.Series
    """What the covariates leave unexplained: it sums to zero and is orthogonal to each of them."""
    v: pd.Series


def decompose(fit: Estimate, static: Source) -> Decomposition:
    """Split a fit's utilities into the part that static covariates explain, and the rest.

    The results cannot tell such covariates from the utilities, so the split is by least squares.
    For a plain Plackett–Luce fit it is the MLE of the CARE model.

    Args:
        fit: a fit without these covariates.
        static: a DataFrame or Series indexed by item, or an [n, k] array in the labels' order.
    """
    labels = pd.Index(fit.data.labels, name="item", tupleize_cols=False)
    if isinstance(static, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(static).rename(index=tidy)
        if frame.index.has_duplicates:
            raise InputError(
                f"static has several rows for {listed(frame.index[frame.index.duplicated()])}. "
                "Keep one an item."
            )
        frame = frame.reindex([tidy(label) for label in labels])
    elif np.ndim(static) in (1, 2) and len(static) == len(labels):
        frame = pd.DataFrame(np.asarray(static)).rename(columns=lambda at: f"z{at + 1}")
    else:
        raise InputError(f"static must have one row for each of the {len(labels):,} items.")
    z = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not np.isfinite(z).all():
        raise InputError(
            f"static lacks a number for {listed(labels[~np.isfinite(z).all(1)])}. Fill it in."
        )
    z = z - z[0]
    z = z - z.mean(0)
    size = np.linalg.norm(z, axis=0)
    v, _, rank, _ = np.linalg.lstsq(z / np.where(size > 0, size, 1), fit.u, rcond=1e-7)
    if rank < z.shape[1]:
        raise InputError(
            "A static covariate is constant, or a combination of the others. Remove it."
        )
    return Decomposition(
        pd.Series(fit.u - z @ (v / size), labels), pd.Series(v / size, frame.columns)
    )
