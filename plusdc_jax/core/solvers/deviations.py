"""The standard deviations that maximise Laplace's approximation, with all unknowns integrated out.

In the log of one component's sd, the slope of that approximation is

    |terms|² - (the terms' degrees of freedom) - ½ tr(Σ dH),

where dH is how the likelihood's information moves with the mode. The average of the observed and
the expected information (AI-REML) turns the slopes into Newton steps on the variances.
"""

import enum
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from plusdc_jax.core.arrays import Array, derivative, inverse_root, loop, namespace
from plusdc_jax.core.parts.priors import Component, Prior, with_sds
from plusdc_jax.core.posterior import Point, Posterior
from plusdc_jax.core.solvers.newton import made_concave, newton
from plusdc_jax.core.systems import covariance_root

_ROUNDS = 60
_NOTHING = 1e-4
"""Degrees of freedom below which a component that is still shrinking has an sd of zero."""
_BOUNDLESS = 200
"""In log-odds, where one of 10 already makes a result certain."""


class Ending(enum.IntEnum):
    UNSETTLED = 0
    SETTLED = 1
    SINGULAR = 2
    UNSEEN = 3
    """The results say nothing about the culprit's sd."""
    TWINS = 4
    BOUNDLESS = 5


class Traces(Protocol):
    """Traces with the covariance Σ at a point."""

    def solve(self, target: Array, key: object) -> Array: ...

    def freedom(self, component: Component) -> Array: ...

    def against(self, other: Point | None) -> Array:
        """tr(Σ H), with H from a point near by, or else from this one."""


class Exact:
    def __init__(self, point: Point, components: Sequence[Component]) -> None:
        self._point, self._root = point, covariance_root(made_concave(point)[0])
        self._square = self._root.T @ self._root

    def solve(self, target: Array, key: object) -> Array:
        return self._square @ target

    def freedom(self, component: Component) -> Array:
        return component.count - (component.terms(self._root) ** 2).sum()

    def against(self, other: Point | None) -> Array:
        return (self._square * (other or self._point).matrix(with_prior=False)).sum()


class Deviations(NamedTuple):
    unknowns: Array
    """Near the mode under these sds."""
    sds: Array
    last: Array
    """[2, sds]: the relative step that each variance wanted last, and the log of what it took."""
    culprits: Array
    rounds: Array = 0
    ending: Array = int(Ending.UNSETTLED)


def estimate_deviations(
    posterior: Posterior,
    fixed: Prior,
    components: Sequence[Component],
    names: Sequence[str],
    start: Array,
    traces: Callable[[Point, Sequence[Component]], Traces] = Exact,
) -> Deviations:
    """Estimate the sds of the components with these names, from the values that they have."""
    xp, single = posterior.xp, start.dtype == np.float32
    tol, enough = (1e-4, 1e-2) if traces is not Exact or single else (1e-8, 2e-5)

    def one_round(old: Deviations) -> Deviations:
        current, is_open = with_sds(components, names, old.sds), old.sds > 0
        parts = [each for each in current if each.name in names]
        now = posterior.replace(prior=fixed.including(current))
        point = now.at(newton(now, old.unknowns, xp.where(old.rounds, tol, 1e-2), 100).unknowns)
        slopes, information, freedoms, paths = slopes_of(point, parts, traces(point, current))
        information = xp.where(is_open & is_open[:, None], information, 0)
        steps = _relative_steps(xp.where(is_open, slopes, 0), information)
        taken = xp.log1p((steps * _trust(steps, old.last)).clip(-0.97, 8))
        ends = is_open & (steps < -0.5) & (freedoms < _NOTHING)
        sds = xp.where(ends, 0, old.sds * xp.exp(taken / 2))
        change = xp.where(sds > 0, (taken / 2).clip(-0.3, 0.3), 0) @ xp.nan_to_num(paths)
        largest = xp.where(is_open, xp.maximum(xp.abs(steps), ends), 0).max()
        sizes = xp.sqrt(xp.abs(information.diagonal() * information.diagonal()[:, None]))
        twins = (information > (1 - 1e-9 - 1e-4 * single) * sizes + 1e-12) & ~np.eye(
            len(parts), dtype=bool
        )
        spreads = [
            (p.with_sd(sd).deviations * (p.positions >= 0)).sum()
            for p, sd in zip(parts, sds, strict=True)
        ]
        faults = {
            Ending.SINGULAR: is_open & ~xp.isfinite(slopes),
            Ending.UNSEEN: (old.rounds == 0) & (freedoms < 1e-7 + 1e-3 * single),
            Ending.TWINS: (old.rounds == 0) & twins.any(1),
            Ending.BOUNDLESS: xp.stack(spreads) > _BOUNDLESS * xp.stack([p.count for p in parts]),
        }
        ending = 1 * ((old.rounds > 0) & (largest < enough) | (sds == 0).all())
        culprits = old.culprits
        for fault, blamed in reversed(faults.items()):
            ending = xp.where(blamed.any(), int(fault), ending)
            culprits = xp.where(blamed.any(), blamed, culprits)
        sds, change = (xp.where(ending > 1, a, b) for a, b in ((old.sds, sds), (0, change)))
        last = xp.stack([steps, taken])
        return Deviations(point.unknowns + change, sds, last, culprits, old.rounds + 1, ending)

    sds = xp.asarray([each.sd for each in components if each.name in names], start.dtype)
    with np.errstate(all="ignore"):
        return loop(
            lambda now: (now.ending == 0) & (now.rounds < _ROUNDS),
            one_round,
            Deviations(start, sds, xp.stack([sds, sds]) * np.nan, sds < 0),
        )


def slopes_of(
    point: Point, parts: Sequence[Component], traces: Traces
) -> tuple[Array, Array, Array, Array]:
    """In the log sds: slopes and information; degrees of freedom; and how the mode moves."""
    posterior, terms = point.posterior, [each.terms(point.unknowns) for each in parts]
    xp, pairs = posterior.xp, list(zip(parts, terms, strict=True))
    own = xp.stack([posterior.prior.built_from(*pair) for pair in pairs])
    kept = xp.stack([traces.solve(point.times(row, False), at) for at, row in enumerate(own)])
    information = 2 * xp.stack([each.terms(kept) @ z for each, z in pairs])
    paths, freedoms = 2 * (own - kept), xp.stack([traces.freedom(each) for each in parts])
    base = traces.against(None) if xp is np else None

    def trace(unknowns: Array) -> Array:
        return traces.against(posterior.at(unknowns))

    moves = xp.stack([derivative(trace, point.unknowns, p, xp.abs(p).max(), base) for p in paths])
    slopes = xp.stack([z @ z for z in terms]) - freedoms - moves / 2
    return slopes, (information + information.T) / 2, freedoms, paths


def _relative_steps(slopes: Array, information: Array) -> Array:
    """Of the variances. One that would pass zero stops there, and the others allow for that."""
    xp, free = namespace(slopes), information.diagonal() > 0
    scale = xp.where(free, information.diagonal(), 1) ** -0.5
    identity = np.eye(len(slopes), dtype=slopes.dtype)
    for _ in range(len(slopes)):
        block = xp.where(free & free[:, None], information * scale * scale[:, None], identity)
        root = inverse_root(block + xp.finfo(slopes.dtype).eps ** 0.575 * identity)
        pull = scale * (2 * slopes + (information * ~free).sum(1)) * free
        steps = xp.where(free, scale * (root.T @ (root @ pull)), -1)
        free = free & ~((steps == steps.min()) & (steps < -1))
    return xp.where(free, steps, -1)


def _trust(steps: Array, last: Array) -> Array:
    """The information is rough for a set of few levels. A secant shows by how much."""
    ratio = last[1] / (last[0] - steps)
    usable = (steps != last[0]) & (steps > -1) & (last[0] > -0.9) & (last[0] < 4) & (ratio > 0)
    return namespace(steps).where(usable, ratio.clip(0.1, 2.5), 1)
