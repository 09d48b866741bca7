"""The leading term of the bias of v, by the expansion of Cox and Snell (1968).

With Σ the inverse information, and g and H one comparison's gradient and Hessian, the bias is

    Σ · sum over comparisons of (H Σ g + ½ ∇ tr(H Σ)).

A comparison sees Σ only as the covariance of its own scores. That is taken to be the exact part
which comes through v, plus a variance of 1 / information for each utility, independently: the
covariance of two utilities is smaller by a factor of about the comparisons that an item has.
A ridge adds the gradient of its penalty to the sum.

Under sampling weights each comparison was seen once. H Σ g then carries the weight twice, and the
trace takes the covariance of the estimates, Σ B Σ, with B the information under squared weights.
"""

from collections.abc import Callable

import numpy as np

from plusdc_jax.core.arrays import Array, branch, inverse_root, repeat
from plusdc_jax.core.parts.effects import Block
from plusdc_jax.core.posterior import Part, Point, spare
from plusdc_jax.core.systems import free_of


def bias(point: Point, columns: Array, solve: Callable[[Array], Array] | None = None) -> Array:
    """Of the tie model's parameters and v, whose rows of Σ are the `columns`.

    For sampling weights, give `solve`, which multiplies rows by Σ.
    """
    posterior, xp = point.posterior, point.posterior.xp
    count = posterior.size - len(columns)
    live, held = free_of(point)[:count], xp.diag(~free_of(point)[count:])

    def information(point: Point) -> Array:
        return point.diagonal(exact=True) + posterior.prior.levels[:count]

    def summed(
        push: Array, rows: Array, variances: Array, term: Callable[[Part, Array], Array]
    ) -> Array:
        """Over changes z in the inputs, such that the sum of z zᵀ is their covariance."""
        through_v = inverse_root(rows[:, count:] + held) @ rows
        variances = spare(variances * (1 - 1 / xp.maximum(live.sum(), 1)).astype(rows.dtype))
        for part in point.parts:
            push = part.block.add_to(push, _over(part, through_v, variances, term))
        return push

    def by_gradient(part: Part, z: Array) -> Array:
        weights = part.weights ** (2 if solve else 1)
        return -weights * part.local.times(z[None])[0] * (part.local.slopes * z).sum(0)

    def by_trace(part: Part, z: Array) -> Array:
        inputs = part.block.inputs(spare(point.unknowns))
        return part.weights * part.block.second_change(inputs, z) / 2

    own = information(point)
    variances = 1 / xp.where(own > 0, own, np.inf)
    push = summed(spare(-posterior.prior.times(point.unknowns)), columns, variances, by_gradient)
    spread = columns
    if solve:
        squared = posterior.replace(weights=posterior.weights**2).at(point.unknowns)
        spread = solve(xp.stack([squared.times(each) for each in columns]))
        variances = information(squared) * variances**2
    return columns @ summed(push, spread, variances, by_trace)[:-1]


def _over(part: Part, through_v: Array, variances: Array, term: Callable) -> Array:
    block: Block = part.block
    xp, count, rows = block.xp, len(through_v), np.arange(block.shape[0])[:, None]
    own = xp.sqrt(variances[block.index].sum(0))
    own, nothing = xp.pad(own, ((0, len(rows) - len(own)), (0, 0))), 0 * part.local.slopes

    def add(at: Array, total: Array) -> Array:
        z = branch(
            at < count,
            lambda: block.inputs(spare(through_v[at])),
            lambda: own * (at - count == rows),
            nothing,
        )
        return total + term(part, z)

    return repeat(count + block.index.shape[1], add, nothing)
