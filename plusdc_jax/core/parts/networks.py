"""The built-in network, for NumPy and JAX alike, and for one row of covariates or many."""

import dataclasses
import importlib
from collections.abc import Callable

import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.arrays import Array, add_in, namespace


def _sigmoid(x: Array) -> Array:
    return (1 + namespace(x).tanh(x / 2)) / 2


ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "gaussian": lambda x: namespace(x).exp(x * x / -2),
    "tanh": lambda x: namespace(x).tanh(x),
    "relu": lambda x: x * (x > 0),
    "gelu": lambda x: x * _sigmoid(1.5957691216057308 * (x + 0.044715 * x**3)),
    "silu": lambda x: x * _sigmoid(x),
    "sigmoid": _sigmoid,
    "softplus": lambda x: namespace(x).logaddexp(x, 0),
    "elu": lambda x: x * (x > 0) + namespace(x).expm1(x * (x <= 0)),
    "sin": lambda x: namespace(x).sin(x),
}


@dataclasses.dataclass(frozen=True)
class Network:
    """Hidden layers beside a line in all covariates, both on the standardised scale.

    With linear terms v also has a `guide`: a wide layer that never sees a result, with one output
    for each term, which predicts that term from the other covariates.
    """

    activation: str = "tanh"
    dropout: float = 0.0
    linear: tuple[int, ...] = ()
    """The covariates that the layers do not see."""

    @property
    def takes_key(self) -> bool:
        return self.dropout > 0

    def __call__(self, v: PyTree, x: Array, key: Array = None) -> Array:
        z = self.standard(v, x)
        rows = z.reshape(-1, z.shape[-1])
        total = v["output"] @ self._layers(v, rows, key) + v["linear"] @ rows.T
        total = total.reshape(z.shape[:-1])
        return total + self._guides(v, z) @ v["guide"]["output"] if "guide" in v else total

    def standard(self, v: PyTree, x: Array) -> Array:
        """While it trains, v has no `mean`: the covariates have been standardised in float64."""
        return (x - v["mean"]) / v["scale"] if "mean" in v else x

    def seen(self, z: Array) -> Array:
        return z[..., self._others(z.shape[-1])] if self.linear else z

    def units(self, v: PyTree, z: Array) -> Array:
        """Those of the last hidden layer."""
        return self._layers(v, z.reshape(-1, z.shape[-1])).T.reshape(*z.shape[:-1], -1)

    def _layers(self, v: PyTree, z: Array, key: Array = None) -> Array:
        """[width, rows]. With the rows on the fast axis, a step on a CPU takes half the time."""
        units = self.seen(z).T
        for at, layer in enumerate(v["hidden"]):
            units = ACTIVATIONS[self.activation](layer["weight"].T @ units + layer["bias"][:, None])
            if key is not None:
                random = importlib.import_module("jax.random")
                luck = random.uniform(random.fold_in(key, at), units.shape, np.float32)
                units = units * (luck >= self.dropout) / (1 - self.dropout)
        return units

    def wide(self, v: PyTree, z: Array) -> Array:
        """What the guides are made of: the wide layer, the last hidden one, and the inputs."""
        xp, seen = namespace(z), self.seen(z)
        layer = xp.sqrt(1 + (seen @ v["guide"]["weight"] + v["guide"]["bias"]) ** 2) / 4
        return xp.concatenate([layer, self.units(v, z), seen], -1)

    def features(self, v: PyTree, x: Array) -> Array:
        """The score is these times `coefficients`. The linear terms lead, in their own units.

        Where training has kept the line, the units stay out of it.
        """
        z, own = self.standard(v, x), np.array(self.linear, int)
        units = self.units(v, z) * (v["output"] != 0).any()
        parts = [z[..., own] * v["scale"][own], self.seen(z), units]
        return namespace(z).concatenate(parts + ([self._guides(v, z)] if self.linear else []), -1)

    def coefficients(self, v: PyTree) -> Array:
        own, others = np.array(self.linear, int), self._others(len(v["linear"]))
        parts = [v["linear"][own] / v["scale"][own], v["linear"][others], v["output"]]
        parts += [v["guide"]["output"]] if self.linear else []
        return namespace(parts[0]).concatenate(parts)

    def with_coefficients(self, v: PyTree, values: Array) -> PyTree:
        xp, d, own = namespace(values), len(v["linear"]), np.array(self.linear, int)
        slopes, rest, output, guides = xp.split(values, [len(own), d, d + len(v["output"])])
        line = add_in(xp.zeros_like(v["linear"]), own, slopes * v["scale"][own])
        found = v | {"linear": add_in(line, self._others(d), rest), "output": output}
        return found | {"guide": v["guide"] | {"output": guides}} if self.linear else found

    def _guides(self, v: PyTree, z: Array) -> Array:
        return self.wide(v, z) @ v["guide"]["mix"]

    def _others(self, d: int) -> np.ndarray:
        return np.setdiff1d(np.arange(d), self.linear)
