"""Keys that draw the same under all of JAX's options, and faster on a CPU than its own."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.random import define_prng_impl, threefry_prng_impl
from jaxtyping import Array, PRNGKeyArray

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_CHEAP = "plusdc_mix"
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


def _mixed(key: Array, positions: Array) -> Array:
    """The outputs of SplitMix64 (Steele, Lea and Flood, 2014) at these positions of its stream."""
    seed = key[0].astype(jnp.uint64) << np.uint64(32) | key[1].astype(jnp.uint64)
    z = seed + (positions + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _positions(shape: tuple[int, ...]) -> Array:
    return lax.iota(jnp.uint64, math.prod(shape)).reshape(shape)


def _mixed_bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    return (_mixed(key, _positions(shape)) >> np.uint64(64 - width)).astype(f"uint{width}")


def _mixed_keys(key: Array, positions: Array, use: int) -> Array:
    """Each use of a key reads a stretch of the stream that no other does."""
    words = _mixed(key, positions + np.uint64(use << 62))[..., None]
    return (words >> np.array([32, 0], np.uint64).reshape((1,) * positions.ndim + (2,))).astype(
        jnp.uint32
    )


_SPLITMIX = define_prng_impl(
    key_shape=threefry_prng_impl.key_shape,
    seed=threefry_prng_impl.seed,
    split=lambda key, shape: _mixed_keys(key, _positions(shape), 1),
    random_bits=_mixed_bits,
    fold_in=lambda key, data: _mixed_keys(key, jnp.asarray(data, jnp.uint64), 2),
    name="plusdc_splitmix64",
    tag=_CHEAP,
)


def cheap(key: PRNGKeyArray) -> PRNGKeyArray:
    """A key seeded by a Threefry one, whose numbers take a quarter of the time. It needs x64."""
    return jax.random.wrap_key_data(jax.random.key_data(key), impl=_SPLITMIX)


def normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """In float32. A `cheap` key draws by Box and Muller's way, in half the time of JAX's."""
    if str(key.dtype) != f"key<{_CHEAP}>":
        return jax.random.normal(key, shape, jnp.float32)
    bits = jax.random.bits(key, shape, jnp.uint64)
    uniform = ((bits >> np.uint64(33)).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31
    angle = bits.astype(jnp.int32).astype(jnp.float32) * (math.pi * 2.0**-32)
    # Within a right angle of zero, the sine's series is exact in float32 after seven terms.
    series = jnp.zeros_like(angle)
    for k in reversed(range(7)):
        series = series * (angle * angle) + (-1) ** k / math.factorial(2 * k + 1)
    return jnp.sqrt(-2 * jnp.log(uniform)) * (angle * series)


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
