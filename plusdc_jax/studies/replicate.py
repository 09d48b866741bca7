"""One replicate, as a study's own statistics see it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.core import Edges, Params


class Replicate(NamedTuple):
    """What a study's `statistics` function is given."""

    truth: Params
    estimate: Params
    log_likelihood: Array
    edges: Edges


Statistics = Callable[[Replicate], Mapping[str, ArrayLike]]
