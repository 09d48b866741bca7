"""Keys that draw what JAX's default ones do, under all of its options, and faster on a CPU."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.random import define_prng_impl, threefry_prng_impl
from jaxtyping import Array, PRNGKeyArray

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)

# JAX reads this option when it lowers a program. Inside a caller's `jit` that is after our
# functions have returned, so the generator has to carry the option with it.
_partitionable = jax.threefry_partitionable(True)


@_partitionable
def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    """On a CPU, JAX loops over the rounds and stores each, which takes four times as long."""
    half, odd = divmod(math.prod(shape), 2)
    if width != 32 or odd or not 2**9 <= half < 2**31:
        return threefry_prng_impl.random_bits(key, width, shape)
    # A loop over two halves keeps XLA from hashing again for each use of the bits.
    positions = lax.iota(jnp.uint32, half)
    starts = jnp.array([0, half], jnp.uint32)
    return lax.map(lambda start: _hash(key, start + positions), starts).reshape(shape)


def _hash(key: Array, positions: Array) -> Array:
    """Threefry-2x32 (Salmon et al., 2011), in one kernel."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    high, low = key[0], positions + key[1]
    for block in range(5):
        for turn in _ROTATIONS[block % 2]:
            high = high + low
            low = ((low << np.uint32(turn)) | (low >> np.uint32(32 - turn))) ^ high
        high = high + schedule[(block + 1) % 3]
        low = low + schedule[(block + 2) % 3] + np.uint32(block + 1)
    return high ^ low


_THREEFRY = define_prng_impl(
    key_shape=threefry_prng_impl.key_shape,
    seed=threefry_prng_impl.seed,
    split=_partitionable(threefry_prng_impl.split),
    random_bits=_bits,
    fold_in=threefry_prng_impl.fold_in,
    name="plusdc_threefry2x32",
    tag="plusdc_fry",
)


def pinned(key: PRNGKeyArray) -> PRNGKeyArray:
    """A Threefry key, typed or raw, as one of these. Any other key stays as it is."""
    if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        if jax.random.key_impl(key) != "threefry2x32":
            return key
        key = jax.random.key_data(key)
    return jax.random.wrap_key_data(key, impl=_THREEFRY) if key.shape == (2,) else key


class Source:
    """A key with the two methods of NumPy's generator that the tie models draw by."""

    def __init__(self, key: PRNGKeyArray, dtype: np.dtype) -> None:
        self._key, self._dtype = pinned(key), dtype

    def _next(self) -> PRNGKeyArray:
        self._key, key = jax.random.split(self._key)
        return key

    def streams(self) -> Callable[[Array], "Source"]:
        """One for each turn of a loop."""
        key = self._next()
        return lambda turn: Source(jax.random.fold_in(key, turn), self._dtype)

    def random(self, size: tuple[int, ...]) -> Array:
        """On the open interval."""
        mantissa = (jax.random.bits(self._next(), size, jnp.uint32) >> 9).astype(self._dtype)
        return (mantissa + 0.5) * 2.0**-23

    def gumbel(self, size: tuple[int, ...]) -> Array:
        return -jnp.log(-jnp.log(self.random(size)))
