"""A user's score function, as it was when a fit began.

`jax.jit` knows a function by its identity, and keeps the values of the globals that it first read.
So a fit traces the function anew, keeps that trace, and has its programs known by what it holds.
"""

import contextlib
import hashlib
import inspect
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from plusdc_jax.aliases import PyTree
from plusdc_jax.errors import InputError
from plusdc_jax.runtime.parallel import settings

Function = Callable[[PyTree, PyTree], PyTree]


class Frozen:
    """`function(v, x)` for parameters like `v`, and `d` covariates."""

    def __init__(self, function: Function, v: PyTree, d: int) -> None:
        self.function, self._traces = function, {"float64": _trace(function, v, d, "float64")}
        with contextlib.suppress(TypeError):  # It may insist on float64, and then gets it.
            self._traces["float32"] = _trace(function, v, d, "float32")
        shapes = [each.shape for each in self._traces["float64"].out_avals]
        if shapes not in ([()], [(1,)]):
            raise InputError(
                f"The score function must return one number for one item's covariates, x of shape "
                f"[{d}], and it returns shape {list(shapes[0])}. Sum over the covariates."
            )
        with settings():
            text = jax.jit(lambda v, x: self(v, x)).lower(v, np.zeros(d)).as_text()
        self._digest = hashlib.sha256(text.encode()).digest()

    def __call__(self, v: PyTree, x: PyTree) -> PyTree:
        kind = str(x.dtype) if str(x.dtype) in self._traces else "float64"
        inputs = (jnp.asarray(leaf, kind) for leaf in jax.tree.leaves((v, x)))
        return jaxpr_as_fun(self._traces[kind])(*inputs)[0]

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._digest == other._digest and same(self, other)

    def __reduce__(self) -> tuple:
        """A trace cannot be pickled."""
        return _itself, (self.function,)


def same(one: Function, other: Function) -> bool:
    """Whether they are one function, frozen or not."""
    one, other = (each.function if isinstance(each, Frozen) else each for each in (one, other))
    return one is other or (inspect.ismethod(one) and one == other)


def _itself(function: Function) -> Function:
    return function


def _trace(function: Function, v: PyTree, d: int, dtype: str) -> ClosedJaxpr:
    like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), dtype), (v, np.zeros(d)))
    with settings():
        trace = jax.make_jaxpr(lambda v, x: jnp.asarray(function(v, x)))(*like)
    # An array that the function reads may yet be changed in place.
    return ClosedJaxpr(trace.jaxpr, [np.array(each) for each in trace.consts])
