"""Tied places: how common they are, and those that only close a ranking."""

import numpy as np

from plusdc_jax.core.parts.ties import MODELS
from plusdc_jax.data.slots import Data, Slots
from plusdc_jax.errors import counted, listed

FEW = 0.02
"""Ties are few if they take the place of at most this share of the choices."""
_OFTEN_CLOSING = 0.05


def tied_share(data: Slots) -> float:
    """The weighted share of the choices that ended in a tie."""
    data = data.sides
    if not data.tied.any():
        return 0.0
    choices = data.weights @ np.minimum(data.ranked, data.sizes - 1)
    return float(data.weights[data.owner[data.tied]].sum() / (choices or 1))


def tie_sizes(data: Slots) -> tuple[int, ...]:
    """The sizes of the tied groups that occur."""
    data = data.sides
    starts = np.flatnonzero(~data.tied)
    sizes = np.diff(starts, append=len(data.tied))[data.weights[data.owner[starts]] > 0]
    return tuple((np.flatnonzero(np.bincount(sizes)[2:]) + 2).tolist())


def closing_ties(data: Slots) -> np.ndarray:
    """Which comparisons end in a tied group with nothing below it. A drawn pair is none."""
    data = data.sides
    return data.tied[data.offsets[1:] - 1] & (data.sizes > 2)


def unrank_closing_ties(data: Data) -> Data:
    """A group that is tied last is known to be below the others, and no more than that."""
    closing = closing_ties(data)
    if not closing.any():
        return data
    starts = np.maximum.accumulate(np.where(data.tied, 0, np.arange(len(data.items))))
    ranked = np.where(closing, starts[data.offsets[1:] - 1] - data.offsets[:-1], data.ranked)
    return data.replace(ranked=ranked, tied=data.tied & (data.place < ranked[data.owner]))


def settle_closing_ties(data: Data) -> Data:
    """Unrank them unless a rule for ties was named, and say what they were taken for."""
    closing = closing_ties(data)
    if not closing.any():
        return data
    where = f"{counted(closing.sum(), 'comparison')} ({listed(data.ids[closing], 5)})"
    if not data.ties_named:
        return unrank_closing_ties(data).noting(
            f"The items tied last in {where} count as unranked: below the others, in no known "
            'order. To take such ties as evidence of equal strength, name ties="efron" (--ties).'
        )
    if data.ties in MODELS or data.weights[closing].sum() <= _OFTEN_CLOSING * data.weights.sum():
        return data
    return data.noting(
        f"A tie closes {where}, and the rule {data.ties!r} takes that as evidence of equal "
        "strength, which draws the utilities together. If those items are only unranked, name no "
        "rule for ties."
    )
