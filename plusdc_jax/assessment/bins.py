"""Observed less predicted wins, added up in bins."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from plusdc_jax.assessment.choices import Choices
from plusdc_jax.data.comparisons import Comparisons

_BINS = 10
_PLACES = 10


class Binned(NamedTuple):
    """Weighted sums for each bin."""

    weight: np.ndarray
    position: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray
    covariance: np.ndarray
    """Of the excess."""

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

    def by_chance(self) -> Binned:
        # A chance's last bits depend on the order of finish, and must not decide its bin.
        bins = self._cut(self.choices.chance.astype(np.float32).astype(float))
        return self._sums(bins, self.choices.chance, _BINS)

    def by_place(self) -> Binned:
        """For each place, the stronger half as one. The last bin has all later places."""
        choices = self.choices
        place = np.minimum(self.sides.place[choices.heads], _PLACES - 1)[choices.stage]
        binned = self._sums(np.where(choices.stronger, place, _PLACES), place + 1, _PLACES)
        share = (
            choices.stronger
            / np.maximum(np.bincount(choices.stage, choices.stronger), 1)[choices.stage]
        )
        count = np.bincount(place, self.weights * share, _PLACES)
        return binned._replace(weight=count, position=count * np.arange(1, _PLACES + 1))

    def by_covariate(self, column: int) -> Binned:
        values = self.sides.covariates[self.choices.side, column]
        return self._sums(self._cut(values), values, _BINS)

    def _cut(self, values: np.ndarray) -> np.ndarray:
        """Bins of equal information, fewer for few data. Equal values stay together."""
        count = int(np.clip(len(self.choices.heads) // 30, 2, _BINS))
        step = 1 + len(values) // 20_000
        sample, weights = values[::step], self.information[::step] + 1e-12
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
        covariance = noise[:, :size].T @ noise[:, :size]
        if not self.sides.tied.any():
            # A bin that happens to have few upsets would seem to have little noise.
            cell, chance = self.choices.stage * (size + 1) + bins, self.choices.chance
            spread = self.squares * chance * (1 - np.bincount(cell, chance)[cell])
            least = np.bincount(bins, spread, size + 1)[:size]
            own = covariance.diagonal()
            scale = np.sqrt(np.maximum(least, own) / np.where(own > 0, own, np.inf))
            covariance = covariance * np.outer(scale, scale)
        return Binned(count, middle, predicted, observed, covariance)


def compared(
    seen: Binned, simulated: list[Binned], position: str
) -> tuple[pd.DataFrame, tuple[float, int, float]]:
    """The bins as a table, and a chi-square test of the excess beyond what fitting leaves."""
    used = seen.weight > 0
    bias = np.mean([each.excess for each in simulated] or [0 * seen.weight], 0)
    covariance = seen.covariance * (1 + (1 / len(simulated) if simulated else 0))
    values, axes = np.linalg.eigh(covariance[np.ix_(used, used)])
    kept = values > 1e-6 * values.max(initial=0)
    statistic = float((((seen.excess - bias)[used] @ axes[:, kept]) ** 2 / values[kept]).sum())
    columns = {
        position: seen.position,
        "predicted": seen.predicted,
        "expected": seen.predicted + bias,
        "observed": seen.observed,
        "std_error": np.sqrt(covariance.diagonal()),
    }
    table = pd.DataFrame({name: each[used] / seen.weight[used] for name, each in columns.items()})
    df = int(kept.sum())
    p_value = float(scipy.special.chdtrc(df, statistic)) if df else np.nan
    return table.assign(count=seen.weight[used]), (statistic, df, p_value)
