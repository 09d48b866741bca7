"""Observed less predicted wins, added up in bins."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from plusdc_jax.assessment.choices import Choices
from plusdc_jax.data.comparisons import Comparisons

_BINS = 10
PLACES = 10
LEAST_CLUSTERS = 8


class Binned(NamedTuple):
    """Weighted sums for each bin."""

    weight: np.ndarray
    position: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray
    covariance: np.ndarray
    """Of the excess."""
    clusters: float
    """How many of equal size the covariance rests on. Infinite if there are none."""

    @property
    def excess(self) -> np.ndarray:
        return self.observed - self.predicted


class Binner:
    def __init__(self, sides: Comparisons, choices: Choices, clusters: np.ndarray | None) -> None:
        self.sides, self.choices = sides, choices
        owner = sides.owner[choices.side]
        self.weights = sides.weights[owner]
        self.units = choices.stage if clusters is None else clusters[owner]
        repeats = clusters is None and sides.weighting.kind == "counts"
        self.squares = self.weights ** (1 if sides.weighting.kind == "counts" else 2)
        residuals = choices.outcome - choices.chance
        self.noise = residuals * (np.sqrt(self.weights) if repeats else self.weights)
        self.information = self.weights * choices.chance * (1 - choices.chance)
        self.shares = None
        if clusters is not None:
            totals = np.bincount(self.units, self.information + 1e-300)
            self.shares = totals / totals.sum()

    def by_chance(self) -> Binned:
        # A chance's last bits depend on the order of finish, and must not decide its bin.
        bins = self._cut(self.choices.chance.astype(np.float32).astype(float))
        return self._sums(bins, self.choices.chance, _BINS)

    def by_place(self) -> Binned:
        """For each place, the stronger half as one. The last bin has all later places."""
        choices = self.choices
        place = np.minimum(self.sides.place[choices.heads], PLACES - 1)[choices.stage]
        binned = self._sums(np.where(choices.stronger, place, PLACES), place + 1, PLACES)
        share = (
            choices.stronger
            / np.maximum(np.bincount(choices.stage, choices.stronger), 1)[choices.stage]
        )
        count = np.bincount(place, self.weights * share, PLACES)
        return binned._replace(weight=count, position=count * np.arange(1, PLACES + 1))

    def by_covariate(self, column: int) -> Binned:
        values = self.sides.covariates[self.choices.side, column]
        return self._sums(self._cut(values), values, _BINS)

    def _cut(self, values: np.ndarray) -> np.ndarray:
        """Bins of equal information, fewer for few data. Equal values stay together."""
        sides, owner = self.sides, self.sides.owner[self.choices.heads]
        made = sides.weights[owner].sum() if sides.weighting.have_repeats else len(owner)
        count = int(np.clip(made // 30, 2, _BINS))
        # Whole comparisons: every second entry of a list of matches would be a winner.
        number = np.cumsum(np.diff(owner, prepend=owner[0]) > 0)
        taken = (number % (1 + len(values) // 20_000) == 0)[self.choices.stage]
        sample, weights = values[taken], self.information[taken] + 1e-12
        if len(distinct := np.unique(sample)) <= count:
            return np.searchsorted((distinct[1:] + distinct[:-1]) / 2, values)
        shares = np.arange(1, count) / count
        return np.searchsorted(
            np.quantile(sample, shares, weights=weights, method="inverted_cdf"), values
        )

    def _sums(self, bins: np.ndarray, position: np.ndarray, size: int) -> Binned:
        """Entries in the bin `size` are left out."""
        terms = 1, position, self.choices.chance, self.choices.outcome
        count, middle, predicted, observed = (
            np.bincount(bins, self.weights * each, size + 1)[:size] for each in terms
        )
        cells = (self.units.max() + 1) * (size + 1)
        noise = np.bincount(self.units * (size + 1) + bins, self.noise, cells).reshape(-1, size + 1)
        clusters = np.inf
        if self.shares is not None:
            # Misfit that all clusters have in common is not noise.
            share, clusters = self.shares[:, None], float(1 / (self.shares @ self.shares))
            noise = (noise - share * noise.sum(0)) / np.sqrt(np.maximum(1 - share, 1e-12))
        covariance = noise[:, :size].T @ noise[:, :size]
        if not self.sides.tied.any():
            # A bin that happens to have few upsets would seem to have little noise.
            cell, chance = self.choices.stage * (size + 1) + bins, self.choices.chance
            spread = self.squares * chance * (1 - np.bincount(cell, chance)[cell])
            least = np.bincount(bins, spread, size + 1)[:size]
            own = covariance.diagonal()
            scale = np.sqrt(np.maximum(least, own) / np.where(own > 0, own, np.inf))
            covariance = covariance * np.outer(scale, scale)
        return Binned(count, middle, predicted, observed, covariance, clusters)


def compared(
    seen: Binned, simulated: list[Binned], position: str
) -> tuple[pd.DataFrame, tuple[float, int, float]]:
    """The bins as a table, and a test of the excess beyond what fitting leaves."""
    used = seen.weight > 0
    bias = np.mean([each.excess for each in simulated] or [0 * seen.weight], 0)
    covariance = seen.covariance * (1 + (1 / len(simulated) if simulated else 0))
    columns = {
        position: seen.position,
        "predicted": seen.predicted,
        "expected": seen.predicted + bias,
        "observed": seen.observed,
        "std_error": np.sqrt(covariance.diagonal()),
    }
    table = pd.DataFrame({name: each[used] / seen.weight[used] for name, each in columns.items()})
    test = _tested((seen.excess - bias)[used], covariance[np.ix_(used, used)], seen.clusters)
    return table.assign(count=seen.weight[used]), test


def too_few(clusters: float) -> bool:
    return clusters < LEAST_CLUSTERS - 0.5


def _tested(
    excess: np.ndarray, covariance: np.ndarray, clusters: float
) -> tuple[float, int, float]:
    """Chi-square; or with clusters Hotelling's test, on as many merged bins as they can bear."""
    size = len(excess)
    count = min(size, round(np.clip(clusters / 4, 3, _BINS)))
    merged = np.eye(count)[(2 * np.arange(size) + 1) * count // (2 * size)]
    values, axes = np.linalg.eigh(merged.T @ covariance @ merged)
    kept = values > 1e-6 * values.max(initial=0)
    statistic = float(((excess @ merged @ axes[:, kept]) ** 2 / values[kept]).sum())
    df = int(kept.sum())
    if not df or too_few(clusters):
        return statistic, df, np.nan
    if np.isinf(clusters):
        return statistic, df, float(scipy.special.chdtrc(df, statistic))
    ratio = statistic / df * (clusters - df) / (clusters - 1)
    return as_chi_square(df, scipy.special.fdtrc(df, clusters - df, ratio))


def as_chi_square(df: int, p_value: float) -> tuple[float, int, float]:
    """Another test's result, with the chi-square statistic that has the same p-value."""
    return float(scipy.special.chdtri(df, max(p_value, 1e-300))), df, float(p_value)
