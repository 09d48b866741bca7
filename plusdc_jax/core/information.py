"""The joint information of (u, v): products, and solves without a matrix."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool

from plusdc_jax.core.likelihood import Objective
from plusdc_jax.core.params import Params
from plusdc_jax.core.steps import (
    Curvature,
    choose,
    covariate_spread,
    curvature,
    dot,
    moved,
    newton_step,
    scaled,
)


def information_product(objective: Objective, params: Params, direction: Params) -> Params:
    """The negative Hessian times a direction."""
    change = jax.jvp(lambda p: objective.evaluate(p).gradient, (params,), (direction,))[1]
    return scaled(change, -1)


def conjugate_gradients(
    objective: Objective,
    params: Params,
    target: Params,
    wins: Array,
    curve: Curvature,
    tol: ArrayLike,
    enabled: ArrayLike = True,
) -> tuple[Params, Bool[Array, ""]]:
    """Solve `information @ x = target` among centred u, and say whether `tol` was reached.

    The MM and Newton steps precondition it. At negative curvature it stops with what it has,
    which is still a direction of ascent.
    """
    counts = jnp.where(wins + objective.ridge > 0, wins + objective.ridge, 1)
    limit = 100 + 10 * (objective.n_live + params.v.size)

    def precondition(residual: Params) -> Params:
        return Params(residual.u / counts, newton_step(curve, residual.v))

    def iterate(state: tuple) -> tuple:
        x, residual, direction, norm, count, _ = state
        # Or XLA would lift the pass at `params` out of the loop, and run it even when disabled.
        product = information_product(objective, *lax.optimization_barrier((params, direction)))
        bend = dot(direction, product)
        step = jnp.where(bend > 0, norm / bend, (count == 0).astype(norm.dtype))
        x = moved(objective, x, scaled(direction, step))
        residual = moved(objective, residual, scaled(product, -step))
        guess = precondition(residual)
        new_norm = dot(residual, guess)
        direction = moved(objective, guess, scaled(direction, new_norm / norm))
        return x, residual, direction, new_norm, count + 1, bend > 0

    residual = Params(objective.centre(target.u), jnp.where(objective.free, target.v, 0))
    direction = precondition(residual)
    norm = dot(residual, direction)
    goal = norm * jnp.asarray(tol, norm.dtype) ** 2
    start = (scaled(residual, 0), residual, direction, norm, jnp.int32(0), jnp.asarray(enabled))
    x, _, _, norm, _, concave = lax.while_loop(
        lambda state: state[5] & (state[3] > goal) & (state[4] < limit), iterate, start
    )
    return x, concave & (norm <= goal)


class Covariance:
    """Multiplication by the inverse information at `params`, with no n × n matrix."""

    def __init__(self, objective: Objective, params: Params) -> None:
        self.objective, self.params, self.wins = objective, params, objective.wins()
        self.curve = curvature(objective, params, self.wins, covariate_spread(objective))

    def times(self, target: Params) -> Params:
        """The product, or NaN where the information is not positive definite."""
        tol = jnp.finfo(self.objective.dtype).eps ** 0.65
        x, solved = conjugate_gradients(
            self.objective, self.params, target, self.wins, self.curve, tol
        )
        return choose(solved, x, scaled(x, jnp.nan))

    def columns_of_v(self) -> Params:
        """The columns that belong to v, stacked on a leading axis."""
        u, v = self.params
        units = jnp.eye(v.size, dtype=v.dtype)
        return lax.map(lambda unit: self.times(Params(jnp.zeros_like(u), unit)), units)
