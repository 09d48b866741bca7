"""The standard deviations that maximise Laplace's approximation, with all unknowns integrated out.

In the log of one component's sd, the slope of that approximation is

    |terms|² - (the terms' degrees of freedom) - ½ tr(Σ dH),

where dH is how the likelihood's information moves with the mode. The average of the observed and
the expected information (AI-REML) turns the slopes into Newton steps on the variances.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plusdc_jax.direct.covariance import Covariance
from plusdc_jax.direct.newton import newton
from plusdc_jax.direct.posterior import Point, Posterior
from plusdc_jax.direct.priors import Component, Prior
from plusdc_jax.direct.traces import Exact, Probes, Traces
from plusdc_jax.errors import listed

_ROUNDS = 60
_NOTHING = 1e-4
"""Degrees of freedom below which a component that is still shrinking has an sd of zero."""
_BOUNDLESS = 200
"""In log-odds, where one of 10 already makes a result certain."""
_NUDGE = 1e-5


class UnknownSdError(Exception):
    """An sd has no estimate. The arguments are the kind of problem, and a message."""


class Variances(NamedTuple):
    components: list[Component]
    unknowns: np.ndarray
    """Near the mode under those."""
    rounds: int
    converged: bool


def estimate_variances(
    posterior: Posterior,
    fixed: Prior,
    components: Sequence[Component],
    names: Sequence[str],
    start: np.ndarray,
    seed: int,
) -> Variances:
    """Estimate the sds of the components with these names, from the values that they have."""
    current, unknowns = {each.name: each for each in components}, start
    open_names, last, probes = list(names), dict[str, tuple[float, float]](), Probes(seed)
    for round_ in range(_ROUNDS):
        if not open_names:
            return Variances([*current.values()], unknowns, round_, True)
        posterior = dataclasses.replace(posterior, prior=fixed.including(current.values()))
        rough = 1e-2 if not round_ else 1e-4 if probes.used else 1e-8
        point = posterior.at(newton(posterior, unknowns, rough, 100).unknowns)
        inverse, parts = Covariance(point), [current[name] for name in open_names]
        traces = Exact(inverse) if inverse.dense else probes.at(inverse, [*current.values()])
        slopes, information, freedoms, paths = _slopes(point, parts, traces)
        if not np.isfinite(slopes).all():
            break
        if not round_:
            _check_identified(open_names, freedoms, information)

        wanted = _relative_steps(slopes, information)
        unknowns, largest = point.unknowns, 0.0
        for each, step, freedom, path in zip(parts, wanted, freedoms, paths, strict=True):
            if step < -0.5 and freedom < _NOTHING:
                current[each.name], largest = each._replace(sd=0.0), 1.0
                open_names.remove(each.name)
                continue
            taken = float(np.clip(step * _trust(step, last.get(each.name)), -0.97, 8))
            last[each.name], largest = (step, np.log1p(taken)), max(largest, abs(step))
            current[each.name] = each._replace(sd=each.sd * np.sqrt(1 + taken))
            _check_finite(current[each.name])
            unknowns = unknowns + path * np.clip(np.log1p(taken) / 2, -0.3, 0.3)
        if round_ and largest < (2e-5 if inverse.dense else 1e-2):
            return Variances([*current.values()], unknowns, round_, True)
    return Variances([*current.values()], unknowns, round_, False)


def _slopes(
    point: Point, parts: Sequence[Component], traces: Traces
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """In the log sds: slopes and information; degrees of freedom; and how the mode moves."""
    posterior, terms = point.posterior, [each.terms(point.unknowns) for each in parts]
    own = np.array([posterior.prior.built_from(*pair) for pair in zip(parts, terms, strict=True)])
    kept = np.array([traces.solve(point.times(row, False), at) for at, row in enumerate(own)])
    information = 2 * np.array([each.terms(kept) @ z for each, z in zip(parts, terms, strict=True)])
    paths, freedoms = 2 * (own - kept), np.array([traces.freedom(each) for each in parts])
    slopes, base = np.array([z @ z for z in terms]) - freedoms, traces.against(point)
    for at, path in enumerate(paths):
        if size := np.abs(path).max():
            nearby = posterior.at(point.unknowns + _NUDGE / size * path)
            slopes[at] -= (traces.against(nearby) - base) * size / _NUDGE / 2
    return slopes, (information + information.T) / 2, freedoms, paths


def _relative_steps(slopes: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Of the variances. One that would pass zero stops there, and the others allow for that."""
    steps, free = np.full(len(slopes), -1.0), information.diagonal() > 0
    while free.any():
        block, pull = information[np.ix_(free, free)], information[np.ix_(free, ~free)].sum(1)
        scale = block.diagonal() ** -0.5
        block = block * scale * scale[:, None] + 1e-9 * np.eye(len(block))
        steps[free] = scale * np.linalg.solve(block, scale * (2 * slopes[free] + pull))
        if steps.min() >= -1:
            break
        free[steps.argmin()], steps[steps.argmin()] = False, -1
    return steps


def _trust(step: float, last: tuple[float, float] | None) -> float:
    """The information is rough for a set of few levels. A secant shows by how much."""
    if last is None or step == last[0] or step <= -1 or not -0.9 < last[0] < 4:
        return 1
    ratio = last[1] / (last[0] - step)
    return float(np.clip(ratio, 0.1, 2.5)) if ratio > 0 else 1


def _check_finite(component: Component) -> None:
    if component.deviations.mean() > _BOUNDLESS:
        raise UnknownSdError(
            "separated",
            f"The sd of {component.name!r} grows without bound: large effects would explain the "
            "results perfectly. Give its value (sd=, --sd NAME=X; drift=, --drift X).",
        )


def _check_identified(names: Sequence[str], freedoms: np.ndarray, information: np.ndarray) -> None:
    for name in np.array(names)[freedoms < 1e-7][:1].tolist():
        raise UnknownSdError(
            "confounded",
            f"The results say nothing about the sd of {name!r}: its effects are the same for all "
            "sides of each comparison, or the fixed utilities and covariates absorb them. Remove "
            'it, give its sd, or use utilities="random" (--utilities random).',
        )
    sizes = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
    for pair in np.argwhere(np.triu(information > (1 - 1e-9) * sizes + 1e-12, 1))[:1]:
        raise UnknownSdError(
            "confounded",
            f"The sds of {listed(repr(names[at]) for at in pair)} cannot be told apart: their "
            "levels coincide. Remove one of them, or give its sd (sd=, --sd).",
        )
