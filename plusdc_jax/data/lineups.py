"""Comparisons of like size side by side, as `core` takes them."""

import itertools

import numpy as np

from plusdc_jax.core.parts.effects import Lineup
from plusdc_jax.core.parts.ties.interface import Outcomes, TieModel
from plusdc_jax.data.buckets import bucket_sizes
from plusdc_jax.data.slots import Slots

_SLOTS = 2**15
"""In one lineup on the host, so that its work stays in the cache."""


def lineups_of(sides: Slots, ties: TieModel, compiled: bool = False) -> tuple[Lineup, ...]:
    """Each further lineup of a `compiled` program has to repay its time to compile."""
    sizes, found = sides.sizes, []
    if sizes.max() <= 2:
        classes = [(2, np.arange(len(sizes)))]
    else:
        bounds = [0, *bucket_sizes(sizes, *((150_000, 6) if compiled else (3000, 12)))]
        classes = [
            (high, np.flatnonzero((sizes > low) & (sizes <= high)))
            for low, high in itertools.pairwise(bounds)
        ]
    any_tied, room = sides.tied.any(), _SLOTS // (sides.sharpness.stages if sides.sharpness else 1)
    for size, chosen in classes:
        step, place = len(chosen) if compiled else max(16, room // size), np.arange(size)[:, None]
        for part in (chosen[start : start + step] for start in range(0, len(chosen), step)):
            real, slots = place < sizes[part], sides.offsets[part] + place
            slots = slots if size == 2 else np.where(real, slots, -1)
            tied = sides.tied[slots] & real if any_tied else None
            tied = tied if tied is not None and (compiled or tied.any()) else None
            outcomes = Outcomes.of(real, place < sides.ranked[part], tied)
            found.append(Lineup(part, slots, ties.listed(outcomes)))
    return tuple(found)
