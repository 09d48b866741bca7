"""The standard deviations that maximise Laplace's approximation, with all unknowns integrated out.

In the log of one component's sd, the slope of that approximation is

    |terms|² - (the terms' degrees of freedom) - ½ tr(Σ dH),

where dH is how the likelihood's information moves with the mode. The average of the observed and
the expected information (AI-REML) turns the slopes into Newton steps on the variances.

Under a prior on the effects, the factors of sharpness follow the slopes of the same approximation.
They stand still while the rest finds its mode, and take one step in each round. But making all
choices sharper only changes the units of the scores, and the slope along that change comes from
the priors alone: each unknown with a flat one adds -1 to it. So each factor's slope is taken with
the typical choice's sharpness held. A column's zero, or a slight ridge, then makes no difference.
"""

import dataclasses
import enum
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from plusdc_jax.core.arrays import Array, derivative, inverse_root, loop, namespace, scan
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.parts.effects import Block
from plusdc_jax.core.parts.priors import Component
from plusdc_jax.core.parts.ties.interface import Local
from plusdc_jax.core.posterior import Point, Posterior, spare
from plusdc_jax.core.solvers.newton import made_concave, newton, units_of
from plusdc_jax.core.systems import covariance_root, preconditioner, solved

_ROUNDS = 60
_SHORT = 2 / 3
"""The expected information of a factor is from half to all of the marginal likelihood's."""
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
    FACTOR = 6
    """One of sharpness runs to zero or to infinity."""


class Traces(Protocol):
    """Traces with the covariance Σ at a point."""

    def solve(self, target: Array, key: object) -> Array: ...

    def freedom(self, component: Component) -> Array: ...

    def against(self, other: Point | None) -> Array:
        """tr(Σ H), with H from a point near by, or else from this one."""

    def pairs(self, block: Block) -> tuple[Array, Array]:
        """[R, L, B] each. Their outer products add up to the covariance of the block's inputs."""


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

    def pairs(self, block: Block) -> tuple[Array, Array]:
        xp = self._point.posterior.xp
        covariance = block.covariance(xp.pad(self._square, (0, 1)))
        units = xp.eye(len(covariance), dtype=covariance.dtype)[:, :, None]
        return xp.broadcast_to(units, covariance.shape), covariance


class Deviations(NamedTuple):
    unknowns: Array
    """Near the mode under these sds."""
    sds: Array
    last: Array
    """[2, sds]: the relative step that each variance wanted last, and the log of what it took."""
    culprits: Array
    rounds: Array = 0
    ending: Array = int(Ending.UNSETTLED)


Tracer = Callable[[Point, Sequence[Component]], Traces]


def estimate_deviations(
    model: Composition,
    posterior: Posterior,
    names: Sequence[str],
    start: Array,
    traces: Tracer = Exact,
) -> Deviations:
    """Estimate the sds with these names, and any marginal factors, from their present values."""
    xp, single, components = posterior.xp, start.dtype == np.float32, model.components
    is_rough = traces is not Exact or single
    tol, enough, close = (1e-4, 1e-2, 3e-3) if is_rough else (1e-8, 2e-5, 2e-6)

    def one_round(old: Deviations) -> Deviations:
        current = model.with_sds(names, old.sds)
        now = posterior.replace(prior=current.prior)
        inner = now.holding(now.sharp) if model.is_marginal else now
        point = now.at(newton(inner, old.unknowns, xp.where(old.rounds, tol, 1e-2), 100).unknowns)
        of_sds, of_factors = outer_slopes(current, point, names, traces)
        new = old._replace(unknowns=point.unknowns, rounds=old.rounds + 1, ending=1)
        parts = [each for each in current.components if each.name in names]
        if not model.is_marginal:
            return new_sds(old, new, parts, False, *of_sds)
        joint = made_concave(point.unanchored())[0]
        step = solved(joint, of_factors, 1e-3, preconditioner(joint))[0]
        units = units_of((part.block for part in point.parts), step) * now.sharp
        size, farthest = xp.abs(step * units).max(), xp.abs(point.unknowns * units).max()
        if parts:  # The sd of a set of factors waits until they are near their estimates.
            waits = np.array([each.name in model.sharpness.sets for each in parts])  # type: ignore[union-attr]
            new = new_sds(old, new, parts, waits & (size > 0.03), *of_sds)
        ending = xp.where((new.ending == 1) & (size > close), 0, new.ending)
        flat = step @ of_factors < 1e-4 * size**2 * (size > 0.1)
        ending = xp.where((flat & (farthest > 2)) | ~(size < np.inf), int(Ending.FACTOR), ending)
        step = xp.where(ending > 1, 0, step * xp.minimum(_SHORT, 0.5 / size))
        is_gone = model.with_sds(names, new.sds).prior.levels > 1e29
        return new._replace(unknowns=xp.where(is_gone, 0, new.unknowns + step), ending=ending)

    def new_sds(
        old: Deviations,
        new: Deviations,
        parts: Sequence[Component],
        waits: Array,
        slopes: Array,
        information: Array,
        freedoms: Array,
        paths: Array,
    ) -> Deviations:
        is_open = (old.sds > 0) & xp.logical_not(waits)
        information = xp.where(is_open & is_open[:, None], information, 0)
        # It grows with |terms|². Scaled to what that is at the maximum, it overshoots far less.
        scale = xp.sqrt(
            xp.nan_to_num(freedoms / (slopes + freedoms).clip(1e-30), nan=1).clip(0.1, 10)
        )
        steps = _relative_steps(xp.where(is_open, slopes, 0), information * scale * scale[:, None])
        taken = xp.log1p((steps * _trust(steps, old.last)).clip(-0.97, 8)) * is_open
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
        return Deviations(new.unknowns + change, sds, last, culprits, new.rounds, ending)

    sds = xp.asarray([each.sd for each in components if each.name in names], start.dtype)
    with np.errstate(all="ignore"):
        return loop(
            lambda now: (now.ending == 0) & (now.rounds < _ROUNDS * (1 + 3 * model.is_marginal)),
            one_round,
            Deviations(start, sds, xp.stack([sds, sds]) * np.nan, sds < 0),
        )


def outer_slopes(
    model: Composition, point: Point, names: Sequence[str], traces: Tracer = Exact
) -> tuple[tuple[Array, ...], Array]:
    """`slopes_of` the sds, if there are any; and the slopes in any marginal factors."""
    xp, parts = point.posterior.xp, [each for each in model.components if each.name in names]
    joint, sharpness = point.expected(), model.sharpness
    if sharpness is None or not sharpness.marginal:
        return slopes_of(joint, parts, traces(joint, model.components)), None
    held = dataclasses.replace(joint, posterior=point.posterior.holding(point.posterior.sharp))
    given = traces(held, model.components)
    own, others = ([e for e in parts if (e.name in sharpness.sets) == side] for side in (0, 1))
    found = [slopes_of(held, own, given)] if own else []
    tilt, of_units = _tilt(point, given)
    gradient = point.gradient - of_units * _shares(joint)
    of_factors = xp.where(point.posterior.sharp, gradient - tilt, 0)
    if others:  # A set of factors is integrated out too, for its own sd.
        slopes, *rest, paths = slopes_of(joint, others, traces(joint, model.components))
        found.append((slopes + paths @ gradient, *rest, paths))
    if len(found) < 2:
        return (*found, ())[0], of_factors
    slopes, (one, other), freedoms, paths = zip(*found, strict=True)
    information = xp.pad(one, (0, len(others))) + xp.pad(other, (len(own), 0))
    return (
        xp.concatenate(slopes),
        information,
        xp.concatenate(freedoms),
        xp.vstack(paths),
    ), of_factors


def _tilt(point: Point, traces: Traces) -> tuple[Array, Array]:
    """The slopes of ½ log det(information) in the factors, as the mode of the rest follows them.

    And the whole approximation's slope in a factor that all choices share.
    """
    slopes, common = 0 * spare(point.unknowns), 0.0
    for block, weights, local in point.parts:

        def change(carry: Array, *pair: Array, block: Block = block, at: Local = local) -> tuple:
            return carry, block.second_change(at.inputs, *pair)  # type: ignore[attr-defined]

        lefts, rights = traces.pairs(block)
        if point.posterior.xp is np:
            lefts, rights = (each[rights.any((1, 2))] for each in (lefts, rights))
        own = scan(change, slopes, lefts, rights)[0].sum(0) / -2 if len(lefts) else 0 * local.slopes
        slopes = block.add_to(slopes, own * weights)
        common += ((local.slopes - own) * local.common * weights).sum()  # type: ignore[attr-defined]
    moved = traces.solve(slopes[:-1], "tilt")
    return slopes[:-1] - point.times(moved), common + _with_common(point)[0] @ moved


def _with_common(point: Point) -> tuple[Array, Array]:
    """The information of a factor that all choices share, with each unknown and with itself."""
    cross, own = 0 * spare(point.unknowns), 0.0
    for block, weights, local in point.parts:
        common = local.common  # type: ignore[attr-defined]
        response = weights * local.times(common[None])[0]
        cross, own = block.add_to(cross, response), own + (response * common).sum()
    return cross[:-1], own


def _shares(point: Point) -> Array:
    """How far each factor moves the mean log sharpness, with choices weighed by information."""
    cross, own = _with_common(point)
    return point.posterior.xp.where(point.posterior.sharp, cross / own.clip(1e-30), 0)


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
        return traces.against(posterior.at(unknowns).expected())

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
    usable = (steps != last[0]) & (steps > -1) & (last[0] > -0.5) & (last[0] < 1) & (ratio > 0)
    return namespace(steps).where(usable, ratio.clip(0.1, 2.5), 1)
