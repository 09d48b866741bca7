"""What the two routes to a maximum, direct and compiled, have in common."""

from collections.abc import Callable, Sequence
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


def stacked(results: Sequence[Found]) -> Found:
    """The rows of u are padded with NaN to the most items."""
    params, *others = zip(*results, strict=True)
    n, v = max(len(each.u) for each in params), [each.v for each in params]
    u = np.array([np.pad(each.u, (0, n - len(each.u)), constant_values=np.nan) for each in params])
    if all(isinstance(each, np.ndarray) for each in v):
        return Found(Params(u, np.array(v)), *map(np.array, others))
    import jax  # Whoever has a score has imported it.

    return Found(Params(u, jax.tree.map(lambda *each: np.stack(each), *v)), *map(np.array, others))
