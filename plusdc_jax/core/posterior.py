"""The log posterior: a weighted sum of the comparisons' log-likelihoods, less θ'Qθ / 2."""

import dataclasses
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from plusdc_jax.core.arrays import Array, add_at, add_in, kept, namespace, take
from plusdc_jax.core.parts.effects import Block
from plusdc_jax.core.parts.priors import Prior
from plusdc_jax.core.parts.ties.interface import Local

if TYPE_CHECKING:
    from plusdc_jax.core.parts.scores import Curve

_NEARLY = 1 - 1e-4
"""What is left keeps the information regular where the effects have shrunk to nothing."""


@dataclasses.dataclass(frozen=True, eq=False)
class Posterior:
    """The unknowns θ are the effects, utilities first; then any log δ and log factors, and v."""

    blocks: Sequence[Block]
    weights: Array
    """[N]"""
    prior: Prior
    centred: Array | None = None
    """Ones for the unknowns that the likelihood sees only through their differences."""
    held: Array | None = None
    """Which unknowns keep their values."""
    curve: "Curve | None" = None
    """A score that is not linear. The blocks then lack its covariates, which depend on v."""

    sharp: Array | None = None
    """Which unknowns are log factors of sharpness, if the model has any."""

    def replace(self, **changes: object) -> "Posterior":
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def holding(self, more: Array) -> "Posterior":
        return self.replace(held=more if self.held is None else self.held | more)

    @property
    def xp(self) -> ModuleType:
        return namespace(self.weights)

    @property
    def size(self) -> int:
        return len(self.prior.levels)

    @property
    def n_covariates(self) -> int:
        """With the tie model's parameters, which enter as the coefficients of constants."""
        return len(self.blocks[0].covariates) + (self.curve.score.size if self.curve else 0)

    @kept
    def block_weights(self) -> list[Array]:
        chosen = (block.lineup.comparisons for block in self.blocks)
        return [take(self.weights, each) * (each >= 0) for each in chosen]

    def allowed(self, direction: Array) -> Array:
        """Its part that keeps the utilities centred, and moves nothing that is held."""
        if (ones := self.centred) is not None:
            direction = direction - (direction @ ones / ones.sum())[..., None] * ones
        return direction if self.held is None else self.xp.where(self.held, 0, direction)

    def at(self, unknowns: Array) -> "Point":
        xp, curve, padded, total, parts = self.xp, self.curve, spare(unknowns), 0.0, []
        slopes, bend = xp.zeros_like(padded), None
        if curve:
            padded, v = spare(unknowns[: -curve.score.size]), unknowns[-curve.score.size :]
            values, tangents = curve.touch(v)
            pulls = xp.zeros_like(values)
        for block, weights in zip(self.blocks, self.block_weights, strict=True):
            inputs = block.inputs(padded)
            if curve:
                own = block.lineup.arranged(values[:, None])[0]
                inputs, block = (
                    add_in(inputs, np.s_[: len(own)], own),
                    block.with_covariates(tangents),
                )
            local = block.kernel(inputs)
            total += (local.terms @ weights).sum()
            slopes = block.add_to(slopes, weights * local.slopes)
            if curve:
                pulls = block.lineup.add_to(pulls, weights * local.slopes)
            parts.append(Part(block, weights, local))
        if curve:
            bend = xp.pad(curve.bend(v, pulls), (len(self.blocks[0].covariates), 0))
        pull, value = self.prior.times(unknowns), total - self.prior.penalty(unknowns)
        return Point(self, unknowns, total, value, self.allowed(slopes[:-1] - pull), parts, bend)


class Part(NamedTuple):
    block: Block
    weights: Array
    local: Local


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    """The posterior at θ, to second order. Its information is H + Q, with H the likelihood's."""

    posterior: Posterior
    unknowns: Array
    log_likelihood: Array
    value: Array
    gradient: Array
    parts: Sequence[Part]
    bend: Array | None = None
    """What the score's own curvature adds to H, in the block of v."""

    loose: Array | None = None
    """The information is less the outer product of this. See `unanchored`."""

    def unanchored(self) -> "Point":
        """The `expected` information, where the prior says nothing of the effects' overall size.

        A prior of known width would tell how sharp the choices are on the whole. The estimates of
        marginal factors do not listen to that, and so their errors must not.
        """
        return self.expected().loosened(self.posterior.prior)

    def loosened(self, prior: Prior) -> "Point":
        """With this prior, which does not resist a stretch of all that sharpness multiplies."""
        stretch = self.posterior.xp.where(self.posterior.sharp, 0, self.unknowns)
        pull = prior.times(stretch)
        loose = pull * (_NEARLY / (stretch @ pull).clip(1e-35)) ** 0.5
        return dataclasses.replace(self, posterior=self.posterior.replace(prior=prior), loose=loose)

    def expected(self) -> "Point":
        """Under sharpness H may be indefinite. This has its expected value in its place."""
        if self.posterior.sharp is None:
            return self
        parts = [each._replace(local=each.local.expected()) for each in self.parts]  # type: ignore[attr-defined]
        return dataclasses.replace(self, parts=parts)

    def times(self, direction: Array, with_prior: bool = True) -> Array:
        """The information times a direction."""
        padded = spare(direction)
        product = self.posterior.xp.zeros_like(padded)
        for block, weights, local in self.parts:
            product = block.add_to(product, weights * local.times(block.inputs(padded)[None])[0])
        product = product[:-1]
        if self.bend is not None:
            own = np.s_[-len(self.bend) :]
            product = add_in(product, own, self.bend @ direction[own])
        if with_prior and self.loose is not None:
            product = product - self.loose * (self.loose @ direction)
        return product + self.posterior.prior.times(direction) if with_prior else product

    def diagonal(self, exact: bool = False) -> Array:
        """That of H, for the effects."""
        total = self.posterior.xp.zeros_like(spare(self.unknowns))
        for block, weights, local in self.parts:
            for rows, columns, values in block.entries(weights, local) if exact else ():
                total = add_at(total, rows[:, 0], (values * (rows == columns)).sum(1))
            if not exact:
                values = weights * local.diagonal()[: block.index.shape[1]]
                for index in block.index:
                    total = add_at(total, index, values)
        return total[: -1 - self.posterior.n_covariates]

    def matrix_of_v(self) -> Array:
        """The information's block for v."""
        d = self.posterior.n_covariates
        total = self.posterior.xp.diag(self.posterior.prior.levels[len(self.unknowns) - d :])
        for block, weights, local in self.parts if d else ():
            x = block.covariates
            total += (weights * local.times(x)).reshape(d, -1) @ x.reshape(d, -1).T
        return total if self.bend is None else total + self.bend

    def matrix(self, with_prior: bool = True) -> Array:
        """The information, dense."""
        xp, size, d = self.posterior.xp, len(self.unknowns), self.posterior.n_covariates
        whole, own = xp.zeros((size + 1, size + 1), self.unknowns.dtype), np.s_[size - d : size]
        border = [xp.zeros_like(whole[0]) for _ in range(d)]
        for block, weights, local in self.parts:
            whole = block.add_hessian(whole, weights, local)
            if d:
                border = [*map(block.add_to, border, weights * local.times(block.covariates))]
        if d:
            rows = xp.stack(border)
            whole = add_in(add_in(whole, own, rows), np.s_[: size - d, own], rows[:, : size - d].T)
        if self.bend is not None:
            whole = add_in(whole, (own, own), self.bend)
        whole = whole[:-1, :-1]
        if with_prior and self.loose is not None:
            whole = whole - self.loose * self.loose[:, None]
        return self.posterior.prior.add_to(whole) if with_prior else whole


def spare(unknowns: Array) -> Array:
    """With the zero at the end that blocks expect."""
    xp = namespace(unknowns)
    return xp.concatenate([unknowns, xp.zeros(1, unknowns.dtype)])
