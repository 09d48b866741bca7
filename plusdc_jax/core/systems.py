"""Solving with the information: as a dense matrix, or by conjugate gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plusdc_jax.core.arrays import Array, add_diagonal, add_outer, inverse_root, loop, namespace
from plusdc_jax.core.posterior import Point

Map = Callable[[Array], Array]


def regular_matrix(point: Point) -> tuple[Array, Array]:
    """The information made invertible, and the constant that was added to each centred entry.

    It is singular along a common shift of the utilities. The constant mends that, and changes
    nothing among centred vectors. What is held gets the row of the identity.
    """
    matrix, ones, held, filler = point.matrix(), point.posterior.centred, point.posterior.held, 0.0
    if ones is not None:
        filler = matrix.diagonal() @ ones / ones.sum() ** 2
        matrix = add_outer(matrix, filler * ones, ones)
    if held is not None:
        matrix = point.posterior.xp.where(held | held[:, None], 0, matrix)
        matrix = add_diagonal(matrix, held.astype(matrix.dtype))
    return matrix, filler


def covariance_root(point: Point) -> Array:
    """R, with RᵀR the inverse of the information among the allowed directions. NaN if singular."""
    root, ones, held = (
        inverse_root(regular_matrix(point)[0]),
        point.posterior.centred,
        point.posterior.held,
    )
    root = root if ones is None else add_outer(root, root @ ones / -ones.sum(), ones)
    return root if held is None else root * ~held


def spectrum(block: Array, free: Array) -> tuple[Array, Array, Array]:
    """A scale for each free row of a symmetric matrix, and the scaled matrix's eigensystem."""
    xp, sizes = namespace(block), abs(block.diagonal())
    scale = xp.sqrt(xp.where(sizes > 0, sizes, 1))
    scaled = xp.where(free & free[:, None], block / scale / scale[:, None], xp.diag(~free))
    if xp is np and not np.isfinite(scaled).all():
        return scale, scale * np.nan, scaled * np.nan
    return scale, *xp.linalg.eigh(scaled)


def preconditioner(point: Point, effects: Map | None = None) -> Map:
    """The whole block for v; and for the `effects`, by default the prior with H's diagonal."""
    posterior, xp = point.posterior, point.posterior.xp
    count = posterior.size - posterior.n_covariates
    effects = effects or posterior.prior.solver(point.diagonal())
    if count == posterior.size:
        return lambda residual: posterior.allowed(effects(residual))
    scale, values, vectors = spectrum(point.matrix_of_v(), free_of(point)[count:])
    root = (
        vectors / scale[:, None] / xp.sqrt(xp.maximum(abs(values), 50 * xp.finfo(values.dtype).eps))
    )

    def divide(residual: Array) -> Array:
        parts = effects(residual[:count]), root @ (residual[count:] @ root)
        return posterior.allowed(xp.concatenate(parts))

    return divide


def free_of(point: Point) -> Array:
    held = point.posterior.held
    return point.posterior.xp.ones(len(point.unknowns), bool) if held is None else ~held


def solved(
    point: Point,
    target: Array,
    tol: Array,
    precondition: Map,
    start: Array | None = None,
    turns: float = np.inf,
) -> tuple[Array, Array]:
    """Solve `information @ x = target` among the allowed directions; and whether `tol` was met."""
    allowed = point.posterior.allowed
    return conjugate_gradients(
        lambda x: allowed(point.times(x)), precondition, allowed(target), tol, start, turns=turns
    )


class _Search(NamedTuple):
    x: Array
    residual: Array
    direction: Array
    norm: Array
    steps: Array
    concave: Array


def conjugate_gradients(
    times: Map,
    precondition: Map,
    target: Array,
    tol: Array,
    start: Array | None = None,
    enabled: Array = True,
    turns: float = np.inf,
) -> tuple[Array, Array]:
    """At negative curvature it stops with what it has, which is still a direction of ascent."""
    xp, residual, direction = namespace(target), target, precondition(target)
    goal = (target @ direction) * tol**2
    if start is not None:
        direction = precondition(residual := target - times(start))

    def iterate(old: _Search) -> _Search:
        product = times(old.direction)
        bend = old.direction @ product
        step = xp.where(
            bend > 0, old.norm / xp.where(bend > 0, bend, 1), xp.asarray(old.steps == 0, bend.dtype)
        )
        residual = old.residual - step * product
        guess = precondition(residual)
        norm = residual @ guess
        direction = guess + norm / old.norm * old.direction
        return _Search(
            old.x + step * old.direction, residual, direction, norm, old.steps + 1, bend > 0
        )

    x = xp.zeros_like(target) if start is None else start
    most = int(min(turns, 100 + 10 * len(target)))
    end = loop(
        lambda now: now.concave & (now.norm > goal) & (now.steps < most),
        iterate,
        _Search(x, residual, direction, residual @ direction, 0, enabled),
    )
    return end.x, end.concave & (end.norm <= goal)
