"""Intervals for ranks, from simultaneous intervals for the gaps between utilities.

An item's rank is at best one more than the number of items surely above it, and at worst n less
those surely below. "Surely" is a gap of more standard errors than the largest studentised error
among the gaps concerned reaches at the given level, which is found by simulation.
"""

import math

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Labels
from plusdc_jax.direct.covariance import MAX_DENSE
from plusdc_jax.errors import InputError, check_count
from plusdc_jax.estimation.operations import require
from plusdc_jax.inference.contrasts import positions
from plusdc_jax.inference.uncertainty import Uncertainty, gap_errors, root_of
from plusdc_jax.prediction.linear import Linear

_WORTH_COMPILING = 2**29
"""Gaps times draws."""


def ranks_of(u: np.ndarray) -> np.ndarray:
    """1 is best. Utilities that differ by less than the solver's error share a rank."""
    return 1 + np.searchsorted(np.sort(-u), -u - 1e-9)


def rank_intervals(
    uncertainty: Uncertainty, items: Labels | None, simultaneous: bool, seed: int
) -> pd.DataFrame:
    fit, model = uncertainty.estimate, uncertainty.model
    require("ranks", fit.situation)
    check_count("seed", seed, 0)
    n = len(fit.u)
    if (model.n_effects if fit.drift is None else n) > MAX_DENSE:
        raise InputError(
            f"Rank intervals need an n × n matrix, and take up to {MAX_DENSE:,} items. Use "
            "contrast."
        )
    chosen = np.arange(n) if items is None else positions(fit, items)
    if not len(chosen):
        raise InputError("items is empty. Name at least one, or leave it out for all.")
    uncertainty.warn_of_lone_items(np.arange(n))
    covariance = uncertainty.covariance(Linear.of(model.u_at))
    errors = gap_errors(covariance, chosen)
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
    root = root_of(covariance)
    normal = np.random.default_rng(seed).normal(size=(root.shape[1], draws))
    noise = (root @ normal).astype(np.float32)
    scales = (1 / errors).astype(np.float32)
    if errors.size * draws < _WORTH_COMPILING:
        pairs = zip(noise[chosen], scales, strict=True)
        return np.array([(np.abs(own - noise) * scale[:, None]).max(0) for own, scale in pairs])
    from plusdc_jax.inference.many_gaps import largest_gaps  # Imports JAX.

    return largest_gaps(noise, chosen, scales)
