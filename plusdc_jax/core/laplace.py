"""The likelihood with the random effects integrated out, by Laplace's approximation."""

import dataclasses
import math
from collections.abc import Sequence

from plusdc_jax.core.arrays import Array, inverse_root
from plusdc_jax.core.parts.priors import Component
from plusdc_jax.core.posterior import Point


def log_marginal(point: Point, components: Sequence[Component]) -> Array:
    """The other unknowns stay at the mode, so that models which differ in them compare."""
    xp = point.posterior.xp
    random = xp.concatenate([each.positions for each in components])
    root = inverse_root(dataclasses.replace(point, loose=None).matrix()[random[:, None], random])
    prior = sum(each.log_density(point.unknowns) for each in components)
    return point.log_likelihood + prior + xp.log(math.sqrt(2 * math.pi) * root.diagonal()).sum()
