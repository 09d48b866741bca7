"""The probability of a ranking given its scores, and the derivative in those scores.

Each stage of a ranking is a softmax over the slots not yet chosen. Its denominator is kept as
`total * exp(peak)` with the stage's own largest score as the peak, so that nothing overflows
or underflows however far apart the scores lie, at one `exp` a slot.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from plusdc_jax.core.edges import Tile

ABSENT = -1e30
"""The score of padding: it never wins a choice, and differences with it stay finite."""

# Up to this many stages, the product of the totals fits in float32 and one log serves an edge.
_ONE_LOG = 30


def ranking_terms(
    scores: Float[Array, "M B"], tile: Tile, ties: str
) -> tuple[Float[Array, " B"], Float[Array, "M B"]]:
    """Each edge's weighted log-likelihood, and its derivative in each slot's score."""
    scores = jnp.where(tile.items >= 0, scores, ABSENT)
    wins = stage_weights(tile, ties)
    peaks, totals, chances = _choices(scores)
    if tile.groups is not None:
        logs = jnp.concatenate([peaks + _log(totals), scores[-1:]])
        terms, pull = jax.vjp(lambda logs: _tied_denominators(logs, tile, ties), logs)
        return _column_sums(wins * (scores - terms)), wins - _expected(chances, pull(wins)[0])

    chosen = _places(tile)[:-1] < tile.stages[None]
    gaps = _column_sums(jnp.where(chosen, scores[:-1] - peaks, 0))
    totals = jnp.where(chosen, totals, 1)
    logs = _log(totals.prod(0)) if len(totals) <= _ONE_LOG else _column_sums(_log(totals))
    return tile.weights * (gaps - logs), wins - _expected(chances, wins)


def stage_weights(tile: Tile, ties: str) -> Float[Array, "M B"]:
    """How much of a win each slot is."""
    wins = jnp.where(_places(tile) < tile.stages[None], tile.weights[None], 0)
    if tile.groups is not None and ties == "split":
        return wins / (tile.groups[1] - tile.groups[0]).astype(wins.dtype)
    return wins


def _places(tile: Tile) -> Array:
    return jnp.arange(len(tile.items), dtype=jnp.int32)[:, None]


def _column_sums(array: Array) -> Array:
    return array.sum(0)


def _choices(scores: Array) -> tuple[Array, Array, Array]:
    """For every stage but the last: its peak, its total and the chance of the slot it chose."""

    def step(below: tuple[Array, Array], score: Array) -> tuple[tuple[Array, Array], tuple]:
        peak, total = below
        # `where` and not `abs` or `maximum`, whose derivatives are wrong when two scores are equal.
        leads = score > peak
        ratio = jnp.exp(jnp.where(leads, peak - score, score - peak))
        total = jnp.where(leads, 1 + ratio * total, ratio + total)
        peak = jnp.where(leads, score, peak)
        return (peak, total), (peak, total, jnp.where(leads, 1, ratio) / total)

    return lax.scan(step, (scores[-1], jnp.ones_like(scores[-1])), scores[:-1], reverse=True)[1]


def _expected(chances: Array, stage_weights: Array) -> Array:
    """The wins that each slot expects, over the stages that it takes part in."""

    def step(unclaimed: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
        chance, weight = stage
        at_stake = unclaimed + weight
        return at_stake * (1 - chance), at_stake * chance

    rest, wins = lax.scan(step, jnp.zeros_like(stage_weights[0]), (chances, stage_weights[:-1]))
    return jnp.concatenate([wins, (rest + stage_weights[-1])[None]])


def _tied_denominators(logs: Array, tile: Tile, ties: str) -> Array:
    """Log-denominators under ties, from those of the same ranking read in its listed order."""
    assert tile.groups is not None
    start, stop = tile.groups
    logs = jnp.concatenate([logs, jnp.full_like(logs[:1], ABSENT)])
    whole = jnp.take_along_axis(logs, start, 0, mode="promise_in_bounds")
    if ties != "efron":
        return whole
    below = jnp.take_along_axis(logs, stop, 0, mode="promise_in_bounds")
    gone = (_places(tile) - start).astype(logs.dtype) / (stop - start).astype(logs.dtype)
    return whole + _log(1 - gone + gone * jnp.exp(below - whole))


@jax.custom_jvp
def _log(x: Array) -> Array:
    """`log` within float32's range. XLA's float64 log is scalar code, several times slower."""
    rough = jnp.log(x.astype(jnp.float32)).astype(x.dtype)
    if x.dtype == jnp.float32:
        return rough
    error = x * jnp.exp(-rough) - 1
    return rough + error - error * error / 2


_log.defjvps(lambda tangent, _, x: tangent / x)
