"""The probability of a ranking given its scores, and the derivative in those scores.

Each stage of a ranking is a duel between the slot that was chosen and all the slots below it,
whose joint score is the log-sum-exp of theirs. Only differences of scores are exponentiated, and
only negative ones, so nothing overflows however far apart the scores lie.

The loops down the short axis are deliberate. Unrolled, XLA fuses them into scalar code that
repeats its work, several times slower on a CPU.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from plusdc_jax.core.arrays import log1p
from plusdc_jax.core.edges import Tile

ABSENT = -1e30
"""The score of padding: it never wins a choice, and differences with it stay finite."""


class Terms(NamedTuple):
    """A tile's log-likelihood, slot by slot, and its derivative in each slot's score."""

    wins: Float[Array, "M B"]
    log_chances: Float[Array, "M B"]
    slopes: Float[Array, "M B"]

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        return jnp.vdot(self.wins, self.log_chances)


def ranking_terms(scores: Float[Array, "M B"], tile: Tile, ties: str) -> Terms:
    scores = jnp.where(tile.items >= 0, scores, ABSENT)
    wins = stakes = stage_weights(tile, ties)
    log_chances, chances = _choices(scores)
    if tile.groups is not None:
        tied, pull = jax.vjp(lambda logs: _tied_totals(logs, tile, ties), scores - log_chances)
        log_chances, stakes = scores - tied, pull(wins)[0]
    return Terms(wins, log_chances, _surplus(wins, stakes, chances))


def pair_terms(
    leads: Float[Array, " B"], tile: Tile, ties: str
) -> tuple[Float[Array, ""], Float[Array, " B"]]:
    """For pairs, from the first slot's lead: the log-likelihood, and the second slot's slopes."""
    log_chances, chances = _duel(leads)
    if tile.groups is None:
        wins = jnp.where(tile.stages > 0, tile.weights, 0)
        return wins @ log_chances, wins * (chances - 1)
    first, second = stage_weights(tile, ties)
    halving = math.log(2) if ties == "efron" else 0
    value = first @ log_chances + second @ (log_chances - leads + halving)
    return value, (first + second) * chances - first


def stage_weights(tile: Tile, ties: str) -> Float[Array, "M B"]:
    """How much of a win each slot is."""
    wins = jnp.where(tile.places < tile.stages[None], tile.weights[None], 0)
    if tile.groups is not None and ties == "split":
        return wins / (tile.groups[1] - tile.groups[0]).astype(wins.dtype)
    return wins


def lost_weights(tile: Tile, ties: str) -> Float[Array, "M B"]:
    """How much each slot is passed over: in the stages above it, and those of its tied group."""
    if tile.groups is None:
        above = jnp.minimum(tile.places, tile.stages[None])
        return above.astype(tile.weights.dtype) * tile.weights[None]
    wins = stage_weights(tile, ties)
    return jnp.take_along_axis(wins.cumsum(0), tile.groups[1] - 1, 0, mode="clip") - wins


@jax.custom_jvp
def _duel(lead: Array) -> tuple[Array, Array]:
    """The log of the chance to win with this lead in score, and the chance itself."""
    # Reverse mode through a loop drops the rule below, so a second derivative sees these lines.
    # With `abs` and `minimum`, which each pick their own side of zero, it would be wrong there.
    ahead = lead > 0
    odds = jnp.exp(jnp.where(ahead, -lead, lead))
    return jnp.where(ahead, 0, lead) - log1p(odds), jnp.where(ahead, 1, odds) / (1 + odds)


@_duel.defjvp
def _duel_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    log_chance, chance = _duel(*primals)
    change = (1 - chance) * tangents[0]
    return (log_chance, chance), (change, chance * change)


@jax.custom_jvp
def _choices(scores: Array) -> tuple[Array, Array]:
    """Each slot's duel with all the slots below it."""

    def step(count: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        below, log_chances, chances = state
        place = len(scores) - 2 - count
        score = lax.dynamic_index_in_dim(scores, place, keepdims=False)
        log_chance, chance = _duel(score - below)
        return (
            jnp.maximum(score, below) + jnp.minimum(score - below, 0) - log_chance,
            lax.dynamic_update_index_in_dim(log_chances, log_chance, place, 0),
            lax.dynamic_update_index_in_dim(chances, chance, place, 0),
        )

    start = (scores[-1], jnp.zeros_like(scores), jnp.ones_like(scores))
    return lax.fori_loop(0, len(scores) - 1, step, start)[1:]


@_choices.defjvp
def _choices_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    """The joint score moves by the mean of its slots' moves, which takes no further `exp`."""
    log_chances, chances = _choices(*primals)

    def step(below: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
        chance, move = stage
        change = (1 - chance) * (move - below)
        return move - change, change

    changes = lax.scan(step, jnp.zeros_like(chances[0]), (chances, *tangents), reverse=True)[1]
    return (log_chances, chances), (changes, chances * changes)


def _surplus(wins: Array, stakes: Array, chances: Array) -> Array:
    """Each slot's wins less those it expects, over the stages that it takes part in."""

    def step(unclaimed: Array, stage: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        won, stake, chance = stage
        at_stake = unclaimed + stake
        return at_stake * (1 - chance), won - at_stake * chance

    return lax.scan(step, jnp.zeros_like(wins[0]), (wins, stakes, chances))[1]


def _tied_totals(logs: Array, tile: Tile, ties: str) -> Array:
    """Log-denominators under ties, from those of the same ranking read in its listed order."""
    assert tile.groups is not None
    start, stop = tile.groups
    logs = jnp.concatenate([logs, jnp.full_like(logs[:1], ABSENT)])
    whole = jnp.take_along_axis(logs, start, 0, mode="promise_in_bounds")
    if ties != "efron":
        return whole
    below = jnp.take_along_axis(logs, stop, 0, mode="promise_in_bounds")
    gone = (tile.places - start).astype(logs.dtype) / (stop - start).astype(logs.dtype)
    return whole + jnp.log(1 - gone + gone * jnp.exp(below - whole))
