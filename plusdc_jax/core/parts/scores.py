"""A score that is not linear: each side's sum of f(v, x), to second order in v."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.arrays import Array, namespace
from plusdc_jax.core.parts.effects import by_side


@dataclasses.dataclass(frozen=True)
class Flat:
    """A score function, with its parameters as one vector."""

    function: Callable[[PyTree, Array], Array]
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

    def __call__(self, flat: Array, x: Array) -> Array:
        return jnp.reshape(self.function(self.unflatten(flat), x), ()).astype(flat.dtype)


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """Its results are arrays of the kind of `x`, so the host's solver can use it too."""

    score: Flat
    x: Array
    """[slots, d]"""
    members: Array | None

    def touch(self, v: Array) -> tuple[Array, Array]:
        """The sides' values, and their slopes in v, [sides, p]."""
        with self._precision():
            return tuple(
                map(namespace(self.x).asarray, _touch(self.score, v, self.x, self.members))
            )

    def bend(self, v: Array, weights: Array) -> Array:
        """The negative Hessian in v of the sides' weighted values."""
        with self._precision():
            return namespace(self.x).asarray(_bend(self.score, v, self.x, self.members, weights))

    @contextlib.contextmanager
    def _precision(self) -> Iterator[None]:
        with jax.enable_x64(True) if namespace(self.x) is np else contextlib.nullcontext():
            yield


@functools.partial(jax.jit, static_argnums=0)
def _touch(score: Flat, v: Array, x: Array, members: Array | None) -> tuple[Array, Array]:
    values, slopes = jax.vmap(jax.value_and_grad(score), (None, 0))(v, x)
    return by_side(values, members), by_side(slopes, members)


@functools.partial(jax.jit, static_argnums=0)
def _bend(score: Flat, v: Array, x: Array, members: Array | None, weights: Array) -> Array:
    return -jax.hessian(lambda v: weights @ by_side(jax.vmap(score, (None, 0))(v, x), members))(v)
