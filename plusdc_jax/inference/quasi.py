"""Quasi-variances (Firth and de Menezes, 2004): one number an item, for all contrasts."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from plusdc_jax.errors import InputError, listed, warn
from plusdc_jax.estimation.operations import require
from plusdc_jax.inference.uncertainty import Uncertainty, gap_errors
from plusdc_jax.prediction.linear import Linear


class Quasi(NamedTuple):
    """The error of a contrast Σ c u is about the root of Σ (c × std_error)²."""

    std_error: pd.Series
    pair_errors: tuple[float, float]
    """The least and the greatest relative error of that, over the gaps between two items."""
    contrast_errors: tuple[float, float]
    """The same over all contrasts."""

    @property
    def worst_error(self) -> float:
        return max(map(abs, self.contrast_errors))


def quasi_errors(errors: Uncertainty) -> Quasi:
    fit = errors.estimate
    require("quasi", fit.situation)
    if errors.is_large:
        raise InputError("Quasi-variances take up to 5,000 items and other effects. Use contrast.")
    n, model = len(fit.u), errors.model
    errors.warn_of_lone_items(np.arange(n))
    gaps = gap_errors(errors.covariance(Linear.of(model.u_at))) ** 2
    apart = ~np.eye(n, dtype=bool)
    if not (gaps[apart] > 1e-20).all():
        raise InputError("Some gaps have no positive variance, so there are no quasi-variances.")
    q = _fitted(gaps, apart)
    ratios = np.sqrt(np.add.outer(q, q)[apart] / gaps[apart])
    exact = (gaps[1:, :1] + gaps[:1, 1:] - gaps[1:, 1:]) / 2
    # Few clusters leave some contrasts no variance at all.
    exact += 1e-13 * exact.trace() * np.eye(n - 1)
    values = scipy.linalg.eigvalsh(np.diag(q[1:]) + q[0], exact)
    if (q < 0).any():
        names = listed(fit.data.labels[at] for at in np.flatnonzero(q < 0))
        warn(f"The quasi-variance of {names} is negative, so it has no error. Use contrast.")
    index = pd.Index(fit.data.labels, name="item", tupleize_cols=False)
    low, high = np.sqrt(values[[0, -1]].clip(0)).tolist()
    return Quasi(
        pd.Series(np.sqrt(np.where(q < 0, np.nan, q)), index, name="quasi_std_error"),
        (float(ratios.min() - 1), float(ratios.max() - 1)),
        (low - 1, high - 1),
    )


def _fitted(gaps: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """Least squares of log(q + q') on the logs of the gaps' variances, by Gauss–Newton steps."""
    q, logs = np.where(apart, gaps, np.inf).min(1) / 2, np.log(np.where(apart, gaps, 1))

    def misfit(q: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return logs - np.log(np.where(apart, np.add.outer(q, q), 1))

    residuals = misfit(q)
    for _ in range(200):
        slopes = apart / np.where(apart, np.add.outer(q, q), 1)
        normal = slopes**2 + np.diag((1 + 1e-10) * (slopes**2).sum(1))
        step = np.linalg.solve(normal, (slopes * residuals).sum(1))
        while not np.square(trial := misfit(q + step)).sum() <= np.square(residuals).sum():
            step /= 2
        q, residuals = q + step, trial
        if (np.abs(step) * slopes.max(1)).max() < 1e-10:
            break
    return q
