"""Designs: which items meet. A function `(key, n) -> items`, [N, M] padded with -1, is one too."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from plusdc_jax.aliases import Json
from plusdc_jax.errors import InputError, check_count
from plusdc_jax.studies.spec.hyperedges import Chances, Classes, Independent, by_chance
from plusdc_jax.studies.spec.lineups import LineUps, Listed
from plusdc_jax.studies.spec.quantities import Quantity, evaluate, whole

Plan = Classes | Listed | tuple[Independent, Chances] | Callable[[PRNGKeyArray], Array]
"""A design at one n: drawn a tile at a time, or all at once."""


@dataclasses.dataclass(frozen=True)
class NURHM:
    """The non-uniform random hypergraph. Give one of `edges`, `counts` and `probabilities`.

    A quantity may be a number, an expression such as "n * log(n)", or a table by n.

    Args:
        sizes: the sizes of edge. With [2] and `probabilities`, this is the Erdős–Rényi graph.
        edges: the number of edges, shared equally among the sizes. A set of items may recur.
        counts: the number of edges of each size.
        probabilities: for each size, the probability that any one set of items is an edge.
        activity: how often each item takes part: n weights, or an exponent a for the weights
            1, 2⁻ᵃ, 3⁻ᵃ and so on. Equal by default. Not with `probabilities`.
    """

    sizes: Sequence[int | str]
    edges: Quantity | None = None
    counts: Sequence[Quantity] | None = None
    probabilities: Sequence[Quantity] | None = None
    activity: float | str | Sequence[float] | None = None
    name: str = "nurhm"

    def plan(self, n: int) -> Plan:
        sizes = [_size("each of sizes", size, n) for size in _list("sizes", self.sizes)]
        if sum(each is not None for each in (self.edges, self.counts, self.probabilities)) != 1:
            raise InputError("give one of edges, counts and probabilities.")
        if self.probabilities is not None:
            if self.activity is not None:
                raise InputError("activity goes with edges or counts, not with probabilities.")
            chances = [
                evaluate("probabilities", p, n, 1)
                for p in _list("probabilities", self.probabilities, len(sizes))
            ]
            if not any(chances):
                raise InputError("probabilities are all zero.")
            return by_chance(n, sizes, chances)
        if self.counts is not None:
            counts = [whole("counts", each, n) for each in _list("counts", self.counts, len(sizes))]
        else:
            each, extra = divmod(whole("edges", self.edges, n), len(sizes))
            counts = [each + (at < extra) for at in range(len(sizes))]
        check_count(f"the number of edges at n = {n}", sum(counts))
        ranges = np.array([(size, size, 0, n, 0, 0) for size in sizes], np.int32).T
        activity = None if self.activity is None else self._activity(n, max(sizes))
        return Classes(
            ranges, np.cumsum(counts, dtype=float), np.True_, np.int32(sum(counts)), activity
        )

    def _activity(self, n: int, size: int) -> np.ndarray:
        if np.isscalar(self.activity):
            weights = np.arange(1, n + 1) ** -evaluate("activity", self.activity, n)  # type: ignore[arg-type]
        else:
            weights = np.array(
                [evaluate("activity", each, n) for each in _list("activity", self.activity, n)]
            )
        if np.sort(weights)[: n - size + 1].sum() <= 1e-3 * weights.sum():
            raise InputError(
                f"activity gives {size - 1} items over 99.9% of the weight, so edges of {size} "
                "hardly fill."
            )
        return np.append(np.cumsum(weights / weights.sum())[:-1], 1)


@dataclasses.dataclass(frozen=True)
class HSBM:
    """The hypergraph stochastic block model. An edge's kind is drawn, then an edge of that kind.

    Args:
        size: the items in an edge.
        edges: the number of edges.
        blocks: the blocks' relative sizes. The first block has the first items.
        within: for each block, the relative probability that an edge lies inside it.
        between: the relative probability that an edge has items of several blocks.
    """

    size: int | str
    edges: Quantity
    blocks: Sequence[Quantity]
    within: Sequence[Quantity]
    between: Quantity
    name: str = "hsbm"

    def plan(self, n: int) -> Plan:
        size, count = _size("size", self.size, n), whole("edges", self.edges, n)
        check_count(f"edges at n = {n}", count)
        shares = np.array([evaluate("blocks", each, n) for each in _list("blocks", self.blocks)])
        ends = np.floor(n * np.cumsum(shares) / (shares.sum() or 1) + 1e-9).astype(int).tolist()
        blocks = [(start, stop - start) for start, stop in itertools.pairwise([0, *ends])]
        weights = [
            evaluate("within", each, n) for each in _list("within", self.within, len(blocks))
        ]
        for number, ((_, length), weight) in enumerate(zip(blocks, weights, strict=True), 1):
            if length < (size if weight else 1):
                raise InputError(
                    f"block {number} has {length} items at n = {n}, too few for edges of {size}."
                )
        ranges = [(size, size, *block, 0, 0) for block in blocks]

        # A crossing edge is classed by the first block that it touches, and by its items there.
        crossing = [
            (size, taken, start, length, start + length, n - start - length)
            for start, length in blocks[:-1]
            for taken in range(1, size)
        ]
        ways = [math.comb(c[3], c[1]) * math.comb(c[5], size - c[1]) for c in crossing]
        between = evaluate("between", self.between, n)
        if (between and not crossing) or not between + sum(weights):
            raise InputError(
                "between needs two blocks or more, and within and between cannot all be zero."
            )
        bounds = np.cumsum([*weights, *(between * (each / sum(ways)) for each in ways)])
        return Classes(
            np.array(ranges + crossing, np.int32).T, bounds / bounds[-1], np.False_, np.int32(count)
        )


@dataclasses.dataclass(frozen=True)
class Hypergraph:
    """A fixed design: in every replicate the same items meet, with new covariates and results.

    Args:
        edges: lists of items, numbered from 0. They may be padded with -1.
        repeats: how many times each edge is played.
    """

    edges: Sequence[Sequence[int]]
    repeats: Quantity = 1
    name: str = "hypergraph"

    def plan(self, n: int) -> Plan:
        edges = [
            [item for item in _list("each edge", edge) if item != -1]
            for edge in _list("edges", self.edges)
        ]
        for number, edge in enumerate(edges):
            valid = all(isinstance(item, int | np.integer) and 0 <= item < n for item in edge)
            if not valid or len(set(edge)) < max(2, len(edge)):
                raise InputError(
                    f"edge {number} is {edge}. It needs two or more different items from 0 to "
                    f"{n - 1}."
                )
        size, repeats = max(map(len, edges)), whole("repeats", self.repeats, n)
        check_count("repeats", repeats)
        items = np.array([edge + [-1] * (size - len(edge)) for edge in edges], np.int32)
        return lambda key: jnp.tile(items, (repeats, 1))


Design = NURHM | HSBM | Hypergraph | LineUps | Callable[[PRNGKeyArray, int], ArrayLike]
KINDS: dict[str, type[NURHM | HSBM | Hypergraph | LineUps]] = {
    "nurhm": NURHM,
    "hsbm": HSBM,
    "hypergraph": Hypergraph,
    "table": LineUps,
}


def plan(design: Design, n: int) -> Plan:
    if isinstance(design, NURHM | HSBM | Hypergraph | LineUps):
        return design.plan(n)
    if not callable(design):
        raise InputError(
            "a design is a NURHM, an HSBM, a Hypergraph, LineUps or a function (key, n) -> items."
        )
    return lambda key: jnp.asarray(design(key, n))


def name_of(design: Design) -> str:
    return getattr(design, "name", None) or getattr(design, "__name__", "custom")


def _list(name: str, values: object, length: int | None = None) -> list[Json]:
    values = np.asarray(values) if isinstance(values, jax.Array) else values
    if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
        raise InputError(f"{name} must be a list with something in it, not {values!r}.")
    if length is not None and len(values) != length:
        raise InputError(f"{name} must have {length} entries, not {len(values)}.")
    return list(values)


def _size(name: str, size: int | str, n: int) -> int:
    size = whole(name, size, n) if isinstance(size, str) else size
    check_count(name, size, 2)
    if size > n:
        raise InputError(f"an edge of {size} needs more items than n = {n}.")
    return size
