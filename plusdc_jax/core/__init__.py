"""The engine, in pure JAX: no labels, no files, no exceptions for bad values.

Every function works under `jit` and `vmap`, follows the type of its input, and reports failure
as a `Status`.
"""

from plusdc_jax.core.edges import Edges
from plusdc_jax.core.likelihood import Params, linear, log_likelihood
from plusdc_jax.core.sampling import sample, sample_rankings
from plusdc_jax.core.solution import Solution, Status
from plusdc_jax.core.solver import solve

__all__ = [
    "Edges",
    "Params",
    "Solution",
    "Status",
    "linear",
    "log_likelihood",
    "sample",
    "sample_rankings",
    "solve",
]
