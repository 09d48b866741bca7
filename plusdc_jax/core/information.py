"""The joint information of (u, v): products, and solves without a matrix."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool

from plusdc_jax.core.likelihood import PlainObjective
from plusdc_jax.core.params import Params
from plusdc_jax.core.steps import (
    Curvature,
    choose,
    covariate_spread,
    curvature,
    newton_step,
    scaled,
)
from plusdc_jax.core.systems import conjugate_gradients


def information_product(objective: PlainObjective, params: Params, direction: Params) -> Params:
    """The negative Hessian times a direction."""
    change = jax.jvp(lambda p: objective.evaluate(p).gradient, (params,), (direction,))[1]
    return scaled(change, -1)


def solved(
    objective: PlainObjective,
    params: Params,
    target: Params,
    wins: Array,
    curve: Curvature,
    tol: ArrayLike,
    enabled: ArrayLike = True,
) -> tuple[Params, Bool[Array, ""]]:
    """Solve `information @ x = target` among centred u, and say whether `tol` was reached.

    The MM and Newton steps precondition it.
    """
    counts, n = jnp.where(wins + objective.ridge > 0, wins + objective.ridge, 1), len(wins)

    def allowed(u: Array, v: Array) -> Array:
        return jnp.concatenate([objective.centre(u), jnp.where(objective.free, v, 0)])

    def times(x: Array) -> Array:
        # Or XLA would lift the pass at `params` out of the loop, and run it even when disabled.
        inputs = lax.optimization_barrier((params, Params(x[:n], x[n:])))
        return allowed(*information_product(objective, *inputs))

    def divide(residual: Array) -> Array:
        return allowed(residual[:n] / counts, newton_step(curve, residual[n:]))

    tol = jnp.asarray(tol, wins.dtype)
    x, reached = conjugate_gradients(times, divide, allowed(*target), tol, enabled=enabled)
    return Params(x[:n], x[n:]), reached


class Covariance:
    """Multiplication by the inverse information at `params`, with no n × n matrix."""

    def __init__(self, objective: PlainObjective, params: Params) -> None:
        self.objective, self.params, self.wins = objective, params, objective.wins()
        self.curve = curvature(objective, params, self.wins, covariate_spread(objective))

    def times(self, target: Params) -> Params:
        """The product, or NaN where the information is not positive definite."""
        tol = jnp.finfo(self.objective.dtype).eps ** 0.65
        x, reached = solved(self.objective, self.params, target, self.wins, self.curve, tol)
        return choose(reached, x, scaled(x, jnp.nan))
