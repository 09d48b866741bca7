"""The few operations in which NumPy and JAX differ, so that one text of the model serves both.

Given NumPy's arrays it runs at once, and nothing imports JAX. Given JAX's it can be compiled,
batched and differentiated. A function that may work in place returns its result all the same.
"""

import functools
import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from plusdc_jax.aliases import PyTree

Array: TypeAlias = Any
"""NumPy's or JAX's."""

NEVER = -1e30
"""The log of zero, such that differences stay finite."""
STATIC = {"static": True}
"""Marks a field that a compiled program fixes."""

State = TypeVar("State")
_HOST = (np.ndarray, np.generic, float, int)
_SMALL = 300
"""Up to this order NumPy alone factors a matrix, in less time than SciPy takes to import."""


def namespace(array: Array) -> ModuleType:
    return np if isinstance(array, _HOST) else array.__array_namespace__()


@functools.cache
def _jax() -> ModuleType:
    return importlib.import_module("jax")


def kept(method: Callable[[Any], State]) -> State:
    """A cached property, but only on the host: a traced value must not outlive its trace."""
    name = f"_kept_{method.__name__}"

    def get(self: Any) -> State:
        if name in self.__dict__:
            return self.__dict__[name]
        return self.__dict__.setdefault(name, method(self)) if self.xp is np else method(self)

    return cast(State, property(get, doc=method.__doc__))


def take(values: Array, index: Array, axis: int = 0) -> Array:
    """Index -1 reads the last."""
    if isinstance(values, np.ndarray):
        return values.take(index, axis)
    return values.at[(slice(None),) * (axis % values.ndim) + (index,)].get(mode="promise_in_bounds")


def add_at(totals: Array, index: Array, values: Array, sign: int = 1) -> Array:
    """Add values at flat positions, which may repeat."""
    if isinstance(totals, np.ndarray):
        (np.add if sign > 0 else np.subtract).at(totals, index.ravel(), values.ravel())
        return totals
    return totals.at[index.ravel()].add(sign * values.ravel(), mode="promise_in_bounds")


def add_in(totals: Array, where: object, values: Array) -> Array:
    """`totals[where] += values`"""
    if isinstance(totals, np.ndarray):
        totals[cast(Any, where)] += values
        return totals
    return totals.at[where].add(values)


def add_diagonal(matrix: Array, values: Array, row: int = 0, column: int = 0) -> Array:
    """Along the diagonal that starts at this row and column."""
    steps = np.arange(len(values))
    return add_in(matrix, (row + steps, column + steps), values)


def add_outer(matrix: Array, column: Array, row: Array) -> Array:
    """On the host a few rows at a time, so that nothing else is as large as the matrix."""
    if not isinstance(matrix, np.ndarray):
        return matrix + column[:, None] * row
    for at in range(0, len(matrix), 256):
        matrix[at : at + 256] += column[at : at + 256, None] * row
    return matrix


def running_max(values: Array) -> Array:
    if isinstance(values, np.ndarray):
        return np.maximum.accumulate(values)
    return _jax().lax.cummax(values)


def loop(running: Callable[[State], Array], step: Callable[[State], State], state: State) -> State:
    """While `running`. The state is a tuple whose first entry is an array."""
    if namespace(cast(tuple, state)[0]) is np:
        while running(state):
            state = step(state)
        return state
    state = _typed(state, cast(tuple, state)[0].dtype)
    return _jax().lax.while_loop(running, lambda old: _like(step(old), old), state)


def branch(
    condition: Array, if_true: Callable[[], State], if_false: Callable[[], State], like: State
) -> State:
    """Both give results with the types of `like`."""
    if namespace(condition) is np:
        return if_true() if condition else if_false()
    return _jax().lax.cond(
        condition, lambda: _like(if_true(), like), lambda: _like(if_false(), like)
    )


def _typed(state: PyTree, dtype: np.dtype) -> PyTree:
    jax = _jax()
    return jax.tree.map(lambda a: jax.numpy.asarray(a, dtype if type(a) is float else None), state)


def _like(new: PyTree, old: PyTree) -> PyTree:
    jax = _jax()
    return jax.tree.map(lambda a, b: jax.numpy.asarray(a, b.dtype), new, old)


def repeat(count: int, step: Callable[[Array, Array], Array], value: Array) -> Array:
    if isinstance(value, np.ndarray):
        return functools.reduce(lambda value, at: step(at, value), range(count), value)
    return _jax().lax.fori_loop(0, count, step, value)


def scan(
    step: Callable[..., tuple[Array, ...]], carry: Array, *rows: Array, upward: bool = False
) -> tuple[Array, ...]:
    """`step(carry, *row)` gives the next carry and that row of each result."""
    if not isinstance(carry, np.ndarray):

        def traced(carry: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
            found = step(carry, *row)
            return found[0], found[1:]

        return _jax().lax.scan(traced, carry, rows, reverse=upward)[1]
    results: tuple[Array, ...] = ()
    for at in range(len(rows[0]))[:: -1 if upward else 1]:
        carry, *found = step(carry, *(each[at] for each in rows))
        results = results or tuple(np.empty((len(rows[0]), *a.shape), a.dtype) for a in found)
        for result, row in zip(results, found, strict=True):
            result[at] = row
    return results


def passed_on(values: Array, shares: Array, upward: bool = False) -> Array:
    """Each row of `values`, [..., M, B], plus a share of the result above it, or of that below.

    `shares[r]` is what passes between the rows r and r + 1.
    """
    if isinstance(values, np.ndarray):
        for row in range(len(shares) - 1)[:: -1 if upward else 1]:
            source, target = (row + 1, row) if upward else (row, row + 1)
            values[..., target, :] += shares[row] * values[..., source, :]
        return values

    def step(carry: Array, own: Array, share: Array) -> tuple[Array, Array]:
        total = own + (share * carry if upward else carry)
        return total if upward else share * total, total

    xp = namespace(values)
    rows = xp.moveaxis(values, -2, 0)
    return xp.moveaxis(scan(step, xp.zeros_like(rows[0]), rows, shares, upward=upward)[0], 0, -2)


def log1p(x: Array) -> Array:
    """On [0, 1]. XLA's float64 log is slow scalar code, so JAX sums a series to the last bit."""
    if namespace(x) is np:
        return np.log1p(x)
    t, lax = x / (2 + x), _jax().lax
    series, square = lax.full_like(t, 0), t * t
    for k in reversed(range(16 if x.dtype == np.float64 else 7)):
        series = lax.add(lax.mul(series, square), x.dtype.type(2 / (2 * k + 1)))
    return t * series


def derivative(
    function: Callable[[Array], Array], at: Array, along: Array, size: Array, value: Array = None
) -> Array:
    """By autodiff, or on the host by differences. `size` is that of the direction `along`.

    Central differences hold to 1e-9. Given the `value` at `at`, one-sided ones hold to 1e-5.
    """
    if namespace(at) is not np:
        return _jax().jvp(function, (at,), (along,))[1]
    step = 1e-4 / (size + 1e-100)
    if value is not None:
        return (function(at + step / 10 * along) - value) / (step / 10)
    return (function(at + step * along) - function(at - step * along)) / (2 * step)


def tridiagonal_solver(diagonal: Array, beside: Array) -> Callable[[Array], Array]:
    if isinstance(diagonal, np.ndarray):
        lapack = importlib.import_module("scipy.linalg.lapack")
        factors = lapack.dpttrf(diagonal, beside)[:2]
        return lambda vector: lapack.dpttrs(*factors, vector)[0]
    xp, solve = namespace(diagonal), _jax().lax.linalg.tridiagonal_solve
    below, above = xp.pad(beside, (1, 0)), xp.pad(beside, (0, 1))
    return lambda vector: solve(below, diagonal, above, vector[:, None])[:, 0]


def inverse_root(matrix: Array) -> Array:
    """A lower triangle R with RᵀR the inverse, or NaN if the matrix is not positive definite."""
    if not isinstance(matrix, np.ndarray):
        return _eliminated(matrix)
    if len(matrix) > _SMALL:
        lapack = importlib.import_module("scipy.linalg.lapack")
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        return root * np.nan if failed else root
    with np.errstate(all="ignore"):
        scale = matrix.diagonal() ** -0.5
        try:
            factor = np.linalg.cholesky(matrix * scale * scale[:, None])
        except np.linalg.LinAlgError:
            return matrix * np.nan
        return np.tril(np.linalg.inv(factor)) * scale


def _eliminated(matrix: Array) -> Array:
    """By blocks. LAPACK's own threads would spin while a study's threads hold the cores."""
    xp, lax, size = namespace(matrix), _jax().lax, len(matrix)
    if size <= 1:
        return lax.rsqrt(matrix)
    block = 1 if size <= 16 else 16 if size <= 256 else 64
    order = xp.arange(size + -size % block)
    matrix = xp.pad(matrix, (0, -size % block)) + xp.diag(order >= size).astype(matrix.dtype)

    def eliminate(count: Array, work: Array) -> Array:
        """Left of the pivot stands the root so far, and right of it what is left to factor."""
        at = count * block
        rows = lax.dynamic_slice_in_dim(work, at, block)
        pivot = _eliminated(lax.dynamic_slice_in_dim(rows, at, block, 1))
        rows = lax.dynamic_update_slice_in_dim(pivot @ rows, pivot, at, 1)
        work = xp.where(order // block == count, 0, work)
        work -= xp.where(order >= at + block, rows, 0).T @ rows
        return lax.dynamic_update_slice_in_dim(work, rows, at, 0)

    return xp.tril(repeat(len(order) // block, eliminate, matrix))[:size, :size]
