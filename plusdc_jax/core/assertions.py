"""What the entry points assume of shapes and types. It is checked once, as they are traced."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.core.edges import Edges


def assert_edges(edges: Edges) -> None:
    """The arrays of each bucket agree, which those of edges changed by hand may not."""
    import chex  # A twentieth of a second, which a program from the cache need not pay.

    for bucket in edges.buckets:
        chex.assert_rank(bucket.items, 3)
        tiles, size, width = bucket.items.shape
        chex.assert_shape(bucket.covariates, (tiles, edges.n_covariates, size, width))
        chex.assert_shape([bucket.weights, bucket.stages], (tiles, width))
        chex.assert_type([bucket.items, bucket.stages], int)
        if bucket.groups is not None:
            chex.assert_shape(bucket.groups, (tiles, 2, size, width))


def assert_options(**options: ArrayLike | None) -> None:
    """Each is one number, or None."""
    import chex

    for name, value in options.items():
        if value is not None:
            chex.assert_rank(jnp.asarray(value), 0, custom_message=f"{name} must be one number")


def assert_rankings(u: Array, items: Array, covariates: Array | None) -> None:
    import chex

    chex.assert_rank([u, items], [1, 2])
    chex.assert_type(items, int)
    if covariates is not None:
        chex.assert_equal_shape_prefix([items, covariates], 2)
