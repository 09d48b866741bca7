"""One replicate, as methods and a study's own statistics see it, and what a method finds."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.aliases import PyTree
from plusdc_jax.core import Edges, Objective, Params, Parts, Solution, Status
from plusdc_jax.errors import InputError


class _Modelled:
    """The tuples keep their lengths, so a program that unpacks them still works."""

    objective: Objective | None = None
    """The method's model of this replicate, as `plusdc_jax.objective` would give it."""

    def under(self, objective: Objective) -> Self:
        self.objective = objective
        return self


class _Replicate(NamedTuple):
    truth: Params
    estimate: Params
    log_likelihood: Array
    edges: Edges


class Replicate(_Replicate, _Modelled):
    """What a study's `statistics` function is given."""

    __annotations__ = _Replicate.__annotations__


Statistics = Callable[[Replicate], Mapping[str, ArrayLike]]


class _Drawn(NamedTuple):
    truth: Params
    edges: Edges


class Drawn(_Drawn, _Modelled):
    """What a method's `function` is given. The edges suit `core.solve`; teams have none."""

    __annotations__ = _Drawn.__annotations__

    @property
    def items(self) -> Array:
        """[N, M], best first and padded with -1. Spare rows are all -1."""
        items = self.edges.buckets[0].items
        return items.transpose(0, 2, 1).reshape(-1, items.shape[1])

    @property
    def covariates(self) -> Array:
        """[N, M, d]"""
        x = self.edges.buckets[0].covariates
        return x.transpose(0, 3, 2, 1).reshape(*self.items.shape, x.shape[1])


class Estimates(NamedTuple):
    """What a method found, however it did. All measures are worked out from this and the truth."""

    u: ArrayLike
    v: ArrayLike | None = None
    """One for each covariate that the method was given."""
    u_std_error: ArrayLike | None = None
    """Of the centred utilities."""
    v_std_error: ArrayLike | None = None
    status: ArrayLike = Status.CONVERGED
    iterations: ArrayLike = 0


def checked(result: object, n: int, d: int) -> Estimates:
    """What a user's method returned, for n items and d covariates."""
    if isinstance(result, Solution):
        result = Estimates(*result.params[:2], status=result.status, iterations=result.iterations)
    elif isinstance(result, Params | Parts):
        result = Estimates(*result[:2])
    if not isinstance(result, Estimates):
        raise InputError(
            f"A method must return Estimates(u, v), not {type(result).__name__}. Wrap its result."
        )
    shapes = [(n,), (d,), (n,), (d,), (), ()]
    given: dict[str, PyTree] = result._asdict()
    for (name, value), shape in zip(given.items(), shapes, strict=True):
        if (value is not None or name == "u") and np.shape(value) != shape:
            raise InputError(
                f"A method's {name} must have shape {list(shape)}, not {list(np.shape(value))}."
            )
    return result


def widened(found: Estimates, kept: tuple[bool, ...]) -> Estimates:
    """With one v for each of the truth's covariates, and NaN for those that were not used."""
    places = [at for at, used in enumerate(kept) if used]
    v, errors = jax.tree.map(
        lambda values: jnp.full(len(kept), jnp.nan).at[jnp.array(places, int)].set(values),
        (found.v, found.v_std_error),
    )
    return found._replace(v=v, v_std_error=errors)
