"""The model that a study draws its data from."""

import dataclasses
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from plusdc_jax.aliases import PyTree
from plusdc_jax.core import linear
from plusdc_jax.core.keys import pinned
from plusdc_jax.errors import InputError, check_choice, check_count, check_number


@dataclasses.dataclass(frozen=True)
class Distribution:
    """Independent draws: "normal" with deviation `scale`, "uniform" on ±`scale`, or "bernoulli",
    which is `scale` with this `probability` and otherwise 0. One item's normal covariates may
    have a common `correlation`."""

    kind: str = "normal"
    scale: float = 1.0
    probability: float = 0.5
    correlation: float = 0.0

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("normal", "uniform", "bernoulli"))
        check_number("scale", self.scale)
        check_number("probability", self.probability, 0, 1)
        check_number("correlation", self.correlation, 0, 1)
        if (self.correlation and self.kind != "normal") or (
            self.probability != 0.5 and self.kind != "bernoulli"
        ):
            raise InputError('correlation is for kind = "normal", and probability for "bernoulli".')

    def draw(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        """In float32, at a third of the cost. A correlation is along the first axis."""
        if self.kind == "uniform":
            return jax.random.uniform(key, shape, jnp.float32, -self.scale, self.scale)
        if self.kind == "bernoulli":
            return jnp.float32(self.scale) * (
                jax.random.uniform(key, shape, jnp.float32) < self.probability
            )
        if not self.correlation:
            return self.scale * jax.random.normal(key, shape, jnp.float32)
        z = self.scale * jax.random.normal(key, (shape[0] + 1, *shape[1:]), jnp.float32)
        return self.correlation**0.5 * z[:1] + (1 - self.correlation) ** 0.5 * z[1:]


@dataclasses.dataclass(frozen=True, eq=False)
class Truth:
    """The true model; by default the paper's.

    Args:
        v: the coefficients, or the parameters of `score`.
        u: a `Distribution`, n values, or a function `(key, n)`. It is centred.
        covariates: a `Distribution`, or a function `(key, shape)` that returns an array of that
            shape, which is (items, d).
        score: a function `f(v, x)`. Linear by default.
        n_covariates: d, if v does not tell it.
    """

    v: PyTree = (1.0, -0.5, 0.0)
    u: Distribution | ArrayLike | Sequence[float] | Callable[[PRNGKeyArray, int], ArrayLike] = (
        Distribution("uniform", 0.5)
    )
    covariates: Distribution | Callable[[PRNGKeyArray, tuple[int, int]], ArrayLike] = Distribution()
    score: Callable[[PyTree, Array], Array] | None = None
    n_covariates: int | None = None

    def __post_init__(self) -> None:
        if self.score is None:
            _check_numbers("v", self.v)
        elif not callable(self.score):
            raise InputError(f"score must be a function f(v, x), not {self.score!r}.")
        if self.score is not None or self.n_covariates is not None:
            check_count("n_covariates", self.n_covariates)
        if self.score is None and self.n_covariates not in (None, len(self.v)):
            raise InputError(
                f"v has {len(self.v)} entries, and n_covariates is {self.n_covariates}."
            )
        if not isinstance(self.u, Distribution) and not callable(self.u):
            _check_numbers("u", self.u)
        if getattr(self.u, "correlation", 0):
            raise InputError("u cannot have a correlation: centring would take it out again.")
        if not isinstance(self.covariates, Distribution) and not callable(self.covariates):
            raise InputError(
                f"covariates must be a distribution or a function, not {self.covariates!r}."
            )

    @property
    def d(self) -> int:
        return self.n_covariates or len(self.v)

    @property
    def function(self) -> Callable[[PyTree, Array], Array]:
        return self.score or linear

    @property
    def parameters(self) -> PyTree:
        if self.score is None:
            return jnp.asarray(self.v, float)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), self.v)

    def draw_utilities(self, key: PRNGKeyArray, room: int, n: Array) -> Float[Array, " room"]:
        """The first n draws are the same whatever the room."""
        if isinstance(self.u, Distribution):
            u = self.u.draw(key, (room,))
        else:
            u = jnp.asarray(self.u(key, room) if callable(self.u) else self.u)
        if u.shape != (room,):
            raise InputError(f"The true u must have n = {room} values, not shape {list(u.shape)}.")
        live = jnp.arange(room) < n
        u = jnp.where(live, u.astype(float), 0)
        return jnp.where(live, u - u.sum() / n, 0)

    def draw_covariates(self, key: PRNGKeyArray, count: int) -> Float[Array, "d count"]:
        if isinstance(self.covariates, Distribution):
            return self.covariates.draw(pinned(key), (self.d, count))
        x = jnp.asarray(self.covariates(key, (count, self.d)))
        if x.shape != (count, self.d):
            raise InputError(
                f"The covariates function was asked for shape {[count, self.d]}, and gave "
                f"{list(x.shape)}."
            )
        return x.T


def _check_numbers(name: str, values: object) -> None:
    if not isinstance(values, list | tuple | np.ndarray | jax.Array):
        raise InputError(f"{name} must be a list of numbers, not {values!r}.")
    for value in values.tolist() if hasattr(values, "tolist") else values:
        check_number(f"each entry of {name}", value, -np.inf)
