"""Anderson extrapolation of the sweep, from a ring of recent steps."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Float, Int

from plusdc_jax.core.params import Params
from plusdc_jax.core.steps import Curvature, newton_step

MEMORY = 20


class History(NamedTuple):
    """Recent steps, and by how much each lowered the residual.

    The residual is the MM step for u, and for v the gradient, so that the history outlives a
    change of the Hessian. It is measured by the items' counts and by the inverse Hessian.
    """

    steps: Params
    drops: Params
    gram: Float[Array, "memory memory"]
    """Inner products of the drops in u, kept up to date a row at a time."""
    seen: Int[Array, ""]


def empty(like: Params) -> History:
    rows = Params(*(jnp.zeros((MEMORY, each.size), each.dtype) for each in like))
    return History(rows, rows, jnp.zeros((MEMORY, MEMORY), like.u.dtype), jnp.int32(0))


def remember(history: History, step: Params, drop: Params, counts: Array) -> History:
    row = history.seen % MEMORY
    steps = Params(history.steps.u.at[row].set(step.u), history.steps.v.at[row].set(step.v))
    drops = Params(history.drops.u.at[row].set(drop.u), history.drops.v.at[row].set(drop.v))
    products = drops.u @ (counts * drop.u)
    gram = history.gram.at[row].set(products).at[:, row].set(products)
    return History(steps, drops, gram, history.seen + 1)


def extrapolate(history: History, residual: Params, counts: Array, curve: Curvature) -> Params:
    """Step to the mix of recent points with the least residual, and sweep from there.

    With an empty history this is the plain sweep.
    """
    steps, drops = history.steps, history.drops
    whitened = drops.v @ curve.root
    gram = history.gram + whitened @ whitened.T
    target = drops.u @ (counts * residual.u) + whitened @ (residual.v @ curve.root)
    norms = jnp.diag(gram)
    used = (jnp.arange(MEMORY, dtype=jnp.int32) < history.seen) & (norms > 0)
    scale = jnp.where(used, norms, jnp.inf) ** -0.5
    gram = jnp.where(used[:, None] & used[None], gram * scale[:, None] * scale[None], 0)
    jitter = jnp.finfo(gram.dtype).eps ** 0.7 * jnp.eye(MEMORY, dtype=gram.dtype)
    mix = scale * cho_solve(cho_factor(gram + jitter), jnp.where(used, target * scale, 0))
    return Params(
        mix @ steps.u + residual.u - mix @ drops.u,
        mix @ steps.v + newton_step(curve, residual.v - mix @ drops.v),
    )
