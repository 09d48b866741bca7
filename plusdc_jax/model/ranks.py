"""Intervals for ranks, from simultaneous intervals for the gaps between utilities.

An item's rank is at best one more than the number of items surely above it, and at worst n less
those surely below. "Surely" is a gap of more standard errors than the largest studentised error
among the gaps concerned reaches at the given level, which is found by simulation.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from scipy import linalg

from plusdc_jax._parallel import ordered, share_out
from plusdc_jax.core.compiling import jit
from plusdc_jax.errors import InputError, check_count
from plusdc_jax.model.contrasts import positions
from plusdc_jax.model.estimate import Estimate
from plusdc_jax.model.operations import require
from plusdc_jax.model.tables import ranks_of
from plusdc_jax.model.uncertainty import MAX_DENSE_ITEMS

_BLOCK = 64


def rank_intervals(fit: Estimate, items: Any, simultaneous: bool, seed: int) -> pd.DataFrame:
    require("ranks", fit._situation)
    check_count("seed", seed, 0)
    n, d = len(fit.u), fit.data.covariates.shape[1]
    if n > MAX_DENSE_ITEMS:
        raise InputError(
            f"Rank intervals need an n × n matrix, and take up to {MAX_DENSE_ITEMS:,} items. Use "
            "contrast."
        )
    chosen = np.arange(n) if items is None else positions(fit, items)
    if not len(chosen):
        raise InputError("items is empty. Name at least one, or leave it out for all.")
    fit._uncertainty.warn_of_lone_items(np.arange(n))
    fit._uncertainty.factor_now()
    covariance = fit._uncertainty.covariance(np.eye(n, n + d))
    variances = np.diag(covariance)
    errors = np.sqrt(np.maximum(variances[chosen, None] + variances - 2 * covariance[chosen], 0))
    if np.isnan(errors).any():
        raise InputError("The standard errors are not finite, so ranks have no intervals.")
    errors[errors <= 1e-9 * errors.max()] = np.inf

    draws = max(1999, min(10**5, round(100 / (1 - fit.level)) - 1))
    largest = _largest_errors(covariance, chosen, errors, draws, seed)
    largest = largest.max(0, keepdims=True) if simultaneous else largest
    limit = np.sort(largest, 1)[:, [min(draws, math.ceil((draws + 1) * fit.level)) - 1]]
    gaps = (fit.u - fit.u[chosen, None]) / errors
    table = {
        "rank": ranks_of(fit.u)[chosen],
        "best": 1 + (gaps > limit).sum(1),
        "worst": n - (gaps < -limit).sum(1),
        "utility": fit.u[chosen],
    }
    index = pd.Index([fit.data.labels[at] for at in chosen], name="item", tupleize_cols=False)
    return pd.DataFrame(table, index).sort_values("rank", kind="stable")


def _largest_errors(
    covariance: np.ndarray, chosen: np.ndarray, errors: np.ndarray, draws: int, seed: int
) -> np.ndarray:
    """[chosen, draws]: the largest studentised error in an item's gaps to all the others."""
    # Pivoting, since centring and few clusters both leave the covariance singular.
    factor, pivots, rank, _ = linalg.lapack.dpstrf(covariance, lower=True)
    root = np.tril(factor)[np.argsort(pivots), :rank]
    noise = (root @ np.random.default_rng(seed).normal(size=(rank, draws))).astype(np.float32)
    scales = (1 / errors).astype(np.float32)

    def block(start: int) -> np.ndarray:
        rows = np.minimum(np.arange(start, start + min(_BLOCK, len(chosen))), len(chosen) - 1)
        return np.asarray(_largest(noise, noise[chosen[rows]], scales[rows].T))

    workers = share_out(noise.nbytes)[0]
    return np.vstack(ordered(block, range(0, len(chosen), _BLOCK), workers))[: len(chosen)]


@jit(hot=True)
def _largest(noise: jax.Array, own: jax.Array, scales: jax.Array) -> jax.Array:
    def widen(largest: jax.Array, other: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        return jnp.maximum(largest, jnp.abs(own - other[0]) * other[1][:, None]), None

    return lax.scan(widen, jnp.zeros_like(own), (noise, scales))[0]
