"""What a truth draws its utilities and covariates from."""

import dataclasses
import math
from collections.abc import Mapping
from typing import cast

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from plusdc_jax.core.keys import normal
from plusdc_jax.errors import InputError, check_choice, check_number
from plusdc_jax.studies.spec.quantities import LATER

Knobs = Mapping[str, ArrayLike]
"""The value in one cell of each of a truth's expressions. They are inputs of the program."""


def check_value(name: str, value: object, low: float = 0, high: float = math.inf) -> None:
    """An expression is checked in each cell."""
    if not isinstance(value, str):
        check_number(name, value, low, high)


@dataclasses.dataclass(frozen=True)
class Distribution:
    """Independent draws: "normal" with deviation `scale`, "uniform" on ±`scale`, "t", which is
    `scale` times Student's with `df` degrees of freedom, or "bernoulli", which is `scale` with this
    `probability` and otherwise 0. One item's normal covariates may have a common `correlation`."""

    kind: str = "normal"
    scale: float | str = 1.0
    probability: float | str = 0.5
    correlation: float | str = 0.0
    df: float | str | None = dataclasses.field(default=None, repr=False, metadata=LATER)

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("normal", "uniform", "bernoulli", "t"))
        check_value("scale", self.scale)
        check_value("probability", self.probability, 0, 1)
        check_value("correlation", self.correlation, 0, 1)
        if (self.correlation and self.kind != "normal") or (
            self.probability != 0.5 and self.kind != "bernoulli"
        ):
            raise InputError('correlation is for kind = "normal", and probability for "bernoulli".')
        if (self.df is None) == (self.kind == "t"):
            raise InputError('kind = "t" and df go together. Give both or neither.')
        if self.df is not None:
            check_value("df", self.df, 1)

    def draw(self, key: PRNGKeyArray, shape: tuple[int, ...], knobs: Knobs | None = None) -> Array:
        """In float32, at a third of the cost. A correlation is along the first axis."""
        scale, probability, correlation, df = (
            jnp.float32(knobs[each]) if isinstance(each, str) and knobs else cast(float, each)
            for each in (self.scale, self.probability, self.correlation, self.df)
        )
        if self.kind == "uniform":
            return jax.random.uniform(key, shape, jnp.float32, -scale, scale)
        if self.kind == "bernoulli":
            return jnp.float32(scale) * (jax.random.uniform(key, shape, jnp.float32) < probability)
        if self.kind == "t":  # Bailey's (1994) polar form, which rejects nothing.
            radius, angle = (
                jax.random.uniform(k, shape, jnp.float32) for k in jax.random.split(key)
            )
            radius = jnp.sqrt(df * jnp.expm1(-2 / df * jnp.log1p(-radius)))
            return scale * radius * jnp.cos(2 * math.pi * angle)
        if not self.correlation:
            return scale * normal(key, shape)
        z = scale * normal(key, (shape[0] + 1, *shape[1:]))
        return correlation**0.5 * z[:1] + (1 - correlation) ** 0.5 * z[1:]
