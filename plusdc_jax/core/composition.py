"""A whole model of one data set, as plain arrays: the sum of its parts."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.arrays import STATIC, Array, add_at, namespace, take
from plusdc_jax.core.parts.effects import Block, Lineup, by_side
from plusdc_jax.core.parts.priors import Component, Prior, with_sds
from plusdc_jax.core.parts.sharpness import Sharpness
from plusdc_jax.core.parts.ties.interface import TieModel
from plusdc_jax.core.posterior import Point, Posterior

if TYPE_CHECKING:
    from plusdc_jax.core.parts.scores import Flat


@dataclasses.dataclass(frozen=True, eq=False)
class Composition:
    """A slot is one item in one comparison. Without teams, each slot is a side."""

    lineups: tuple[Lineup, ...]
    effects: Array
    """[C, sides]: the unknowns that each side's score adds up, or -1."""
    members: Array | None
    """[K, sides], with teams: each side's slots, or -1."""
    covariates: Array
    """[slots, d]"""
    weights: Array
    utilities: Array
    """[effects]: ones for the utilities, which the ridge holds."""
    live: Array | None = None
    """[effects], if some are only spare room."""
    components: tuple[Component, ...] = ()
    ridge: Array = 0.0
    ridge_v: Array = 0.0
    free: Array | None = None
    """Which entries of v are estimated, unless all are."""
    centred: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether the utilities sum to zero."""
    ties: TieModel = dataclasses.field(metadata=STATIC, kw_only=True)
    score: "Flat | None" = dataclasses.field(default=None, metadata=STATIC)
    sharpness: Sharpness | None = None

    def replace(self, **changes: PyTree) -> Self:
        return dataclasses.replace(self, **changes)

    @property
    def n_coefficients(self) -> int:
        return self.score.size if self.score else self.covariates.shape[1]

    @property
    def factor_names(self) -> tuple[str, ...]:
        return self.sharpness.names if self.sharpness else ()

    @property
    def n_outcome(self) -> int:
        """The unknowns between the effects and v: each log δ, and the log factors with no prior."""
        return len(self.ties.sizes) + len(self.factor_names)

    @property
    def is_marginal(self) -> bool:
        return bool(self.sharpness and self.sharpness.marginal)

    @property
    def factors_at(self) -> Array:
        """Where all log factors stand among the unknowns. -1 is spare."""
        assert self.sharpness is not None
        xp, start = namespace(self.weights), len(self.utilities) + len(self.ties.sizes)
        levels = [each.positions for each in self.components if each.name in self.sharpness.sets]
        return xp.concatenate([start + xp.arange(len(self.factor_names), dtype="int32"), *levels])

    def with_sds(self, names: Sequence[str], sds: Array) -> Self:
        return self.replace(components=with_sds(self.components, names, sds))

    def given(self, values: Array, columns: Array = None, ridges: Array = 0.0) -> Self:
        """With a known score for each slot: the last covariate, whose coefficient is held at one.

        Any `columns`, [slots, k], come before it, with free coefficients under these `ridges`.
        """
        xp, x = namespace(values), values[:, None]
        x = x if columns is None else xp.concatenate([columns, x], 1)
        ridges = xp.pad(xp.broadcast_to(xp.asarray(ridges, x.dtype), x.shape[1] - 1), (0, 1))
        free = xp.arange(x.shape[1]) < x.shape[1] - 1
        return self.replace(covariates=x, score=None, free=free, ridge_v=ridges)

    def offsets(self, unknowns: Array) -> tuple[Array, Array]:
        """Each side's sum of effects; and the kernel's inputs after the scores, [rows, N or 1]."""
        xp, count, sharpness = namespace(unknowns), len(self.utilities), self.sharpness
        effects, rest = xp.pad(unknowns[:count], (0, 1)), unknowns[count : count + self.n_outcome]
        extras = rest[:, None]
        if sharpness:
            rest, slopes = xp.split(rest, [len(rest) - len(sharpness.columns)])
            own = slopes @ sharpness.columns + take(effects, sharpness.levels).sum(0)
            extras = xp.concatenate([own[None], rest[:, None] + xp.zeros_like(own)])
        return take(effects, self.effects).sum(0), extras

    def with_rows(self, covariates: Array) -> Self:
        """With other covariates. A score that takes the item has its number in a last column."""
        if not getattr(self.score and self.score.function, "takes_item", False):
            return self.replace(covariates=covariates)
        parts = covariates, self.covariates[:, -1:]
        return self.replace(covariates=namespace(covariates).concatenate(parts, 1))

    def _whole(self, effects: Array, v: Array) -> Array:
        """A vector over all unknowns, with zeros between the effects and v."""
        xp = namespace(effects)
        v = xp.broadcast_to(xp.asarray(v, effects.dtype), (self.n_coefficients,))
        return xp.concatenate([effects, xp.zeros(self.n_outcome, effects.dtype), v])

    @property
    def ridges(self) -> Prior:
        on_v = self.ridge_v * (True if self.free is None else self.free)
        return Prior(self._whole(self.ridge * self.utilities, on_v))

    @property
    def prior(self) -> Prior:
        return self.ridges.including(self.components)

    def posterior(self) -> Posterior:
        x, curve, held = self.covariates, None, None
        if self.score:
            from plusdc_jax.core.parts.scores import Curve  # Imports JAX.

            x, curve = x[:, :0], Curve(self.score, x, self.members)
        if self.live is not None or self.free is not None:
            spare = self.utilities < 0 if self.live is None else ~self.live
            held = self._whole(spare, False if self.free is None else ~self.free)
        x = by_side(x, self.members)
        blocks = [
            Block.of(each, self.effects, x, self.ties, self.sharpness) for each in self.lineups
        ]
        centred = self._whole(self.utilities, 0) if self.centred else None
        prior, sharp = self.prior, None
        if self.sharpness:
            at, zeros = self.factors_at, 0 * prior.levels
            sharp = add_at(zeros, at, (at >= 0).astype(zeros.dtype)) > 0
        return Posterior(blocks, self.weights, prior, centred, held, curve, sharp)

    def inner(self) -> Posterior:
        """What Newton's method maximises: any factors that are marginal estimates are held."""
        posterior = self.posterior()
        return posterior.holding(posterior.sharp) if self.is_marginal else posterior

    def point(self, unknowns: Array) -> Point:
        """What errors come from. Marginal estimates are no joint maximum, and have their own."""
        point = self.posterior().at(unknowns)
        return point.unanchored() if self.is_marginal else point
