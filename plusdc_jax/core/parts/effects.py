"""Comparisons of like size side by side, with the linear map from the unknowns to their scores."""

import dataclasses
import math
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from plusdc_jax.core.arrays import (
    Array,
    add_at,
    add_diagonal,
    add_in,
    derivative,
    kept,
    namespace,
    take,
)
from plusdc_jax.core.parts.sharpness import Sharpness
from plusdc_jax.core.parts.ties.interface import Kernel, Local, Outcomes, TieModel

_CELLS = 2**21


class Lineup(NamedTuple):
    """B comparisons of up to M sides, best first."""

    comparisons: Array
    """[B], and -1 for a spare one."""
    sides: Array
    """[M, B], and -1 for padding."""
    outcomes: Outcomes

    def arranged(self, values: Array) -> Array:
        """[k, L, B] from [sides, k], less the first side's, so that offsets cost no digits."""
        xp = namespace(values)
        x = take(values, xp.where(self.sides < 0, self.sides[0], self.sides)).transpose(2, 0, 1)
        change = x[:, :1] - x[:, 1:] if len(self.sides) == 2 else x - x[:, :1]
        if xp is not np:
            return change
        return np.ascontiguousarray(change * (np.abs(change) > 9e-16 * np.abs(x[:, :1])))

    def add_to(self, totals: Array, values: Array) -> Array:
        """The transpose of `arranged`, for one column of values, [L, B]."""
        if len(self.sides) == 2:
            return add_at(add_at(totals, self.sides[0], values[0]), self.sides[1], values[0], -1)
        return add_at(totals, self.sides, values[: len(self.sides)] * (self.sides >= 0))


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """Each of L × B inputs is a signed sum of C effects, plus covariates times v.

    After the scores come the inputs of any sharpness and tie model, with their own covariates.

    Vectors of unknowns have one spare entry at the end, which is zero and which index -1 reads.
    """

    lineup: Lineup
    index: Array
    """[C, rows with effects, B]"""
    signs: tuple[int, ...]
    covariates: Array
    """[d, L, B]"""
    kernel: Kernel

    @classmethod
    def of(
        cls,
        lineup: Lineup,
        effects: Array,
        covariates: Array,
        ties: TieModel,
        sharpness: Sharpness | None = None,
    ) -> "Block":
        """`effects` is [C, sides]: the unknowns that each side's score adds up, or -1."""
        xp, count, dtype = namespace(covariates), len(ties.sizes), covariates.dtype
        index, signs = take(effects, lineup.sides, 1), (1,) * len(effects)
        if len(lineup.sides) == 2:
            index, signs = xp.concatenate([index[:, :1], index[:, 1:]]), signs + (-1,) * len(signs)
        else:
            index = xp.where(lineup.sides < 0, -1, index)
        count += sharpness.stages - 1 if sharpness else 0
        rows, width = index.shape[1:]
        size = rows + bool(sharpness) + count
        own = np.eye(count, size, size - count, dtype)[:, :, None]
        own = xp.broadcast_to(own, (count, size, width))
        if sharpness:
            columns, levels = (
                take(each, lineup.comparisons, 1)[:, None]
                for each in (sharpness.columns, sharpness.levels)
            )
            own = xp.concatenate([own, xp.pad(columns, ((0, 0), (rows, count), (0, 0)))])
            if len(levels):
                pairs = (index, (0, 1)), (levels, (rows, 0))
                parts = [xp.pad(a, ((0, 0), more, (0, 0)), constant_values=-1) for a, more in pairs]
                index, signs = xp.concatenate(parts), signs + (1,) * len(levels)
        index = index.astype(np.intp, copy=False) if xp is np else index
        kernel = kernel_of(lineup.outcomes, ties, sharpness, dtype)
        return cls(lineup, index, signs, own, kernel).with_covariates(covariates)

    def with_covariates(self, values: Array) -> "Block":
        """With these further ones, [sides, k]."""
        x = self.lineup.arranged(values)
        if count := self.shape[0] - x.shape[1]:
            x = self.xp.concatenate([self.covariates, self.xp.pad(x, ((0, 0), (0, count), (0, 0)))])
        return dataclasses.replace(self, covariates=x)

    @property
    def xp(self) -> ModuleType:
        return namespace(self.index)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.covariates.shape[1:]

    @kept
    def _flat(self) -> Array:
        return self.covariates.reshape(len(self.covariates), math.prod(self.shape))

    def inputs(self, unknowns: Array) -> Array:
        """[L, B]"""
        total = take(unknowns, self.index[0])
        for index, sign in zip(self.index[1:], self.signs[1:], strict=True):
            if sign > 0:
                total += take(unknowns, index)
            else:
                total -= take(unknowns, index)
        if d := len(self.covariates):
            linear = self.xp.dot(unknowns[-1 - d : -1], self._flat).reshape(self.shape)
            total = add_in(linear, np.s_[: len(total)], total)
        return total

    def add_to(self, totals: Array, values: Array) -> Array:
        """The transpose of `inputs`."""
        for index, sign in zip(self.index, self.signs, strict=True):
            totals = add_at(totals, index, values[: len(index)], sign)
        if d := len(self.covariates):
            totals = add_in(totals, np.s_[-1 - d : -1], self._flat @ values.ravel())
        return totals

    def add_hessian(self, matrix: Array, weights: Array, local: Local) -> Array:
        """Add the negative Hessian among the effects to a matrix with a spare row and column."""
        width, flat = len(matrix), matrix.ravel()
        if self.xp is np and self.signs == (1, -1) and width * width < 4 * self.index.size:
            # Plain pairs among few items give a graph's Laplacian.
            cells = self.index[0, 0] % width * width + self.index[1, 0] % width
            bends = weights * local.times(np.eye(1, self.shape[0])[:, :, None])[0, 0]
            links = np.bincount(cells, bends, flat.size).reshape(width, width)
            matrix -= links + links.T
            return add_diagonal(matrix, links.sum(0) + links.sum(1))
        for rows, columns, values in self.entries(weights, local):
            flat = add_at(flat, rows % width * width + columns % width, values)
        return flat.reshape(width, width)

    def entries(self, weights: Array, local: Local) -> Iterator[tuple[Array, ...]]:
        """Rows, columns and values that add up to the negative Hessian among the effects."""
        (size, count), last = self.shape, self.index.shape[1]
        step = max(1, _CELLS // (size * count)) if self.xp is np else last
        units = np.eye(last, size, dtype=weights.dtype)[:, :, None]
        for rows in (slice(start, start + step) for start in range(0, last, step)):
            bends = weights * local.times(self.xp.asarray(units[rows]))[:, :last]
            for left, one in zip(self.index[:, rows, None], self.signs, strict=True):
                for right, other in zip(self.index, self.signs, strict=True):
                    yield left, right, bends if one == other else -bends

    def second_change(self, inputs: Array, direction: Array, other: Array = None) -> Array:
        """The second derivative of the slopes along a direction and an `other`, by default itself.

        All are [L, B].
        """

        def bend(inputs: Array) -> Array:
            return -self.kernel(inputs).times((direction if other is None else other)[None])[0]

        return derivative(bend, inputs, direction, self.xp.abs(direction).max(0))

    def covariance(self, matrix: Array) -> Array:
        """[L, L, B]: that of the inputs, given the unknowns' with a spare row and column."""
        xp, d, more = self.xp, len(self.covariates), self.shape[0] - self.index.shape[1]
        pairs = list(zip(self.index, self.signs, strict=True))
        total = sum(a * b * matrix[i[:, None], j] for i, a in pairs for j, b in pairs)
        total = xp.pad(total, ((0, more), (0, more), (0, 0)))
        for x, row in zip(self.covariates, matrix[-1 - d : -1], strict=True):
            row = add_in(row.copy(), np.s_[-1 - d : -1], row[-1 - d : -1] / -2)
            cross = x[:, None] * self.inputs(row)
            total += cross + cross.swapaxes(0, 1)
        return total


def kernel_of(
    outcomes: Outcomes, ties: TieModel, sharpness: Sharpness | None, dtype: np.dtype
) -> Kernel:
    return sharpness.kernel(ties, outcomes, dtype) if sharpness else ties.kernel(outcomes, dtype)


def by_side(values: Array, members: Array | None) -> Array:
    """Each side's sum of its members' values. `members` is [K, sides], padded with -1."""
    if members is None:
        return values
    present = (members >= 0).reshape(members.shape + (1,) * (values.ndim - 1))
    return (take(values, members) * present).sum(0)
