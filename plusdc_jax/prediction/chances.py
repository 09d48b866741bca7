"""Exact probabilities for rankings of one size, from scores of shape [comparisons, M]."""

import numpy as np

_CELLS = 2**22
"""The most numbers held at once."""


def win_probabilities(scores: np.ndarray) -> np.ndarray:
    odds = np.exp(scores - scores.max(1, keepdims=True))
    return odds / odds.sum(1, keepdims=True)


def expected_places(scores: np.ndarray) -> np.ndarray:
    """One, plus each rival's chance to finish ahead, which the others do not affect."""
    places = np.full(scores.shape, (scores.shape[1] + 1) / 2)
    for rival in scores.T:
        places += np.tanh((rival[:, None] - scores) / 2) / 2
    return places


def top_probabilities(scores: np.ndarray, k: int) -> np.ndarray:
    """The chance of a place among the first k, to about 1e-12.

    Performances are scores plus Gumbel noise, so given an item's own, its rivals beat it
    independently. What is left is one smooth integral, over the stretch where the k-th place is
    decided, for which the trapezoid rule converges geometrically.
    """
    count, size = scores.shape
    if k >= size:
        return np.ones(scores.shape)
    if k == 1:
        return win_probabilities(scores)
    gaps = scores - np.sort(scores, 1)[:, [-k]]
    step = min(0.25, 0.5 / np.sqrt(k))
    grid = np.arange(-5, 30 + np.log(size), step)
    inside = gaps >= 0
    points = max(1, min(len(grid), _CELLS // (size * k)))
    rows = max(1, _CELLS // (size * k * points))
    total = np.zeros(scores.shape)
    for row in range(0, count, rows):
        part = slice(row, row + rows)
        for at in range(0, len(grid), points):
            density, few_ahead = _integrand(gaps[part], grid[at : at + points], k)
            # Of an event and its opposite, take the one that the stretch holds whole.
            chance = np.where(inside[part].T[:, :, None], 1 - few_ahead, few_ahead)
            total[part] += step * (density * chance).sum(2).T
    return np.clip(np.where(inside, 1 - total, total), 0, 1)


def _integrand(gaps: np.ndarray, grid: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """[M, comparisons, grid]: each item's density, and the chance that under k rivals are ahead."""
    rates = np.exp(np.minimum(gaps.T[:, :, None] - grid, 700))
    ahead = -np.expm1(-rates)

    def with_rival(counts: np.ndarray, chance: np.ndarray) -> np.ndarray:
        moved = counts * chance
        counts = counts - moved
        counts[1:] += moved[:-1]
        return counts

    exactly = [np.zeros((k, *ahead.shape[1:]))]
    exactly[0][0] = 1
    for chance in ahead[:-1]:
        exactly.append(with_rival(exactly[-1], chance))
    at_most, few_ahead = np.ones_like(exactly[0]), np.empty_like(ahead)
    for item in reversed(range(len(ahead))):
        few_ahead[item] = np.einsum("kcg,kcg->cg", exactly[item], at_most[::-1])
        at_most = with_rival(at_most, ahead[item])
    return rates * np.exp(-rates), few_ahead
