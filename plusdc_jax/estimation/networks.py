"""`network`, and its starting weights."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from plusdc_jax.aliases import Optimizer, PyTree
from plusdc_jax.core.parts.networks import ACTIVATIONS, Network
from plusdc_jax.errors import InputError, check_choice, check_count, check_number, suggestion
from plusdc_jax.estimation.scores import Score, default_optimizer

_WIDE = 320
"""Units in the layer that the guides are made of."""


def network(
    hidden: Sequence[int] = (16, 16),
    *,
    activation: str | Callable[[PyTree], PyTree] = "gaussian",
    dropout: float = 0.0,
    linear: str | Sequence[str] = (),
    batch_size: int | None = None,
    epochs: int | None = None,
    optimizer: Optimizer | None = None,
    held_out: float = 0.2,
    starts: int = 1,
) -> Score:
    """A small neural network of the covariates, beside a line. It standardises them itself.

    Args:
        hidden: the widths of its layers.
        activation: "gaussian", which is exp(-x² / 2); or "tanh", "relu", "gelu", "silu",
            "sigmoid", "softplus", "elu" or "sin".
        dropout: the share of units that is dropped at random while it trains.
        linear: covariates, or terms of the formula, that the layers do not see. Each has a
            coefficient, with an error that allows for the learned map.

    The other options are those of `Score`.
    """
    hidden = (hidden,) if isinstance(hidden, int) else tuple(hidden)
    for width in hidden or (0,):
        check_count("each width in hidden", width)
    for name in ACTIVATIONS:
        if activation is getattr(jax.nn, name, name) or activation is getattr(jnp, name, name):
            activation = name
    if callable(activation):
        raise InputError(
            f"activation must be one of {', '.join(ACTIVATIONS)}. For another, write the network "
            "as a function or a module, and pass that as the score."
        )
    check_choice("activation", activation, tuple(ACTIVATIONS))
    check_number("dropout", dropout, 0, 0.95)
    names = (linear,) if isinstance(linear, str) else linear
    if not isinstance(names, list | tuple) or not all(isinstance(each, str) for each in names):
        raise InputError(f'linear must be a list of names, such as ["x1"], not {linear!r}.')
    function = Network(activation, float(dropout))
    return Score(
        function,
        functools.partial(_draw_layers, hidden, function),
        starts,
        optimizer or default_optimizer(),
        held_out,
        ("mean", "scale"),
        batch_size,
        epochs,
        tuple(names),
    )


def layers_of(score: Score) -> tuple[int, ...] | None:
    return score.init.args[0] if getattr(score.init, "func", None) is _draw_layers else None


def bound(score: Score, terms: Mapping[str, Sequence[str]]) -> Score:
    """With its linear terms found among these, which are by term the covariates' names."""
    if not isinstance(score.function, Network):
        return score
    names, chosen = [name for each in terms.values() for name in each], set[str]()
    for name in score.linear:
        if name not in names and not terms.get(name):
            raise InputError(
                f"linear names {name!r}, which is no covariate of these data. "
                f"{suggestion(name, list(dict.fromkeys([*names, *terms])))}"
            )
        chosen |= set(terms.get(name) or [name])
    if names and len(chosen) == len(names):
        raise InputError(
            "Every covariate is linear, so none is left for the network. Leave the network out."
        )
    places = tuple(at for at, name in enumerate(names) if name in chosen)
    function, init = dataclasses.replace(score.function, linear=places), score.init
    if hidden := layers_of(score):
        init = functools.partial(_draw_layers, hidden, function)
    fixed = ("mean", "scale", *["guide"] * bool(places))
    return dataclasses.replace(score, function=function, init=init, fixed=fixed)


def _draw_layers(
    hidden: tuple[int, ...], function: Network, key: PRNGKeyArray, x: np.ndarray
) -> PyTree:
    """The output starts at zero, so that training starts from the best line."""
    rng, x = np.random.default_rng(np.asarray(jax.random.key_data(key))), np.asarray(x)
    (_, d), count, scale = x.shape, len(function.linear), x.std(0)
    v = {
        "mean": x.mean(0),
        "scale": np.where(scale > 1e-14 * np.abs(x.mean(0)), scale, 1),
        "hidden": [
            {"weight": rng.normal(0, rows**-0.5, (rows, width)), "bias": rng.normal(0, 0.5, width)}
            for rows, width in itertools.pairwise((d - count, *hidden))
        ],
        "output": np.zeros(hidden[-1]),
        "linear": np.zeros(d),
    }
    if not count:
        return v
    # Each unit reads a few covariates, and bends, gently or sharply, at one of the rows.
    z = function.seen(function.standard(v, x[rng.integers(len(x), size=_WIDE)]))
    reads = rng.random(z.shape).argsort(1) < rng.choice([1, 2, 2, 3, d], (_WIDE, 1))
    weight = rng.normal(size=z.shape) * reads
    weight *= np.geomspace(1, 8, _WIDE)[:, None] / np.linalg.norm(weight, axis=1, keepdims=True)
    guide = {"weight": weight.T, "bias": -(weight * z).sum(1), "output": np.zeros(count)}
    return v | {"guide": guide | {"mix": np.zeros((_WIDE + hidden[-1] + d - count, count))}}
