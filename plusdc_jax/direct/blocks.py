"""Comparisons of like size side by side, with the linear map from the unknowns to their scores."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from plusdc_jax.data.buckets import bucket_sizes
from plusdc_jax.data.slots import Slots
from plusdc_jax.direct.ties.interface import Kernel, Local, Outcomes, TieModel

_SLOTS = 2**15
"""In one block, so that its work stays in the cache."""
_BLOCK_COST = 3000
_CELLS = 2**21
_ROUNDING = 4 * np.finfo(float).eps


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """Each of L × B inputs is a signed sum of C effects, plus covariates times v.

    The tie model's parameters are the last inputs. They have covariates of their own.

    Vectors of unknowns have one spare entry at the end, which is zero and which index -1 reads.
    """

    comparisons: np.ndarray
    """[B]"""
    slots: np.ndarray
    """[M, B], and -1 for padding."""
    index: np.ndarray
    """[C, rows with effects, B]"""
    signs: tuple[int, ...]
    covariates: np.ndarray
    """[d, L, B], less those of the first row, so that offsets cost no digits."""
    kernel: Kernel

    @property
    def shape(self) -> tuple[int, ...]:
        return self.covariates.shape[1:]

    @functools.cached_property
    def _flat(self) -> np.ndarray:
        return self.covariates.reshape(len(self.covariates), math.prod(self.shape))

    @functools.cached_property
    def _are_plain_pairs(self) -> bool:
        return self.signs == (1, -1) and len(self.slots) == 2 and bool(self.index.min() >= 0)

    def inputs(self, unknowns: np.ndarray) -> np.ndarray:
        """[L, B]"""
        total = unknowns.take(self.index[0])
        for index, sign in zip(self.index[1:], self.signs[1:], strict=True):
            (np.add if sign > 0 else np.subtract)(total, unknowns.take(index), out=total)
        if d := len(self._flat):
            effects, total = total, np.dot(unknowns[-1 - d : -1], self._flat).reshape(self.shape)
            total[: len(effects)] += effects
        return total

    def add_to(self, totals: np.ndarray, values: np.ndarray) -> None:
        """The transpose of `inputs`."""
        values = values.ravel()
        for index, sign in zip(self.index, self.signs, strict=True):
            (np.add if sign > 0 else np.subtract).at(totals, index.ravel(), values[: index.size])
        if d := len(self._flat):
            totals[-1 - d : -1] += self._flat @ values

    def add_hessian(self, matrix: np.ndarray, weights: np.ndarray, local: Local) -> None:
        """Add the negative Hessian among the effects to a matrix with a spare row and column."""
        width, flat = len(matrix), matrix.ravel()
        if self._are_plain_pairs and width * width < 4 * self.index.size:
            # Plain pairs among few items give a graph's Laplacian.
            cells = self.index[0, 0] * width + self.index[1, 0]
            links = np.bincount(cells, weights * local.diagonal()[0], flat.size)
            links = links.reshape(width, width) + links.reshape(width, width).T
            matrix -= links
            flat[:: width + 1] += links.sum(0)
            return
        for rows, columns, values in self.entries(weights, local):
            np.add.at(flat, (rows % width * width + columns % width).ravel(), values.ravel())

    def entries(self, weights: np.ndarray, local: Local) -> Iterator[tuple[np.ndarray, ...]]:
        """Rows, columns and values that add up to the negative Hessian among the effects."""
        for rows, bends in self.hessian_rows(local):
            bends = weights * bends[:, : self.index.shape[1]]
            for left, one in zip(self.index[:, rows, None], self.signs, strict=True):
                for right, other in zip(self.index, self.signs, strict=True):
                    yield left, right, bends if one == other else -bends

    def covariance(self, matrix: np.ndarray) -> np.ndarray:
        """[L, L, B]: that of the inputs, given the unknowns' with a spare row and column."""
        size, rows, d = self.shape[0], self.index.shape[1], len(self.covariates)
        total = np.zeros((size, *self.shape))
        for left, one in zip(self.index, self.signs, strict=True):
            for right, other in zip(self.index, self.signs, strict=True):
                total[:rows, :rows] += one * other * matrix[left[:, None], right]
        for x, row in zip(self.covariates, matrix[-1 - d : -1].copy(), strict=True):
            row[-1 - d : -1] /= 2
            cross = x[:, None] * self.inputs(row)
            total += cross + cross.swapaxes(0, 1)
        return total

    def hessian_rows(self, local: Local) -> Iterator[tuple[slice, np.ndarray]]:
        """The negative Hessian in the inputs, [rows, L, B], a few rows with effects at a time."""
        (size, count), last = self.shape, self.index.shape[1]
        step, units = max(1, _CELLS // (size * count)), np.eye(size)[:, :, None]
        for start in range(0, last, step):
            rows = slice(start, min(start + step, last))
            yield rows, local.times(units[rows])


def lay_out(sides: Slots, effects: np.ndarray, ties: TieModel) -> list[Block]:
    """`effects` is [C, slots]: the unknowns that each slot's score adds up, or -1."""
    sizes, blocks = sides.sizes, []
    if sizes.max() <= 2:
        classes = [(2, np.arange(len(sizes)))]
    else:
        bounds = [0, *bucket_sizes(sizes, _BLOCK_COST, 12)]
        classes = [
            (high, np.flatnonzero((sizes > low) & (sizes <= high)))
            for low, high in itertools.pairwise(bounds)
        ]
    spans = sides.tied_spans() if sides.tied.any() else None
    for size, chosen in classes:
        step = max(16, _SLOTS // size)
        for start in range(0, len(chosen), step):
            blocks.append(_block(sides, effects, spans, ties, size, chosen[start : start + step]))
    return blocks


def _block(
    sides: Slots,
    effects: np.ndarray,
    spans: np.ndarray | None,
    ties: TieModel,
    size: int,
    chosen: np.ndarray,
) -> Block:
    place, first, sizes = np.arange(size)[:, None], sides.offsets[chosen], sides.sizes[chosen]
    real = place < sizes
    slots, stages, groups = first + (place if size == 2 else place * real), sizes - 1, None
    if spans is not None and sides.tied[slots].any():
        start, stop = spans[:, slots] - first
        groups = np.where(real, start, place), np.where(real, stop, place + 1)
        stages = stages + sides.tied[first + sizes - 1]
    outcomes = Outcomes(real, place < np.minimum(sides.ranked[chosen], stages), groups)

    x = sides.covariates.take(slots, 0).transpose(2, 0, 1)
    index, signs = effects.take(slots, 1).astype(np.intp, copy=False), (1,) * len(effects)
    if size == 2:
        index = np.concatenate([index[:, :1], index[:, 1:]])
        signs, change = signs + (-1,) * len(effects), x[:, :1] - x[:, 1:]
    else:
        index, change, slots = np.where(real, index, -1), x - x[:, :1], np.where(real, slots, -1)
    change = np.ascontiguousarray(change * (np.abs(change) > _ROUNDING * np.abs(x[:, :1])))
    if count := len(ties.sizes):
        change = np.pad(change, ((count, 0), (0, count), (0, 0)))
        change[:count, -count:] = np.eye(count)[:, :, None]
    return Block(chosen, slots, index, signs, change, ties.kernel(outcomes))
