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
from plusdc_jax.core.parts.networks import Network
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.modules import Wrapped
from plusdc_jax.runtime.parallel import settings

Function = Callable[..., PyTree]


class Frozen:
    """`function(v, x)` for parameters like `v`, and `d` covariates.

    If it takes the item, x has one more entry, which is the item's number.
    """

    def __init__(self, function: Function, v: PyTree, d: int) -> None:
        self.function, declared = function, keywords(function)
        self.takes_key, self.takes_item = "key" in declared, "item" in declared
        self._traces, self._width = dict[tuple[str, bool], ClosedJaxpr](), d + self.takes_item
        for keyed in {False, self.takes_key}:
            self._traces["float64", keyed] = self._trace(v, "float64", keyed)
            with contextlib.suppress(TypeError):  # It may insist on float64, and then gets it.
                self._traces["float32", keyed] = self._trace(v, "float32", keyed)
        shapes = [each.shape for each in self._traces["float64", False].out_avals]
        if shapes not in ([()], [(1,)]):
            raise InputError(
                f"The score function must return one number for one item's covariates, x of shape "
                f"[{d}], and it returns shape {list(shapes[0])}. Sum over the covariates."
            )
        with settings():
            key = jax.random.key(0) if self.takes_key else None
            both = jax.jit(lambda v, x, key: (self(v, x), self(v, x, key)))
            text = both.lower(v, np.zeros(self._width), key).as_text()
        self._digest = hashlib.sha256(text.encode()).digest()

    def _trace(self, v: PyTree, dtype: str, keyed: bool) -> ClosedJaxpr:
        def call(v: PyTree, x: PyTree, key: PyTree) -> PyTree:
            more = {"key": key} if self.takes_key else {}
            if self.takes_item:
                x, more["item"] = x[:-1], x[-1].astype(jnp.int32)
            return jnp.asarray(self.function(v, x, **more))

        like = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), dtype), (v, np.zeros(self._width))
        )
        with settings():
            trace = jax.make_jaxpr(call)(*like, jax.random.key(0) if keyed else None)
        # An array that the function reads may yet be changed in place.
        copies = [each.copy() if isinstance(each, np.ndarray) else each for each in trace.consts]
        return ClosedJaxpr(trace.jaxpr, copies)

    def __call__(self, v: PyTree, x: PyTree, key: PyTree = None) -> PyTree:
        keyed = key is not None
        kind = str(x.dtype) if (str(x.dtype), keyed) in self._traces else "float64"
        inputs = [jnp.asarray(leaf, kind) for leaf in jax.tree.leaves((v, x))]
        return jaxpr_as_fun(self._traces[kind, keyed])(*inputs, *[key] * keyed)[0]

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
    one, other = (each.module if isinstance(each, Wrapped) else each for each in (one, other))
    return (
        one is other
        or (isinstance(one, Network) and one == other)
        or (inspect.ismethod(one) and one == other)
    )


def _itself(function: Function) -> Function:
    return function


def keywords(function: Function) -> set[str]:
    """The first two parameters are v and x, whatever their names."""
    if isinstance(function, Wrapped):
        return function.keywords
    try:
        return set(list(inspect.signature(function).parameters)[2:])
    except (TypeError, ValueError):
        return set()
