"""What the two routes to a maximum, direct and compiled, have in common."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from plusdc_jax.core.params import Params


class Found(NamedTuple):
    """A solver's result on the host; for many, each array has one more leading axis."""

    params: Params
    status: np.ndarray
    iterations: np.ndarray
    log_likelihood: np.ndarray


class Variant(NamedTuple):
    """The same data with a change, as a resample or a subset of the covariates is."""

    weights: np.ndarray | None = None
    free: np.ndarray | None = None
    """Which coefficients to estimate. The others are zero."""


class Route(Protocol):
    """One data set with its options, ready to be fitted any number of times."""

    def solve(self, start: Params) -> Found:
        """Raises `NoMLEError` if there is no maximum. A v of None is the default start."""

    def solve_many(
        self, start: Params, variant: Callable[[int], Variant], count: int, verify: bool
    ) -> Found:
        """Without `verify`, each variant is known to have a maximum."""
