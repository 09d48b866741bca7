"""A score that is not linear: each side's sum of f(v, x), to second order in v."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.arrays import Array, namespace
from plusdc_jax.core.parts.effects import by_side
from plusdc_jax.core.parts.networks import Network

_CHUNK = 2**12


@dataclasses.dataclass(frozen=True)
class Flat:
    """A score function, with its parameters as one vector."""

    function: Callable[..., Array]
    structure: PyTree
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, function: Callable[[PyTree, Array], Array], v: PyTree) -> "Flat":
        leaves, structure = jax.tree.flatten(v)
        return cls(function, structure, tuple(map(np.shape, leaves)))

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def flatten(self, v: PyTree, xp: PyTree = jnp) -> Array:
        return xp.concatenate([xp.ravel(each) for each in self.structure.flatten_up_to(v)])

    def unflatten(self, flat: Array) -> PyTree:
        """Along the last axis."""
        ends = np.cumsum([*map(math.prod, self.shapes)])[:-1].tolist()
        parts = zip(namespace(flat).split(flat, ends, -1), self.shapes, strict=True)
        leaves = [part.reshape(flat.shape[:-1] + shape) for part, shape in parts]
        return jax.tree.unflatten(self.structure, leaves)

    @property
    def takes_key(self) -> bool:
        return getattr(self.function, "takes_key", False)

    def __call__(self, flat: Array, x: Array, key: Array = None) -> Array:
        value = self.function(self.unflatten(flat), x, *([] if key is None else [key]))
        return jnp.reshape(value, ()).astype(flat.dtype)

    def rows(self, flat: Array, x: Array, key: Array = None) -> Array:
        """For each row of covariates, on the device."""
        if isinstance(self.function, Network):
            return self.function(self.unflatten(flat), x, key)
        keys = None if key is None else jax.random.split(key, len(x))
        return jax.vmap(self, (None, 0, 0))(flat, x, keys)

    def values(self, flat: Array, x: Array) -> Array:
        """The same anywhere, in memory that does not grow with their number."""
        if isinstance(self.function, Network):
            return in_chunks(functools.partial(self.function, self.unflatten(flat)), x)
        with _precision(x):
            return in_chunks(lambda rows: namespace(x).asarray(_values(self, flat, rows)), x)


def in_chunks(function: Callable[[Array], Array], x: Array) -> Array:
    """A function of many rows, a few thousand at a time."""
    if len(x) <= _CHUNK:
        return function(x)
    starts = np.minimum(np.arange(0, len(x), _CHUNK), len(x) - _CHUNK)
    if isinstance(x, np.ndarray):
        parts = np.stack([function(x[at : at + _CHUNK]) for at in starts])
    else:
        parts = jax.lax.map(
            lambda at: function(jax.lax.dynamic_slice_in_dim(x, at, _CHUNK)), starts
        )
    whole = parts[:-1].reshape(-1, *parts.shape[2:])
    return namespace(x).concatenate([whole, parts[-1, len(whole) - len(x) :]])


def _precision(x: Array) -> contextlib.AbstractContextManager[object]:
    return jax.enable_x64(True) if namespace(x) is np else contextlib.nullcontext()


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """Its results are arrays of the kind of `x`, so the host's solver can use it too."""

    score: Flat
    x: Array
    """[slots, d]"""
    members: Array | None

    def touch(self, v: Array) -> tuple[Array, Array]:
        """The sides' values, and their slopes in v, [sides, p]."""
        with _precision(self.x):
            return tuple(
                map(namespace(self.x).asarray, _touch(self.score, v, self.x, self.members))
            )

    def bend(self, v: Array, weights: Array) -> Array:
        """The negative Hessian in v of the sides' weighted values."""
        with _precision(self.x):
            return namespace(self.x).asarray(_bend(self.score, v, self.x, self.members, weights))


@functools.partial(jax.jit, static_argnums=0)
def _values(score: Flat, v: Array, x: Array) -> Array:
    return score.rows(v, x)


@functools.partial(jax.jit, static_argnums=0)
def _touch(score: Flat, v: Array, x: Array, members: Array | None) -> tuple[Array, Array]:
    values, slopes = jax.vmap(jax.value_and_grad(score), (None, 0))(v, x)
    return by_side(values, members), by_side(slopes, members)


@functools.partial(jax.jit, static_argnums=0)
def _bend(score: Flat, v: Array, x: Array, members: Array | None, weights: Array) -> Array:
    return -jax.hessian(lambda v: weights @ by_side(jax.vmap(score, (None, 0))(v, x), members))(v)
