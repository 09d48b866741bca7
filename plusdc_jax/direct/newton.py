"""Newton's method on all unknowns at once, with backtracking."""

from typing import NamedTuple

import numpy as np

from plusdc_jax.direct.posterior import Point, Posterior
from plusdc_jax.direct.systems import conjugate_gradients, preconditioner, regular_matrix

DENSE = 300
"""Up to this many unknowns a step solves with the matrix, and beyond by conjugate gradients."""
_PIVOT = 1e-6
_LONGEST = 8.0
"""The most that the first step may move a score. Saturated chances ask for absurd steps."""


class Mode(NamedTuple):
    unknowns: np.ndarray
    log_likelihood: float
    iterations: int
    converged: bool
    proved: bool
    """Whether the steps died out where the information is far from singular.

    They do so only at a unique maximum: on the way to infinity they keep their length.
    """


def newton(posterior: Posterior, start: np.ndarray, tol: float, max_iterations: int) -> Mode:
    """Climb until the error left in any score is below `tol`."""
    start, n = start.copy(), posterior.centred
    start[:n] -= start[:n].sum() / max(n, 1)
    units = units_of(posterior)
    # A step leaves an error of about its own square, so the last one needs no check.
    enough, size, reach = np.sqrt(max(tol, 1e-18)) / 2, 1.0, _LONGEST
    with np.errstate(all="ignore"):
        point = posterior.at(start)
        for iteration in range(1, max_iterations + 1):
            step, scaled, accuracy = _step(point, min(0.05, max(enough / 2, size**2 / 4)))
            size = np.abs(step * units).max(initial=0)
            if size <= enough and size * accuracy <= enough**2:
                return _finish(point, step, iteration, scaled)
            better = _backtrack(point, step * min(1, reach / size)) if size < np.inf else None
            if better is None:
                return Mode(point.unknowns, point.log_likelihood, iteration, False, False)
            point, reach = better, reach * (2 if size > reach else 1)
    return Mode(point.unknowns, point.log_likelihood, max_iterations, False, False)


def units_of(posterior: Posterior) -> np.ndarray:
    """How far a unit of each unknown moves a score."""
    units = np.ones(posterior.size)
    if d := posterior.n_covariates:
        units[-d:] = np.max([np.abs(each.covariates).max((1, 2)) for each in posterior.blocks], 0)
    return units


def _step(point: Point, accuracy: float) -> tuple[np.ndarray, np.ndarray | None, float]:
    """The step, the scaled information if it was formed, and the step's relative error."""
    if not 0 < len(point.unknowns) <= DENSE:
        step, solved = conjugate_gradients(point, point.gradient, accuracy, preconditioner(point))
        return step, None, accuracy if solved else 1
    matrix = regular_matrix(point)[0]
    scale = (matrix.diagonal() + 1e-200) ** -0.5
    matrix = matrix * scale * scale[:, None]
    # Where chances have saturated, this turns the step towards the gradient.
    np.einsum("ii->i", matrix)[:] += 1e-13
    try:
        return scale * np.linalg.solve(matrix, scale * point.gradient), matrix, 0
    except np.linalg.LinAlgError:
        return point.gradient, None, 1


def _backtrack(point: Point, step: np.ndarray) -> Point | None:
    rounding = 1e-14 * (abs(point.value) + point.posterior.weights.sum())
    for power in range(40):
        trial = point.posterior.at(point.unknowns + step * 0.3**power)
        if trial.value >= point.value - rounding:
            return trial
    return None


def _finish(point: Point, step: np.ndarray, iteration: int, scaled: np.ndarray | None) -> Mode:
    unknowns = point.unknowns + step
    value = point.value + point.gradient @ step / 2
    log_likelihood = value + point.posterior.prior.penalty(unknowns)
    try:
        proved = scaled is not None and np.linalg.cholesky(scaled).diagonal().min() ** 2 > _PIVOT
    except np.linalg.LinAlgError:
        proved = False
    return Mode(unknowns, float(log_likelihood), iteration, True, bool(proved))
