"""The likelihood alone, for those who bring their own model of the scores."""

import numbers
from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.arrays import NEVER
from plusdc_jax.core.compiling import jit, own_rules
from plusdc_jax.core.parts.ties import TIES, tie_model
from plusdc_jax.core.parts.ties.interface import Outcomes


def log_prob(scores: PyTree, places: PyTree, ties: str = "efron", log_delta: PyTree = 0.0) -> Array:
    """The log of the chance of each comparison's result. Differentiable in scores and `log_delta`.

    Args:
        scores: [..., M], with a comparison's slots in any order. Those of padding are ignored.
        places: [..., M]. 1 is best, equal places are a tie, 0 is unranked, and -1 is padding.
        ties: the rule "efron", "breslow", "split" or "first"; or the model "exact" or "davidson".
        log_delta: for Davidson's model, a dict from the size of a tie to its log δ, such as
            `{2: -0.5}`; a tie of another size then has no chance. A vector has them for the sizes
            from 2, and one number serves all sizes.

    Under a trace values cannot be checked, so a place below -1, or NaN, gives NaN.

    >>> round(float(jnp.exp(log_prob([0.0, 0.0, 0.0, 9.0], [2, 1, 0, -1]))), 4)
    0.1667
    """
    if ties not in TIES:
        raise ValueError(f"ties must be one of {', '.join(TIES)}, not {ties!r}")
    scores, places = jnp.asarray(scores), jnp.asarray(places)
    if not scores.ndim or scores.shape[-1:] != places.shape[-1:] or not scores.shape[-1]:
        raise ValueError(
            f"scores and places must have shape [..., M], not {scores.shape} and {places.shape}"
        )
    if ties != "davidson":
        log_delta = {}
    elif not isinstance(log_delta, Mapping):
        values = jnp.asarray(log_delta)
        values = values if values.ndim else jnp.full(max(scores.shape[-1] - 1, 1), values)
        log_delta = dict(enumerate(values, 2))
    if not all(isinstance(size, numbers.Integral) and int(size) > 1 for size in log_delta):
        raise ValueError(f"the sizes in log_delta must be whole and 2 or more, not {[*log_delta]}")
    return _log_prob(scores, places, ties, {int(size): each for size, each in log_delta.items()})


@jit("ties", hot=True)
def _log_prob(scores: Array, places: Array, ties: str, log_delta: dict) -> Array:
    with own_rules():
        scores, places = jnp.broadcast_arrays(scores + 0.0, places)
        shape, size = scores.shape[:-1], scores.shape[-1]
        # Three rows or more take the kernel of rankings, which allows padding anywhere.
        more = ((0, max(0, 3 - size)), (0, 0))
        scores = jnp.pad(scores.reshape(-1, size).T, more)
        places = jnp.pad(places.reshape(-1, size).T, more, constant_values=-1)
        kind = jnp.where(places > 0, 0, jnp.where(places == 0, 1, 2))
        order = jnp.lexsort((places, kind), axis=0)
        scores, places = (jnp.take_along_axis(each, order, 0) for each in (scores, places))
        tied = (
            (places > 0)
            & (places == jnp.roll(places, 1, 0))
            & (jnp.arange(len(order))[:, None] > 0)
        )
        model = tie_model(ties, tuple(sorted(log_delta)))
        outcomes = model.listed(
            Outcomes.of(places >= 0, places > 0, None if ties == "first" else tied)
        )
        deltas = [jnp.full_like(scores[:1], log_delta[each]) for each in model.sizes]
        inputs = jnp.concatenate([jnp.where(places >= 0, scores, 0).clip(NEVER / 4), *deltas])
        values = model.kernel(outcomes, scores.dtype)(inputs).terms.sum(0)
        if ties == "davidson":
            start, stop = outcomes.spans
            known = jnp.isin(stop - start, jnp.array([1, *model.sizes]))
            values = jnp.where(known.all(0), values, -jnp.inf)
        return jnp.where((places >= -1).all(0), values, jnp.nan).reshape(shape)
