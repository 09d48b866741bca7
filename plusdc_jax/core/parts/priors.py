"""Normal priors on the unknowns: a ridge, a variance for each set, a random walk in time."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from plusdc_jax.core.arrays import (
    STATIC,
    Array,
    add_at,
    add_diagonal,
    add_in,
    namespace,
    running_max,
    take,
    tridiagonal_solver,
)

# A variance of zero stands as these. A stiffer step would leave no digits for the data's part.
_LEAST_LEVEL, _LEAST_STEP = 1e-30, {8: 1e-10, 4: 1e-5}


@dataclasses.dataclass(frozen=True, eq=False)
class Component:
    """Independent normal terms that share a standard deviation.

    Each is an unknown; or with `spans`, its step from the unknown before it, over so much time.
    A position of -1 is spare.
    """

    name: str = dataclasses.field(metadata=STATIC)
    positions: Array
    sd: Array
    spans: Array | None = None

    def with_sd(self, sd: Array) -> "Component":
        return dataclasses.replace(self, sd=sd)

    @property
    def count(self) -> Array:
        return (self.positions >= 0).sum()

    @property
    def deviations(self) -> Array:
        xp = namespace(self.positions)
        if self.spans is None:
            return xp.full(len(self.positions), xp.sqrt(xp.maximum(self.sd**2, _LEAST_LEVEL)))
        return xp.sqrt(xp.maximum(self.sd**2 * self.spans, _LEAST_STEP[self.spans.dtype.itemsize]))

    def terms(self, unknowns: Array) -> Array:
        """Standardised, along the last axis."""
        values = take(unknowns, self.positions, -1)
        if self.spans is not None:
            values -= take(unknowns, self.positions - 1, -1)
        return values * ((self.positions >= 0) / self.deviations)

    def log_density(self, unknowns: Array) -> Array:
        logs = namespace(unknowns).log(self.deviations * math.sqrt(2 * math.pi))
        return -(self.terms(unknowns) ** 2 / 2 + logs * (self.positions >= 0)).sum()


class Prior(NamedTuple):
    """The precision Q of the penalty θ'Qθ / 2."""

    levels: Array
    """Of each unknown about zero."""
    steps: Array | None = None
    """Of each unknown about the one before it."""

    def including(self, components: Iterable[Component]) -> "Prior":
        levels, steps = self.levels.copy(), None
        for each in components:
            precisions = (each.positions >= 0) / each.deviations**2
            if each.spans is None:
                levels = add_at(levels, each.positions, precisions)
            else:
                steps = add_at(namespace(levels).zeros_like(levels), each.positions, precisions)
        return Prior(levels, steps)

    def penalty(self, unknowns: Array) -> Array:
        steps = 0 if self.steps is None else self.steps[1:] @ (unknowns[1:] - unknowns[:-1]) ** 2
        return (self.levels @ unknowns**2 + steps) / 2

    def times(self, unknowns: Array) -> Array:
        if self.steps is None:
            return self.levels * unknowns
        pulls = unknowns[1:] - unknowns[:-1]
        pulls *= self.steps[1:]
        return add_in(add_in(self.levels * unknowns, np.s_[1:], pulls), np.s_[:-1], -pulls)

    def add_to(self, matrix: Array) -> Array:
        diagonal, beside = self.bands(0 * self.levels)
        matrix = add_diagonal(matrix, diagonal)
        if beside is None:
            return matrix
        return add_diagonal(add_diagonal(matrix, beside, 1, 0), beside, 0, 1)

    def built_from(self, component: Component, terms: Array) -> Array:
        """The unknowns that have these terms in one component, and zeros in all others."""
        xp, values = namespace(self.levels), terms * component.deviations
        parts = xp.zeros_like(self.levels)
        parts = add_at(parts, component.positions, values * (component.positions >= 0))
        if self.steps is None:
            return parts
        starts = running_max(xp.where(self.steps > 0, 0, xp.arange(len(parts))))
        sums = parts.cumsum()
        return sums - take(sums - parts, starts)

    def solver(self, diagonal: Array) -> Callable[[Array], Array]:
        """Division by the sum of Q and a diagonal, on as many leading unknowns."""
        total, beside = self.bands(diagonal)
        total = namespace(total).where(total > 0, total, 1)
        return (lambda x: x / total) if beside is None else tridiagonal_solver(total, beside)

    def bands(self, diagonal: Array) -> tuple[Array, Array | None]:
        """Of that sum."""
        total = diagonal + self.levels[: len(diagonal)]
        if self.steps is None:
            return total, None
        steps = self.steps[: len(diagonal)]
        return add_in(total + steps, np.s_[:-1], steps[1:]), -steps[1:]


def with_sds(components: Sequence[Component], names: Sequence[str], sds: Array) -> tuple:
    return tuple(
        each.with_sd(sds[names.index(each.name)]) if each.name in names else each
        for each in components
    )
