"""What a tie model is given, and what it gives back."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from plusdc_jax.core.arrays import NEVER, Array, namespace, running_max

Random: TypeAlias = Any
"""NumPy's generator; or on JAX's side, what has its `gumbel` and `random`, and `streams`."""


class Members(NamedTuple):
    """Some tied groups, side by side. A short one is filled up with its first row."""

    rows: Array
    """[size, groups]"""
    columns: Array
    real: Array


class Outcomes(NamedTuple):
    """B rankings in M rows, best first, padded at the end."""

    real: Array
    """[M, B]"""
    ranked: Array
    groups: tuple[Array, Array] | None
    """[M, B] each: where a row's tied group starts and stops. None when nothing is tied."""
    members: tuple[Members, ...] = ()
    """The tied groups, for a model that lists them."""

    @classmethod
    def of(cls, real: Array, ranked: Array, tied: Array | None) -> "Outcomes":
        """`tied` marks the rows that share the place of the one above."""
        if tied is None:
            return cls(real, ranked, None)
        xp, size = namespace(real), len(real)
        place = xp.arange(size, dtype="int32")[:, None]
        closes = ~xp.roll(tied, -1, 0)
        stop = -running_max(xp.where(closes, -place - 1, -size)[::-1])[::-1]
        return cls(real, ranked, (running_max(xp.where(tied, 0, place)), stop))

    @property
    def places(self) -> Array:
        return np.arange(len(self.real), dtype="int32")[:, None]

    @property
    def spans(self) -> tuple[Array, Array]:
        return self.groups or (self.places, self.places + 1)

    @property
    def chosen(self) -> Array:
        """The rows that are ranked, less a last one that had no rival."""
        xp = namespace(self.real)
        rivalled = xp.concatenate([self.real[1:], xp.zeros_like(self.real[:1])])
        return self.ranked & (rivalled | (self.spans[0] < self.places))


class Local(Protocol):
    """The unweighted log-likelihood of B rankings, to second order in their L inputs.

    The inputs are the rows' scores, or for pairs the first's lead alone; and then the tie model's
    parameters. The derivatives are written out, since the host has no autodiff, and a product with
    the Hessian then takes no `exp`. A test holds them to autodiff of `terms`.
    """

    terms: Array
    """The log-likelihood, by the row that it belongs to."""
    slopes: Array
    """[L, B]"""

    def times(self, moves: Array) -> Array:
        """The negative Hessian times each of these directions, [R, L, B]."""

    def diagonal(self) -> Array:
        """[L, B]: near enough to the negative Hessian's own to precondition a solve.

        For pairs it is exact.
        """


Kernel = Callable[[Array], Local]


class TieModel(Protocol):
    @property
    def sizes(self) -> tuple[int, ...]:
        """The sizes of tie that have a parameter."""

    def listed(self, outcomes: Outcomes) -> Outcomes:
        """With the `members` that its kernel needs."""
        return outcomes

    def kernel(self, outcomes: Outcomes, dtype: np.dtype) -> Kernel:
        """The likelihood of these outcomes, as a function of the inputs."""

    def draw(
        self, rng: Random, scores: Array, tied: Array, parameters: Array, factors: Array = None
    ) -> tuple[Array, Array]:
        """New outcomes of B rankings, from their scores and tied places, [M, B].

        Returns the rows in their new order, and which places share the one before them. Padding
        has the score `NEVER`, and stays last. `factors`, [K, B or 1], are the stages' sharpness.
        """
        xp, none = namespace(scores), namespace(tied).zeros_like(tied)
        if factors is None:
            return xp.argsort(-(scores + rng.gumbel(size=scores.shape)), 0, stable=True), none
        factors, rows = factors[: len(scores) - 1], np.arange(len(scores))[:, None]
        stage = xp.where(scores > NEVER, len(factors), len(factors) + 1)
        for at, factor in enumerate(factors):
            noisy = factor * scores + rng.gumbel(size=scores.shape)
            if at < len(factors) - 1:
                is_left = stage == len(factors)
                best = xp.where(is_left, noisy, -np.inf).argmax(0)
                stage = xp.where(is_left & (rows == best), at, stage)
        return xp.lexsort((-noisy, stage), axis=0), none
