"""Repeated matches, added up."""

import numpy as np

from plusdc_jax.data.slots import Data

_WORTHWHILE = 1024


def added_up(data: Data) -> Data:
    """Many plain matches among few items as each result once, with its total weight.

    The likelihood is the same. Other data come back as they are.
    """
    n = data.n_items
    plain = not data.terms and data.side is None and data.times is None and not data.sharpness
    many = plain and len(data) > max(_WORTHWHILE, n * n)
    if not many or (data.sizes != 2).any() or not data.ranked.all() or not data.weights.any():
        return data
    keys = (data.items[::2] * np.int64(n) + data.items[1::2]) * 2 + data.tied[1::2]
    totals = np.bincount(keys, data.weights)
    keys = np.flatnonzero(totals)
    first, second, drawn = np.unravel_index(keys, (n, n, 2))
    return type(data)(
        labels=data.labels,
        ids=keys,
        offsets=2 * np.arange(len(keys) + 1),
        items=np.stack([first, second], 1, dtype=np.int32).ravel(),
        covariates=np.zeros((2 * len(keys), 0)),
        weights=totals[keys],
        ranked=np.full(len(keys), 2),
        tied=np.stack([0 * drawn, drawn], 1).ravel() > 0,
        ties=data.ties,
        terms={},
    )
