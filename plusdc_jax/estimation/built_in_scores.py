"""The nonlinear scores that come with the package."""

import functools
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from plusdc_jax.aliases import Optimizer, PyTree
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


def network(
    hidden: Sequence[int] = (16, 16),
    *,
    optimizer: Optimizer | None = None,
    held_out: float = 0.2,
    starts: int = 1,
) -> Score:
    """A small neural network of all covariates together, which it standardises itself.

    It has tanh layers of these widths beside a linear term, and by default trains by Adam.
    """
    hidden = (hidden,) if isinstance(hidden, int) else tuple(hidden)
    for width in hidden or (0,):
        check_count("each width in hidden", width)
    init = functools.partial(_draw_layers, hidden)
    return Score(
        layers, init, starts, optimizer or default_optimizer(), held_out, ("mean", "scale")
    )


def layers(v: PyTree, x: Array) -> Array:
    x = units = (x - v["mean"]) / v["scale"]
    for layer in v["hidden"]:
        units = jnp.tanh(units @ layer["weight"] + layer["bias"])
    return units @ v["output"] + x @ v["linear"]


def _draw_layers(hidden: tuple[int, ...], key: PRNGKeyArray, x: np.ndarray) -> PyTree:
    rng, scale = _generator(key), x.std(0)
    return {
        "mean": x.mean(0),
        "scale": np.where(scale > 0, scale, 1),
        "hidden": [
            {"weight": rng.normal(0, rows**-0.5, (rows, width)), "bias": rng.normal(0, 0.5, width)}
            for rows, width in itertools.pairwise((x.shape[1], *hidden))
        ],
        "output": np.zeros(hidden[-1]),
        "linear": np.zeros(x.shape[1]),
    }


@functools.cache
def default_optimizer() -> Optimizer:
    import optax

    return optax.adam(0.02)


def _generator(key: PRNGKeyArray) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


BUILT_IN = {"gaussian_bases": bumps, "network": layers}
"""By their names in a saved fit."""
