"""Newton's method on all unknowns at once, with backtracking."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from plusdc_jax.core.arrays import Array, add_in, branch, loop, namespace
from plusdc_jax.core.parts.effects import Block
from plusdc_jax.core.posterior import Point, Posterior
from plusdc_jax.core.systems import free_of, preconditioner, regular_matrix, solved, spectrum

DENSE = 300
"""Up to this many unknowns a step on the host solves with the matrix."""

Steps = Callable[[Point, Array], tuple[Array, Array]]
"""Finds a step with no dense matrix, and says whether it reached the accuracy."""

_PIVOT = 1e-6
_LONGEST = 8.0
"""The most that the first step may move a score. Saturated chances ask for absurd steps."""
_LEVEL, _PATIENCE = 1e-7, 10
"""A score with spare parameters may have no summit. So many steps that each gain less than this,
for each unit of weight, have found its ridge."""


class Mode(NamedTuple):
    unknowns: Array
    log_likelihood: Array
    iterations: Array
    converged: Array
    proved: Array
    """Whether the steps died out where the information is far from singular.

    They do so only at a unique maximum: on the way to infinity they keep their length.
    """
    runs_off: Array = False
    """Whether a long step had nothing left to gain."""


class _Climb(NamedTuple):
    unknowns: Array
    step: Array
    value: Array
    log_likelihood: Array
    size: Array = 1.0
    reach: Array = _LONGEST
    iterations: Array = 0
    rejections: Array = 0
    idle: Array = 0
    converged: Array = False
    proved: Array = False
    runs_off: Array = False


def newton(
    posterior: Posterior,
    start: Array,
    tol: Array,
    max_iterations: Array,
    wary: bool = False,
    steps: Steps | None = None,
) -> Mode:
    """Climb until the error left in any score is below `tol`; or if `wary`, until it runs off."""
    xp, total, curve = posterior.xp, posterior.weights.sum(), posterior.curve
    eps, start = xp.finfo(start.dtype).eps, posterior.replace(held=None).allowed(start)
    flat = eps**0.65 * total / (posterior.weights > 0).sum()
    # A step leaves an error of about its own square, so the last one needs no check.
    enough = xp.sqrt(xp.maximum(tol, 1e-18)) / 2
    largest = None if curve else units_of(posterior.blocks, start)
    sure = np.arange(posterior.size) < posterior.size - (curve.score.size if curve else 0)

    def onward(old: _Climb, point: Point) -> _Climb:
        wanted = xp.minimum(0.05, xp.maximum(enough / 2, old.size**2 / 4))
        step, scaled, accuracy = _curved_step(point) if curve else _step(point, wanted, steps)
        moves = xp.abs(step * (_units(point) if curve else largest))
        size, gain = moves.max(initial=0), point.gradient @ step / 2
        idle = xp.where(point.value - old.value < _LEVEL * total, old.idle + 1, 0) if curve else 0
        close = (size <= enough) & (size * accuracy <= enough**2)
        done = (close | (idle >= _PATIENCE)) & (old.iterations < max_iterations)
        unknowns = xp.where(done & close, point.unknowns + step, point.unknowns)
        value, far = point.value + xp.where(done & close, gain, 0), (moves * sure).max(initial=0)
        return _Climb(
            unknowns=unknowns,
            step=step * xp.minimum(1, old.reach / size),
            value=value,
            log_likelihood=value + posterior.prior.penalty(unknowns),
            size=size,
            reach=old.reach * xp.where(size > old.reach, 2, 1),
            iterations=old.iterations + 1,
            idle=idle,
            converged=done,
            proved=scaled is not None and done and _is_firm(scaled),
            runs_off=wary and (far > 0.1) & (gain < flat * far**2),
        )

    def advance(old: _Climb) -> _Climb:
        point = posterior.at(old.unknowns + old.step)
        rounding = 45 * eps * (xp.abs(old.value) + total)
        return branch(
            (old.iterations == 0) | (point.value >= old.value - rounding),
            lambda: onward(old, point),
            lambda: old._replace(step=0.3 * old.step, rejections=old.rejections + 1),
            old,
        )

    def running(now: _Climb) -> Array:
        alive = (now.rejections < 40) & (now.size < np.inf) & (now.iterations <= max_iterations)
        return alive & xp.logical_not(now.converged | now.runs_off)

    with np.errstate(all="ignore"):
        end = loop(running, advance, _Climb(start, xp.zeros_like(start), -np.inf, np.nan))
    iterations = xp.minimum(end.iterations, max_iterations)
    return Mode(end.unknowns, end.log_likelihood, iterations, *end[-3:])


def plain_start(posterior: Posterior, start: Array) -> Array:
    """With sharpness the likelihood is not concave, so the factors wait for the rest to settle."""
    if posterior.sharp is None:
        return start
    return newton(posterior.holding(posterior.sharp), start, 1e-3, 30).unknowns


def units_of(blocks: Iterable[Block], unknowns: Array) -> Array:
    """How far a unit of each unknown moves a score."""
    xp = namespace(unknowns)
    largest = xp.stack([xp.abs(each.covariates).max((1, 2)) for each in blocks]).max(0)
    return xp.concatenate([xp.ones_like(unknowns[len(largest) :]), largest])


def _units(point: Point) -> Array:
    return units_of((each.block for each in point.parts), point.unknowns)


def _step(point: Point, accuracy: Array, steps: Steps | None) -> tuple[Array, Array | None, Array]:
    """The step, the scaled information if it was formed, and the step's relative error."""
    xp = point.posterior.xp
    if xp is not np or point.posterior.sharp is not None or not 0 < len(point.unknowns) <= DENSE:
        step, reached = (steps or _iterated)(point, accuracy)
        return step, None, xp.where(reached, accuracy, 1)
    matrix = regular_matrix(point)[0]
    scale = (matrix.diagonal() + 1e-200) ** -0.5
    matrix = matrix * scale * scale[:, None]
    # Where chances have saturated, this turns the step towards the gradient.
    np.einsum("ii->i", matrix)[:] += 1e-13
    try:
        return scale * np.linalg.solve(matrix, scale * point.gradient), matrix, 0
    except np.linalg.LinAlgError:
        return point.gradient, None, 1


def _iterated(point: Point, accuracy: Array) -> tuple[Array, Array]:
    return solved(point, point.gradient, accuracy, preconditioner(point))


def _is_firm(scaled: np.ndarray) -> bool:
    try:
        return np.linalg.cholesky(scaled).diagonal().min() ** 2 > _PIVOT
    except np.linalg.LinAlgError:
        return False


def made_concave(point: Point, damping: Array = 0.0) -> tuple[Point, Array]:
    """With the eigenvalues in v taken by their size, and a way down from a saddle, if it is one.

    At a maximum nothing changes. The `damping`, a share of the curvature that each parameter would
    have, keeps one that hardly matters yet from flying off.
    """
    if point.bend is None:
        return point, 0.0
    xp, own, block = point.posterior.xp, np.s_[-len(point.bend) :], point.matrix_of_v()
    scale, values, vectors = spectrum(block, free_of(point)[own])
    least = xp.sqrt(xp.finfo(values.dtype).eps)
    lift = (vectors * (xp.maximum(xp.abs(values), least) - values)) @ vectors.T
    floor = 0.01 * point.posterior.weights.sum() / (1 + xp.abs(point.unknowns[own])) ** 2
    bend = point.bend + lift * scale * scale[:, None] + xp.diag(damping * (scale**2 + floor))
    escape = vectors[:, 0] / scale * (values[0] < -100 * least)
    return dataclasses.replace(point, bend=bend), escape


def _curved_step(point: Point) -> tuple[Array, None, Array]:
    """Levenberg and Marquardt's step, with a damping that fades as the gradient does."""
    xp, own, units = point.posterior.xp, np.s_[-len(point.bend) :], _units(point)  # type: ignore[arg-type]
    slopes = point.gradient[own] / (units[own] + 0.1 / (1 + xp.abs(point.unknowns[own])))
    damping = xp.minimum(10 * xp.abs(slopes).max() / point.posterior.weights.sum(), 0.1)
    concave, escape = made_concave(point, damping)
    step = solved(concave, point.gradient, 1e-4, preconditioner(concave))[0]
    # Far from a saddle the gradient shows the way, and this push fades.
    size = (
        xp.abs(escape * units[own]).max() + xp.abs(escape / (1 + xp.abs(point.unknowns[own]))).max()
    )
    push = xp.where(escape @ point.gradient[own] < 0, -0.1, 0.1) * (damping < 1e-3)
    return add_in(step, own, escape * push / xp.where(size > 0, size, 1)), None, 1


def unstuck(posterior: Posterior, start: Array) -> Array:
    """With a nudge for each score parameter that moves nothing, as in a product of zeros."""
    if posterior.curve is None:
        return start
    xp, count = posterior.xp, posterior.curve.score.size
    v, nudges = start[-count:], np.random.default_rng(0).uniform(0.05, 0.1, count)
    stuck = (posterior.curve.touch(v)[1] == 0).all(0)
    change = xp.pad(stuck * nudges.astype(start.dtype) * (1 + xp.abs(v)), (len(start) - count, 0))
    return start + posterior.allowed(change)


def is_unique(point: Point) -> Array:
    """Whether the information is far from singular where no prior holds it.

    A singular system has no solution for a target that has nothing to do with it. Spare parameters
    of a score are allowed.
    """
    posterior, xp, dtype = point.posterior, point.posterior.xp, point.unknowns.dtype
    count, eps = posterior.curve.score.size if posterior.curve else 0, xp.finfo(dtype).eps
    held = (posterior.prior.bands(0 * point.unknowns)[0] > 0) | (
        np.arange(posterior.size) >= posterior.size - count
    )
    point = dataclasses.replace(point, posterior=posterior.holding(held))
    mean = posterior.weights.sum() / posterior.size
    sizes = xp.concatenate([point.diagonal(), xp.abs(point.matrix_of_v().diagonal())])
    noise = np.random.default_rng(0).normal(size=posterior.size).astype(dtype)
    target = noise * xp.sqrt(xp.where(sizes > 0, sizes, mean))
    x, reached = solved(point, target, eps**0.35, preconditioner(point))
    return reached & (x @ target < (noise @ noise) * eps**-0.65)


def best_of(posterior: Posterior, modes: Mode) -> Array:
    """Of several side by side. One that is still drifting is no maximum, however high it stands."""
    xp = posterior.xp
    values = modes.log_likelihood - xp.stack([*map(posterior.prior.penalty, modes.unknowns)])
    fair = (modes.converged | ~modes.converged.any()) & xp.isfinite(values)
    return xp.argmax(xp.where(fair, values, -np.inf))
