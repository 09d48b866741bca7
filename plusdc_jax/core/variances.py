"""The variances of the estimates, from the information or from the sandwich."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plusdc_jax.core.arrays import Array, branch, scan, take
from plusdc_jax.core.parts.priors import Component, Prior
from plusdc_jax.core.posterior import Part, Point
from plusdc_jax.core.systems import covariance_root, preconditioner, solved


class _Outer(NamedTuple):
    """In place of each comparison's information, the outer product of its gradient."""

    slopes: Array

    def times(self, moves: Array) -> Array:
        return self.slopes * (self.slopes * moves).sum(1, keepdims=True)


def meat(point: Point, components: Sequence[Component], repeats: Array | None = None) -> Point:
    """The middle of the sandwich, as an information. Random effects vary by their prior too.

    A row that stands for so many `repeats` has that share of its gradient in each.
    """
    parts = []
    for block, weights, local in point.parts:
        shared = 1 if repeats is None else take(repeats, block.lineup.comparisons).clip(1e-30)
        parts.append(Part(block, weights**2 / shared, _Outer(local.slopes)))  # type: ignore[arg-type]
    prior = Prior(0 * point.unknowns).including(components)
    point = point if point.loose is None else point.loosened(prior)
    posterior = point.posterior.replace(prior=prior)
    return dataclasses.replace(point, posterior=posterior, parts=parts, bend=None)


class Variances(NamedTuple):
    u: Array | None
    v: Array
    """With the tie model's parameters first."""
    columns: Array
    """Their rows of the inverse information."""


def variances(
    point: Point,
    positions: Array | None,
    about: Array | None = None,
    middle: Point | None = None,
    robust: Array = True,
) -> Variances:
    """Of the utilities at these positions, less their mean with the shares `about`, and of v.

    With no positions, no matrix is built. With a `middle`, they are the sandwich's if `robust`.
    """
    xp, size, count = point.posterior.xp, point.posterior.size, point.posterior.n_covariates
    if positions is None:
        guess, tol = preconditioner(point), xp.finfo(point.unknowns.dtype).eps ** 0.65

        def column(carry: Array, unit: Array) -> tuple[Array, Array]:
            x, reached = solved(point, unit, tol, guess)
            return carry, xp.where(reached, x, np.nan)

        units = xp.eye(count, size, size - count, dtype=point.unknowns.dtype)
        columns = scan(column, xp.zeros(()), units)[0]
        plain = columns[:, size - count :].diagonal()
    else:
        root = covariance_root(point)
        loads = take(root, positions, 1) * (positions >= 0)
        loads = loads if about is None else loads - (loads @ about)[:, None]
        loads = xp.concatenate([loads, root[:, size - count :]], 1)
        columns, plain = root[:, size - count :].T @ root, (loads**2).sum(0)

    def sandwich() -> Array:
        assert middle is not None
        if positions is None:
            return scan(lambda carry, x: (carry, x @ middle.times(x)), xp.zeros(()), columns)[0]
        rows = loads.T @ root
        return (rows @ middle.matrix() * rows).sum(1)

    found = plain if middle is None else branch(xp.asarray(robust), sandwich, lambda: plain, plain)
    split = len(found) - count
    return Variances(None if positions is None else found[:split], found[split:], columns)
