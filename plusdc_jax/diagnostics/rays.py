"""Directions of endless ascent under any design, by a linear programme that grows as it goes."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy

from plusdc_jax.core.params import Params
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.ties import tie_sizes
from plusdc_jax.diagnostics.existence import firth_remedy
from plusdc_jax.diagnostics.report import Problem
from plusdc_jax.errors import listed

Sparse: TypeAlias = "scipy.sparse.csr_array"
_SLACK = 1e-6


def design_of(data: Comparisons, n: int, d: int) -> tuple[Sparse, np.ndarray]:
    """[sides, n + d], where n or d is zero for what is held; and each covariate's unit."""
    sides = data.sides
    x = (sides.covariates - sides.covariates[sides.offsets[sides.owner]])[:, :d]
    units = np.abs(x).max(0) + ~x.any(0)
    starts = np.append(data.heads, len(data.items))
    members = scipy.sparse.csr_array(
        (np.ones(len(data.items)), data.items, starts), (len(x), data.n_items)
    )
    return scipy.sparse.hstack([members[:, :n], x / units], format="csr"), units


def as_params(data: Comparisons, direction: np.ndarray, n: int, units: np.ndarray) -> Params:
    u, v = np.zeros(data.n_items), np.zeros(data.covariates.shape[1])
    u[:n], v[: len(units)] = direction[:n], direction[n : n + len(units)] / units
    return Params(u, v)


def find_ray(tightest: Callable[[np.ndarray], Sparse], normal: np.ndarray) -> np.ndarray | None:
    """The shortest x with `normal @ x = 1` that meets every constraint `row @ x ≥ 0`, if any.

    `tightest` gives the rows that a candidate is most likely to break. Usually a few of them
    already contradict each other.
    """
    size, x = len(normal), normal / (normal @ normal)
    known = scipy.sparse.csr_array((0, size))
    while True:
        rows = tightest(x)
        gaps = rows @ x / np.abs(x).max()
        broken = np.flatnonzero(gaps < -_SLACK)
        if not len(broken) and known.shape[0]:
            return x
        picked = broken if len(broken) else np.arange(len(gaps))
        known = scipy.sparse.vstack([known, rows[picked[:: 1 + len(picked) // (200 + 8 * size)]]])
        result = scipy.optimize.linprog(
            np.ones(2 * size),
            A_ub=scipy.sparse.hstack([-known, known]),
            b_ub=np.zeros(known.shape[0]),
            A_eq=np.r_[normal, -normal][None],
            b_eq=[np.abs(normal).sum()],
        )
        if result.status == 2:
            return None
        if result.status != 0:
            raise RuntimeError(f"The test for a maximum did not finish: {result.message}")
        x = result.x[:size] - result.x[size:]


def runaway_ties(data: Comparisons, held: bool, d: int) -> list[Problem]:
    """Under Davidson's model, whether some δ can grow for ever, with u and v to make up for it."""
    sizes, sides, n = tie_sizes(data), data.sides, 0 if held else data.n_items
    if not sizes:
        return []
    design, units = design_of(data, n, d)
    start, stop = sides.tied_spans()
    ends = sides.offsets[1:][sides.owner]
    is_stage = ~sides.tied & (sides.place < sides.ranked[sides.owner]) & (ends - start > 1)
    heads = np.flatnonzero(is_stage & (sides.weights[sides.owner] > 0))
    left, chosen = (ends - start)[heads], (stop - start)[heads]
    stage = np.repeat(np.arange(len(heads)), left)
    rank = np.arange(len(stage)) - np.repeat(np.cumsum(left) - left, left)
    slots = heads[stage] + rank

    def weight_of(members: np.ndarray, count: np.ndarray) -> Sparse:
        """The log weight of each stage's first `count` members, as a row."""
        used = rank < count[stage]
        entries = 1 / count[stage[used]], (stage[used], members[used])
        means = scipy.sparse.csr_array(entries, (len(heads), len(start))) @ design
        return scipy.sparse.hstack([means, 1.0 * (count[:, None] == sizes)], format="csr")

    def tightest(x: np.ndarray) -> Sparse:
        best = slots[np.lexsort((-(design @ x[: n + d])[slots], stage))]
        rivals = ((seen - weight_of(best, 0 * left + k))[left >= k] for k in (1, *sizes))
        return scipy.sparse.vstack([*rivals], format="csr")

    seen = weight_of(slots, chosen)
    ray = find_ray(tightest, np.r_[np.zeros(n + d), np.ones(len(sizes))])
    if ray is None:
        return []
    growing = [size for size, rate in zip(sizes, ray[n + d :], strict=True) if rate > _SLACK]
    spread = np.abs(ray[: n + d]).max(initial=0) > _SLACK
    cause = "the scores spread out with it" if spread else "such a tie occurs wherever it can"
    prior = 'give the utilities a prior (utilities="random", --utilities random), '
    remedies = prior * bool(spread and n) + firth_remedy(data, held)
    message = (
        f"The weight δ of a tie of {listed(growing)} would be infinite: no result contradicts "
        f"that, since {cause}. You can {remedies}{'or ' * bool(remedies)}use a rule for ties in "
        "place of Davidson's model."
    )
    return [Problem("ties", message, as_params(data, ray, n, units))]
