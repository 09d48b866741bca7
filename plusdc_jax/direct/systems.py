"""Solving with the information: as a dense matrix, or by conjugate gradients."""

from collections.abc import Callable

import numpy as np

from plusdc_jax.direct.posterior import Point


def regular_matrix(point: Point) -> tuple[np.ndarray, float]:
    """The information made invertible, and the constant that was added to each centred entry.

    It is singular along a common shift of the utilities. The constant mends that, and changes
    nothing among centred vectors. What is held gets the row of the identity.
    """
    matrix, n, held = point.matrix(), point.posterior.centred, point.posterior.held
    filler = matrix[:n, :n].trace() / n**2 if n else 0.0
    matrix[:n, :n] += filler
    if held is not None:
        matrix[held], matrix[:, held] = 0, 0
        matrix[held, held] = 1
    return matrix, filler


def preconditioner(point: Point) -> Callable[[np.ndarray], np.ndarray]:
    """The prior with H's diagonal for the effects, and the whole block for v."""
    posterior, diagonal, block = point.posterior, point.diagonal(), point.matrix_of_v()
    count, held = len(diagonal), posterior.held
    if held is not None:
        block *= np.outer(~held[count:], ~held[count:])
        diagonal = np.where(held[:count], 1e300, diagonal)
    scale = np.sqrt(np.where(block.diagonal() > 0, block.diagonal(), 1))
    values, vectors = np.linalg.eigh(block / np.outer(scale, scale))
    root = vectors / scale[:, None] / np.sqrt(np.maximum(values, 1e-14))
    effects = posterior.prior.solver(diagonal)

    def divide(residual: np.ndarray) -> np.ndarray:
        parts = effects(residual[:count]), root @ (residual[count:] @ root)
        return posterior.allowed(np.concatenate(parts) if len(root) else parts[0])

    return divide


def conjugate_gradients(
    point: Point,
    target: np.ndarray,
    tol: float,
    precondition: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, bool]:
    """Solve `information @ x = target` among the allowed directions; and whether `tol` was met."""
    allowed = point.posterior.allowed
    residual = allowed(target.copy())
    direction = precondition(residual)
    norm = residual @ direction
    goal, x = norm * tol**2, np.zeros(len(target))
    if start is not None:
        x, residual = start.copy(), residual - allowed(point.times(start))
        direction = precondition(residual)
        norm = residual @ direction
    for _ in range(100 + 10 * len(target)):
        if norm <= goal:
            return x, True
        product = allowed(point.times(direction))
        bend = direction @ product
        if not bend > 0:
            break
        x += norm / bend * direction
        residual -= norm / bend * product
        guess = precondition(residual)
        norm, old = residual @ guess, norm
        direction = guess + norm / old * direction
    return x, False
