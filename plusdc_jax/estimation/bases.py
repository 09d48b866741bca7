"""`gaussian_bases`: a sum of bumps for each covariate."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from plusdc_jax.errors import check_count
from plusdc_jax.estimation.scores import Score


def gaussian_bases(count: int = 4, *, starts: int = 4) -> Score:
    """For each covariate, a sum of `count` bumps, `height * exp(-((x - centre) / width)² / 2)`.

    v has `height`, `centre` and `log_width`, each [d, count] and in the covariate's own units.
    """
    check_count("count", count)
    return Score(bumps, functools.partial(_draw_bumps, count), starts)


def bumps(v: dict[str, Array], x: Array) -> Array:
    distance = (x[:, None] - v["centre"]) * jnp.exp(-v["log_width"])
    return jnp.sum(v["height"] * jnp.exp(-(distance**2) / 2))


def _draw_bumps(count: int, key: PRNGKeyArray, x: np.ndarray) -> dict[str, np.ndarray]:
    """One centre in each of `count` equal stretches of the range that holds most of the data."""
    rng, shape = _generator(key), (x.shape[1], count)
    low, high = np.quantile(x, [0.01, 0.99], axis=0)[:, :, None]
    stretch = np.where(high > low, high - low, 1) / count
    return {
        "height": np.zeros(shape),
        "centre": low + stretch * (np.arange(count) + rng.uniform(0.1, 0.9, shape)),
        "log_width": np.log(stretch * rng.uniform(0.5, 1.2, shape)),
    }


def _generator(key: PRNGKeyArray) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))
