"""Pairs of items whose record no single ranking explains."""

import numpy as np
import pandas as pd
import scipy

from plusdc_jax.assessment.bins import as_chi_square
from plusdc_jax.assessment.choices import Choices
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.prediction.outcomes import OutcomeModel

_LEAST = 3
"""Meetings."""


def records(
    outcomes: OutcomeModel, sides: Comparisons, scores: np.ndarray, choices: Choices
) -> pd.DataFrame:
    """For each pair that often meets, the first's wins over the second. A tie is half a win."""
    # Each chosen side meets those after it in its stage.
    ends, (start, stop) = sides.offsets[1:][sides.owner], sides.tied_spans()
    upper = choices.side[choices.outcome > 0]
    counts = ends[upper] - upper - 1
    upper = np.repeat(upper, counts)
    lower = upper + 1 + np.arange(len(upper)) - np.repeat(np.cumsum(counts) - counts, counts)
    factors = outcomes.at_places(sides.place[start[upper]])
    alone, drawn, _ = outcomes.duel(factors * (scores[upper] - scores[lower]))
    chance = alone + drawn / 2
    won = np.where(lower < stop[upper], 0.5, 1)
    a, b, weights = sides.items[upper], sides.items[lower], sides.weights[sides.owner[upper]]
    chance, won = (np.where(a < b, each, 1 - each) for each in (chance, won))
    pair, keys = pd.factorize(np.minimum(a, b) * np.int64(sides.n_items) + np.maximum(a, b))
    counted = sides.weighting.kind == "counts"
    squares = (chance * (1 - chance) - drawn / 4) * weights ** (1 if counted else 2)
    terms = weights if counted else 1 + 0 * weights, weights * won, weights * chance, squares
    meetings, wins, expected, variance = (np.bincount(pair, each) for each in terms)
    first, second = np.divmod(keys, sides.n_items)
    table = pd.DataFrame({"item": first, "versus": second, "meetings": meetings, "wins": wins})
    # The quarter keeps one upset between very unequal items from swamping the rest.
    table = table.assign(expected=expected, z=(wins - expected) / np.sqrt(variance + 0.25))
    return table[meetings >= _LEAST]


def tested(seen: pd.DataFrame, simulated: list[pd.DataFrame]) -> tuple[float, int, float]:
    """The sum of z², against its values in the simulations. Each pair is a degree of freedom."""
    statistic = float((seen["z"] ** 2).sum())
    sums = np.array([(each["z"] ** 2).sum() for each in simulated])
    if len(sums) < 3 or seen.empty or sums.mean() < 1e-6:
        return statistic, 0, np.nan
    # Cube roots are near normal, and Student's t allows for how few the simulations are.
    roots = np.cbrt(sums)
    t = (np.cbrt(statistic) - roots.mean()) / (
        roots.std(ddof=1) * np.sqrt(1 + 1 / len(sums)) + 1e-12
    )
    return as_chi_square(len(seen), scipy.special.stdtr(len(sums) - 1, -t))
