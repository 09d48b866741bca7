"""A guide predicts a linear term from the network's covariates, and needs no results to learn from.

With it in the model, the term's coefficient rests only on what those covariates leave unexplained.
So an error in the learned map reaches the coefficient only multiplied by the guide's own.
"""

from typing import NamedTuple

import jax
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.arrays import Array, inverse_root, namespace, scan, take
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.parts.networks import Network

ABSORBED = 0.03
"""A linear term is refused if a guide leaves less than this share of its variance unexplained."""
_ROWS = 2**15
"""The most sides that a guide learns from."""
_RIDGES = (1e-8, 1e-6, 1e-4, 1e-2, 1.0)
_TURNS = (0.25, 0.2, 0.15, 0.1)
"""How far each unit of the wide layer moves in each round, as a share of its weights' length."""


class _Rows(NamedTuple):
    z: Array
    """[members, M, B, d]: standardised covariates."""
    present: Array
    """[members, M, B, 1]"""

    def within(self, values: Array) -> Array:
        """[M × B, k]: each side's sum of its members' values, less its comparison's mean."""
        real = self.present.max(0)
        x = (values * self.present).sum(0) if len(values) > 1 else values[0] * real
        return ((x - x.sum(0) / real.sum(0).clip(1)) * real).reshape(-1, x.shape[-1])


def unexplained(model: Composition, v: PyTree) -> Array:
    """The share of each linear term that its guide leaves, before the wide layer has moved."""
    regression = _Regression(model, v)
    return regression.solve(regression.columns(v), _RIDGES)[1]


def fitted_guides(model: Composition, v: PyTree) -> PyTree:
    """The new `guide` of v. Random units miss a kink in many dimensions, so they turn toward it."""
    xp, count = namespace(model.weights), len(v["guide"]["bias"])
    rough = _Regression(model, v, in_float32=True)
    single, network = jax.tree.map(lambda leaf: leaf.astype(np.float32), v), rough.network

    def with_layer(v: PyTree, layer: Array) -> PyTree:
        return v | {"guide": v["guide"] | {"weight": layer[:-1], "bias": layer[-1]}}

    def turn(layer: Array, size: Array) -> tuple[Array, Array]:
        columns = rough.columns(with_layer(single, layer))
        mix, shares = rough.solve(columns, (1e-2,))
        slopes = 0 * layer
        for rows, x in zip(rough.rows, columns, strict=True):
            misses = (x[:, len(mix) :] - x[:, : len(mix)] @ mix) * (shares < 0.98)
            pulls = (misses @ mix[:count].T).reshape(*rows.z.shape[1:-1], -1) * rows.present
            inputs = xp.concatenate([network.seen(rows.z), rows.present], -1)
            inputs = inputs.reshape(-1, len(layer))
            bends = inputs @ layer
            slopes += inputs.T @ (pulls.reshape(bends.shape) * bends / xp.sqrt(1 + bends**2))
        lengths = (layer[:-1] ** 2).sum(0) / (slopes**2).sum(0).clip(1e-30)
        layer = layer + size * xp.sqrt(lengths) * slopes
        return layer, layer

    first = xp.concatenate([single["guide"]["weight"], single["guide"]["bias"][None]])
    layer = scan(turn, first, xp.asarray(_TURNS, first.dtype))[0][-1]
    v, regression = with_layer(v, layer.astype(v["mean"].dtype)), _Regression(model, v)
    return v["guide"] | {"mix": regression.solve(regression.columns(v), _RIDGES)[0]}


class _Regression:
    """Of the linear terms on the `wide` columns, within comparisons."""

    def __init__(self, model: Composition, v: PyTree, in_float32: bool = False) -> None:
        network = model.score.function  # type: ignore[union-attr]
        assert isinstance(network, Network)
        self.network, self.xp, self.rows, self._count = network, namespace(model.weights), [], 0
        stride = -(-sum(each.sides.size for each in model.lineups) // _ROWS)
        for comparisons, sides, _ in model.lineups:
            comparisons, sides = comparisons[::stride], sides[:, ::stride]
            real = (sides >= 0) & (comparisons >= 0) & (take(model.weights, comparisons) > 0)
            slots = sides[None] if model.members is None else model.members[:, sides]
            z = network.standard(v, take(model.covariates, slots))
            z = z.astype(np.float32) if in_float32 else z
            self.rows.append(_Rows(z, (real & (slots >= 0))[..., None].astype(z.dtype)))
            self._count += (real.sum(0) - 1).clip(0).sum().astype(z.dtype)

    def columns(self, v: PyTree) -> list[Array]:
        """For each group of rows, with the linear terms last."""
        own, xp = np.array(self.network.linear), self.xp
        return [
            each.within(xp.concatenate([self.network.wide(v, each.z), each.z[..., own]], -1))
            for each in self.rows
        ]

    def solve(self, columns: list[Array], ridges: tuple[float, ...]) -> tuple[Array, Array]:
        """The `mix` and the unexplained shares, with the ridge chosen by generalised CV."""
        xp, count, split = self.xp, self._count, -len(self.network.linear)
        gram = xp.asarray(sum(x.T @ x for x in columns) / count)
        square, cross, total = gram[:split, :split], gram[:split, split:], gram.diagonal()[split:]

        def attempt(carry: Array, ridge: Array) -> tuple[Array, ...]:
            root = inverse_root(square + ridge * xp.eye(len(square), dtype=square.dtype))
            mix, freedom = root.T @ (root @ cross), len(square) - ridge * (root**2).sum()
            left = total - (mix * (cross + ridge * mix)).sum(0)
            share = left / total / (1 - freedom / count).clip(0) ** 2
            return carry, mix, xp.nan_to_num(share, nan=9)

        least = 10 * xp.finfo(gram.dtype).eps * gram.trace()
        with np.errstate(all="ignore"):
            mixes, shares = scan(attempt, total, xp.maximum(xp.asarray(ridges, gram.dtype), least))
        return mixes[shares.argmin(0), :, np.arange(-split)].T, shares.min(0)
