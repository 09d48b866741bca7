"""Dropping the items and comparisons that stand in the way of an estimate."""

from collections import defaultdict

import numpy as np

from plusdc_jax.aliases import Label
from plusdc_jax.data.links import Links, components
from plusdc_jax.data.slots import Data
from plusdc_jax.data.ties import closing_ties, unrank_closing_ties
from plusdc_jax.errors import InputError, check_count, counted, listed

TEAMS = (
    "Pruning would take members out of their teams, and so change the results. Random utilities "
    'need none: use utilities="random" (--utilities random).'
)


def prune(data: Data, min_comparisons: int, min_size: int, connected: bool) -> Data:
    check_count("min_comparisons", min_comparisons)
    check_count("min_size", min_size, 2)
    if data.side is not None:
        raise InputError(TEAMS)
    data, gone = pruned(data, min_comparisons, min_size, connected)
    if not len(data):
        causes = "; ".join(
            f"{counted(len(names), noun)} {why}" for (noun, why), names in gone.items()
        )
        raise InputError(
            f"Pruning leaves nothing ({causes}). Lower the limits, or fit with a ridge."
        )
    for (noun, why), names in gone.items():
        data = data.noting(f"Pruned {counted(len(names), noun)} {why}: {listed(names)}.")
    return data


def pruned(
    data: Data, min_comparisons: int = 1, min_size: int = 2, connected: bool = True
) -> tuple[Data, dict[tuple[str, str], list[Label]]]:
    """What is left, and what went by its kind and cause."""
    gone: dict[tuple[str, str], list[Label]] = defaultdict(list)
    while len(data):
        if not data.ties_named and (closing := closing_ties(data)).any():
            gone["tie", "left last, whose items now count as unranked"].extend(data.ids[closing])
            data = unrank_closing_ties(data)
        short = (data.sizes < min_size) | (data.ranked < 1)
        if short.any():
            gone["comparison", f"with fewer than {min_size} items, or none ranked"].extend(
                data.ids[short]
            )
            data = data.keep(~short[data.owner])
            continue
        counts = np.bincount(data.items, data.weighting.multiplicities[data.owner], data.n_items)
        out, why = (
            (counts == 0) | (counts < min_comparisons) & (min_comparisons > 1),
            f"with fewer than {counted(min_comparisons, 'comparison')}",
        )
        if connected and not out.any():
            out = components(data, Links.of(data), "strong") > 0
            why = "outside the largest strongly connected part"
        if not out.any():
            break
        gone["item", why].extend(data.labels[at] for at in np.flatnonzero(out))
        before, data = data.ids, data.keep(~out[data.items]).compact()[0]
        if len(data) < len(before):
            kept = set(data.ids.tolist())
            gone["comparison", "among pruned items alone"].extend(
                e for e in before.tolist() if e not in kept
            )
    return data, gone
