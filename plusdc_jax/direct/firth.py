"""Firth's estimate: the maximum of the log-likelihood plus half the log of det(information)."""

from typing import NamedTuple

import numpy as np

from plusdc_jax.core.posterior import Point, Posterior, spare
from plusdc_jax.core.solvers.newton import Mode, units_of
from plusdc_jax.core.systems import regular_matrix

_MEMORY = 8


class _Penalised(NamedTuple):
    point: Point
    value: float
    gradient: np.ndarray
    inverse: np.ndarray


def firth(posterior: Posterior, start: np.ndarray, tol: float, max_iterations: int) -> Mode:
    """Scoring steps, which a few secants correct for the penalty's own curvature (L-BFGS)."""
    units, secants = units_of(posterior.blocks, start), list[tuple[np.ndarray, np.ndarray]]()
    with np.errstate(all="ignore"):
        here = _at(posterior, posterior.allowed(start.copy())) or _at(posterior, 0 * start)
        if here is None:
            return Mode(start, np.nan, 0, False, False)
        for iteration in range(1, max_iterations + 1):
            step = posterior.allowed(_step(here, secants))
            size = np.abs(step * units).max()
            if size <= max(tol / 3, 1e-9):
                return Mode(here.point.unknowns, here.point.log_likelihood, iteration, True, False)
            rounding = 1e-13 * (abs(here.value) + posterior.size)
            for power in range(30):
                move = step * min(1, 3 / size) * 0.4**power
                there = _at(posterior, here.point.unknowns + move)
                if there is not None and there.value >= here.value - rounding:
                    break
            else:
                break
            drop = here.gradient - there.gradient
            here, secants = there, [*secants[-_MEMORY:], (move, drop)] if move @ drop > 0 else []
    return Mode(here.point.unknowns, here.point.log_likelihood, iteration, False, False)


def _step(here: _Penalised, secants: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    slope, shares = here.gradient, []
    for move, drop in reversed(secants):
        shares.append(move @ slope / (move @ drop))
        slope = slope - shares[-1] * drop
    step = here.inverse @ slope
    for (move, drop), share in zip(secants, reversed(shares), strict=True):
        step = step + (share - drop @ step / (move @ drop)) * move
    return step


def _at(posterior: Posterior, unknowns: np.ndarray) -> _Penalised | None:
    """None where the information is singular."""
    point, n = posterior.at(unknowns), 0 if posterior.centred is None else posterior.centred.sum()
    matrix, filler = regular_matrix(point)
    scale = matrix.diagonal() ** -0.5
    matrix = matrix * scale * scale[:, None]
    try:
        half = np.log(np.linalg.cholesky(matrix).diagonal() / scale).sum()
    except np.linalg.LinAlgError:
        return None
    value = point.value + half - (np.log(n * filler) / 2 if n else 0)
    inverse = np.linalg.inv(matrix) * scale * scale[:, None]
    if not np.isfinite(value):
        return None
    # The penalty's gradient is half that of tr(H Σ), with Σ as a sum of z zᵀ in each comparison.
    padded, slopes = np.pad(inverse, (0, 1)), spare(point.gradient)
    for block, weights, _ in point.parts:
        inputs = block.inputs(spare(unknowns))
        values, axes = np.linalg.eigh(block.covariance(padded).T)
        for direction in (axes * np.sqrt(np.abs(values))[:, None]).T:
            block.add_to(slopes, -weights * block.second_change(inputs, direction) / 2)
    return _Penalised(point, value, posterior.allowed(slopes[:-1]), inverse)
