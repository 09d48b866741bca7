"""The second sampler: cheap random numbers, and drawn only for the rows that hold items.

What it draws is part of the study format. It does not depend on a tile's spare rows, so designs
with edges of different sizes can share one program.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from plusdc_jax.core import Params
from plusdc_jax.core.edges import gather, row_at, with_row
from plusdc_jax.core.sampling import gumbel, reordered
from plusdc_jax.studies.spec.hyperedges import Classes, Kinds
from plusdc_jax.studies.spec.truth import Knobs, Truth

_LARGEST = 16
"""The slots that four bits can number."""
_KNOWN = ("v", "u", "covariates", "n_covariates")
"""The fields of a truth that it draws by."""


def suits(truth: Truth, classes: Classes) -> bool:
    """Any other cell is drawn as the first sampler draws it."""
    usual, names = Truth(), [each.name for each in dataclasses.fields(truth)]
    plain = all(getattr(truth, key) == getattr(usual, key) for key in names if key not in _KNOWN)
    small = classes.activity is None and classes.ranges[0].max() <= _LARGEST
    # A user's function is given one of JAX's own keys.
    own = callable(truth.u) or callable(truth.covariates)
    return plain and bool(small) and not own


def draw_items(key: PRNGKeyArray, kinds: Kinds, size: int, rows: ArrayLike) -> Int[Array, "M B"]:
    """Uniform subsets by Floyd's algorithm, in the first so many `rows`."""

    def draw_row(place: Array, items: Array) -> Array:
        starts, spans = kinds.range_at(place)
        bits = jax.random.bits(jax.random.fold_in(key, place), spans.shape, jnp.uint32)
        drawn = starts + (bits.astype(jnp.uint64) * spans.astype(jnp.uint64) >> 32).astype(
            jnp.int32
        )
        repeats = functools.reduce(jnp.logical_or, (row == drawn for row in items[:-1]))
        drawn = jnp.where(repeats, starts + spans - 1, drawn)
        return with_row(items, place, jnp.where(place < kinds.sizes, drawn, -1))

    blank = jnp.full((size, len(kinds.sizes)), -1, jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(rows), draw_row, blank)


def draw_results(
    keys: PRNGKeyArray,
    truth: Truth,
    knobs: Knobs,
    params: Params,
    items: Int[Array, "M B"],
    rows: ArrayLike,
) -> tuple[Int[Array, "M B"], Float[Array, "d M B"]]:
    """The items and new covariates, best first."""
    (x_key, noise_key), (size, width), real = keys, items.shape, items >= 0

    def draw_row(place: Array, x: Array) -> Array:
        drawn = truth.draw_covariates(jax.random.fold_in(x_key, place), width, knobs)
        return with_row(x, place, drawn.astype(jnp.float32), 1)

    def score_row(place: Array, noisy: Array) -> Array:
        own, row = row_at(x, place, 1), row_at(items, place)
        noise = gumbel(jax.random.fold_in(noise_key, place), (width,))
        scores = gather(params.u, row) + params.v @ own.astype(float) + noise
        return with_row(noisy, place, jnp.where(row >= 0, scores, -jnp.inf))

    # As two loops, or XLA would draw the covariates again for their second use.
    x = lax.fori_loop(0, rows, draw_row, jnp.zeros((truth.d, size, width), jnp.float32))
    noisy = lax.fori_loop(0, rows, score_row, jnp.full(items.shape, -jnp.inf))
    # Padding repeats the covariates of the first slot.
    items, x = reordered(items, x, jnp.where(real, _orders(noisy, rows), 0))
    return jnp.where(real, items, -1), x


def _orders(noisy: Array, rows: ArrayLike) -> Int[Array, "M B"]:
    """Each column's slots by falling value. They are gathered as the digits of one number."""
    size, width = noisy.shape
    dtype = jnp.uint32 if size <= 8 else jnp.uint64

    def enter(slot: Array, digits: Array) -> Array:
        own = row_at(noisy, slot)
        ahead = (jnp.where(k < slot, noisy[k] >= own, noisy[k] > own) for k in range(size))
        return digits | slot.astype(dtype) << 4 * sum(each.astype(dtype) for each in ahead)

    digits = lax.fori_loop(jnp.int32(1), jnp.int32(rows), enter, jnp.zeros(width, dtype))
    return (digits[None] >> 4 * jnp.arange(size, dtype=dtype)[:, None] & 15).astype(jnp.int32)
