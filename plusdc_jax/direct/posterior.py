"""The log posterior: a weighted sum of the comparisons' log-likelihoods, less θ'Qθ / 2."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from plusdc_jax.direct.blocks import Block
from plusdc_jax.direct.priors import Prior
from plusdc_jax.direct.ties.interface import Local


@dataclasses.dataclass(frozen=True, eq=False)
class Posterior:
    """The unknowns θ are the effects, utilities first; then the tie model's parameters and v."""

    blocks: Sequence[Block]
    weights: np.ndarray
    """[N]"""
    prior: Prior
    centred: int
    """How many leading unknowns the likelihood sees only through their differences."""
    held: np.ndarray | None = None
    """Which unknowns keep their values."""

    @property
    def size(self) -> int:
        return len(self.prior.levels)

    @property
    def n_covariates(self) -> int:
        """With the tie model's parameters, which enter as the coefficients of constants."""
        return len(self.blocks[0].covariates)

    @functools.cached_property
    def block_weights(self) -> list[np.ndarray]:
        return [self.weights[block.comparisons] for block in self.blocks]

    def allowed(self, direction: np.ndarray) -> np.ndarray:
        """Its part that keeps the utilities centred, and moves nothing that is held. In place."""
        if n := self.centred:
            direction[..., :n] -= direction[..., :n].sum(-1, keepdims=True) / n
        if self.held is not None:
            direction[..., self.held] = 0
        return direction

    def at(self, unknowns: np.ndarray) -> "Point":
        padded, slopes, total, parts = spare(unknowns), np.zeros(self.size + 1), 0.0, []
        for block, weights in zip(self.blocks, self.block_weights, strict=True):
            local = block.kernel(block.inputs(padded))
            total += (local.terms @ weights).sum()
            block.add_to(slopes, weights * local.slopes)
            parts.append(Part(block, weights, local))
        pull, value = self.prior.times(unknowns), total - self.prior.penalty(unknowns)
        return Point(self, unknowns, total, value, self.allowed(slopes[:-1] - pull), parts)


class Part(NamedTuple):
    block: Block
    weights: np.ndarray
    local: Local


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    """The posterior at θ, to second order. Its information is H + Q, with H the likelihood's."""

    posterior: Posterior
    unknowns: np.ndarray
    log_likelihood: float
    value: float
    gradient: np.ndarray
    parts: Sequence[Part]

    def times(self, direction: np.ndarray, with_prior: bool = True) -> np.ndarray:
        """The information times a direction."""
        padded, product = spare(direction), np.zeros(len(direction) + 1)
        for block, weights, local in self.parts:
            block.add_to(product, weights * local.times(block.inputs(padded)[None])[0])
        return product[:-1] + self.posterior.prior.times(direction) if with_prior else product[:-1]

    def entries(self) -> Iterator[tuple[np.ndarray, ...]]:
        """Rows, columns and values that add up to H among the effects."""
        for block, weights, local in self.parts:
            for entries in block.entries(weights, local):
                rows, columns, values = np.broadcast_arrays(*entries)
                real = (rows >= 0) & (columns >= 0)
                yield rows[real], columns[real], values[real]

    def diagonal(self, exact: bool = False) -> np.ndarray:
        """That of H, for the effects."""
        total = np.zeros(self.posterior.size + 1)
        for rows, columns, values in self.entries() if exact else ():
            np.add.at(total, rows[rows == columns], values[rows == columns])
        for block, weights, local in () if exact else self.parts:
            values = (weights * local.diagonal()[: block.index.shape[1]]).ravel()
            for index in block.index:
                np.add.at(total, index.ravel(), values)
        return total[: -1 - self.posterior.n_covariates]

    def matrix_of_v(self) -> np.ndarray:
        """The information's block for v."""
        d = self.posterior.n_covariates
        total = np.diag(self.posterior.prior.levels[len(self.unknowns) - d :])
        for block, weights, local in self.parts if d else ():
            x = block.covariates
            total += (weights * local.times(x)).reshape(d, -1) @ x.reshape(d, -1).T
        return total

    def matrix(self, with_prior: bool = True) -> np.ndarray:
        """The information, dense. It is a view, with the spare row and column cut off."""
        width, d = len(self.unknowns) + 1, self.posterior.n_covariates
        whole = np.zeros((width, width))
        for block, weights, local in self.parts:
            block.add_hessian(whole, weights, local)
            if d:
                pushes = weights * local.times(block.covariates)
                for row, push in zip(whole[-1 - d : -1], pushes, strict=True):
                    block.add_to(row, push)
        whole[: -1 - d, -1 - d : -1] = whole[-1 - d : -1, : -1 - d].T
        if with_prior:
            self.posterior.prior.add_to(whole[:-1, :-1])
        return whole[:-1, :-1]


def spare(unknowns: np.ndarray) -> np.ndarray:
    """With the zero at the end that blocks expect."""
    return np.concatenate([unknowns, [0.0]])
