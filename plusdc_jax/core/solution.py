"""What a solver returns."""

from typing import NamedTuple

from jaxtyping import Array, Float, Int

from plusdc_jax.core.params import Params


class Solution(NamedTuple):
    """Estimates, which mean something only where `status == Status.CONVERGED`."""

    params: Params
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    log_likelihood: Float[Array, ""]
    """At `params`, without the penalty."""
