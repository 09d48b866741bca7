"""The chance of each place when later places have their own sharpness.

No formula gives it. For short rankings it is summed over the sets that can fill the first places,
and for long ones it is simulated.
"""

import numpy as np

from plusdc_jax.core.parts.ties.rules import Rule
from plusdc_jax.errors import warn

EXACT = 20
"""The most sides for which the sum is taken."""
_DRAWS = 2**15
_CELLS = 2**22


def place_chances(scores: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """[comparisons, M sides, M places]. The factors are [K], or [K, comparisons].

    Comparisons with their own factors are draws to be averaged, so each takes few of its own.
    """
    (count, size), are_draws = scores.shape, factors.ndim == 2
    factors = np.broadcast_to(factors.reshape(len(factors), -1), (len(factors), count))
    if size <= (6 if are_draws else EXACT):
        return _summed(scores, factors)
    warn(
        f"Under stage(K), the expected places and top-k chances of these rankings of {size} come "
        f"from {_DRAWS:,} random draws. Each chance has a standard error of up to "
        f"{0.5 / _DRAWS**0.5:.3f}, and each expected place up to {0.5 * size / _DRAWS**0.5:.2f}."
    )
    draws, rng = _DRAWS // 1024 if are_draws else _DRAWS, np.random.default_rng(0)
    counts, step = np.zeros(count * size * size), max(1, _CELLS // size)
    for start in range(0, count * draws, step):
        own = np.arange(start, min(start + step, count * draws)) // draws
        rows = scores[own].T
        order = Rule("first").draw(rng, rows, rows < -np.inf, np.zeros(0), factors[:, own])[0]
        np.add.at(counts, ((own * size + order) * size + np.arange(size)[:, None]).ravel(), 1)
    return counts.reshape(count, size, size) / draws


def _summed(scores: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """A set is a bit mask, and its share is the chance that it fills the places so far."""
    (count, size), leads = scores.shape, scores - scores.max(1, keepdims=True)
    if count > 1 and count << size > _CELLS:
        halves = np.array_split(np.arange(count), 2)
        return np.concatenate([_summed(scores[each], factors[:, each]) for each in halves])
    masks, bits = np.arange(2**size), 1 << np.arange(size)
    shares, found, filled = np.zeros((2**size, count)), [], np.bitwise_count(masks)
    shares[0] = 1
    for place in range(size):
        sets = masks[filled == place]
        odds = np.exp((factors[min(place, len(factors) - 1)] * leads.T).clip(-690))
        left = (sets[:, None] & bits) == 0
        stakes = shares[sets] / (left @ odds)
        found.append(odds * (left.T @ stakes))
        for item, is_left in enumerate(left.T):
            shares[sets[is_left] | bits[item]] += stakes[is_left] * odds[item]
    return np.transpose(found, (2, 1, 0))
