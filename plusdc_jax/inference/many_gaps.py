"""The inner loop of rank intervals among many items, compiled and on all cores."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from plusdc_jax.core.compiling import jit
from plusdc_jax.runtime.parallel import ordered, share_out

_BLOCK = 64


def largest_gaps(noise: np.ndarray, chosen: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """[chosen, draws]: the largest scaled gap between a chosen row of `noise` and any other."""

    def block(start: int) -> np.ndarray:
        rows = np.minimum(np.arange(start, start + min(_BLOCK, len(chosen))), len(chosen) - 1)
        return np.asarray(_largest(noise, noise[chosen[rows]], scales[rows].T))

    workers = share_out(noise.nbytes)[0]
    return np.vstack(ordered(block, range(0, len(chosen), _BLOCK), workers))[: len(chosen)]


@jit(hot=True)
def _largest(noise: np.ndarray, own: np.ndarray, scales: np.ndarray) -> jax.Array:
    def widen(largest: jax.Array, other: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        return jnp.maximum(largest, jnp.abs(own - other[0]) * other[1][:, None]), None

    return lax.scan(widen, jnp.zeros_like(own), (jnp.asarray(noise), jnp.asarray(scales)))[0]
