"""The leading term of the bias of v, on the host. `core.bias` explains the expansion.

Under sampling weights each comparison was seen once. H Σ g then carries the weight twice, and the
trace takes the covariance of the estimates, Σ B Σ, with B the information under squared weights.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plusdc_jax.direct.blocks import Block
from plusdc_jax.direct.posterior import Point, spare
from plusdc_jax.direct.skewness import second_change
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.prediction.linear import Linear


class _Spread(NamedTuple):
    """A covariance: its columns for v, and each utility's own variance beyond them."""

    columns: np.ndarray
    variances: np.ndarray

    def directions(self, block: Block, n: int) -> Iterator[np.ndarray]:
        """Changes z in a block's inputs, such that the sum of z zᵀ is their covariance."""
        root = np.linalg.cholesky(self.columns[:, -len(self.columns) :])
        yield from (block.inputs(spare(row)) for row in np.linalg.solve(root, self.columns))
        own = np.sqrt((n - 1) / n * spare(self.variances)[block.index].sum(0))
        rows = np.arange(block.shape[0])[:, None]
        yield from (each * (rows == row) for row, each in enumerate(own) if each.any())


def analytic_bias(errors: Uncertainty) -> np.ndarray:
    model, point = errors.model, errors.point
    if not len(model.v_at):
        return np.zeros(0)
    columns = errors.solve(Linear.of(np.r_[model.ties_at, model.v_at]).rows(model.size))
    levels = point.posterior.prior.levels

    def information(point: Point) -> np.ndarray:
        return point.diagonal(exact=True) + levels[: model.n_utilities]

    own = information(point)
    first = second = _Spread(columns, 1 / np.where(own > 0, own, np.inf))
    power = 1
    if model.data.weighting.kind != "counts":
        posterior = dataclasses.replace(point.posterior, weights=model.data.weights**2)
        squared, power = posterior.at(point.unknowns), 2
        sandwich = errors.solve(np.array([squared.times(each) for each in columns]))
        second = _Spread(sandwich, information(squared) * first.variances**2)

    push = spare(-point.posterior.prior.times(point.unknowns))
    for block, weights, local in point.parts:
        inputs, n = block.inputs(spare(point.unknowns)), len(model.u_at)
        for z in first.directions(block, n):
            pull = local.times(z[None])[0] * (local.slopes * z).sum(0)
            block.add_to(push, -(weights**power) * pull)
        for z in second.directions(block, n):
            block.add_to(push, weights * second_change(block, inputs, z) / 2)
    return (columns @ push[:-1])[len(model.ties_at) :]
