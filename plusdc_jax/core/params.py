"""The model's parameters. This file and `status` do not import JAX."""

from typing import NamedTuple

from plusdc_jax.aliases import PyTree


class Params(NamedTuple):
    """Utilities `u`, and `v`: the coefficients, or any pytree that a custom score takes."""

    u: PyTree
    v: PyTree
