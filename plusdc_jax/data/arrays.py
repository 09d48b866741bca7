"""Comparisons from arrays and lists in memory."""

from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from plusdc_jax.aliases import Label, Ordering
from plusdc_jax.data.cleaning import assemble, check_rankings, without_uninformative
from plusdc_jax.data.slots import Data, repeated
from plusdc_jax.errors import InputError, check_count
from plusdc_jax.tables.labels import natural_key, tidy

_LARGE = 2**21
"""The slots from which positions are kept in four bytes."""


def from_padded(
    cls: type[Data],
    items: ArrayLike,
    covariates: ArrayLike | None,
    n_items: int | None,
    weights: ArrayLike | None,
    ranked: ArrayLike | None,
    names: Sequence[str] | None,
    weight_kind: str | None,
) -> Data:
    items = _array("items", items)
    if items.ndim != 2 or not items.size or items.dtype.kind not in "iu":
        raise InputError(
            f"items must be integers of shape [N, M], not {items.dtype}{list(items.shape)}."
        )
    n_items = max(1, int(items.max()) + 1) if n_items is None else n_items
    check_count("n_items", n_items)
    if n_items > max(10**6, 10 * items.size):
        raise InputError(
            f"Items are numbered up to {n_items - 1:,}. Number them from 0, or use from_orderings "
            "for labels."
        )
    real = items >= 0
    if items.min() < -1 or items.max() >= n_items or (real[:, 1:] > real[:, :-1]).any():
        faulty = ((items < -1) | (items >= n_items)).any(1) | (real[:, 1:] > real[:, :-1]).any(1)
        row = np.argmax(faulty)
        raise InputError(
            f"Row {row} of items is {items[row].tolist()}. Items run from 0 to {n_items - 1}, "
            "and -1 pads only the end of a row."
        )
    x = (
        np.zeros((*items.shape, 0))
        if covariates is None
        else _array("covariates", covariates, float)
    )
    if x.ndim != 3 or x.shape[:2] != items.shape:
        raise InputError(
            f"covariates must have shape [{len(items)}, {items.shape[1]}, d], not {list(x.shape)}."
        )
    names = [f"x{k + 1}" for k in range(x.shape[2])] if names is None else list(map(str, names))
    if len(set(names)) != len(names) or len(names) != x.shape[2]:
        raise InputError(f"names must be {x.shape[2]} different names, not {names}.")

    flat = x.reshape(items.size, x.shape[2])
    (count, size), full = items.shape, real.all()
    sizes = repeated(size, count) if full else real.sum(1)
    if ranked is not None:
        ranked = _per_comparison("ranked", ranked, count)
        if (ranked % 1).any():
            raise InputError(
                "ranked must hold whole numbers: how many items of each row are ranked."
            )
    whole = np.int32 if _LARGE <= items.size < 2**30 else np.int64
    offsets = np.zeros(count + 1, whole)
    np.cumsum(sizes, out=offsets[1:])
    data = cls(
        labels=tuple(range(n_items)),
        ids=np.arange(count, dtype=whole),
        offsets=offsets,
        items=items.astype(np.int32, order="C").ravel() if full else items[real].astype(np.int32),
        covariates=flat.copy() if full else flat.compress(real.ravel(), 0),
        weights=_per_comparison("weights", 1 if weights is None else weights, count),
        ranked=sizes if ranked is None else np.minimum(ranked, sizes).astype(int),
        tied=np.zeros(sizes.sum(), bool),
        ties="efron",
        terms={name: [name] for name in names},
        weight_kind=weight_kind,
    )
    if not np.isfinite(data.covariates).all():
        row, place, k = np.argwhere(~np.isfinite(x) & real[:, :, None])[0]
        raise InputError(
            f"covariates[{row}, {place}, {k}] is {x[row, place, k]}. Fill it in, or drop that row."
        )
    check_rankings(data)
    return without_uninformative(data, compact=False)


def from_orderings(
    cls: type[Data],
    orderings: Iterable[Ordering],
    weights: ArrayLike | None,
    ties: str | None,
    weight_kind: str | None,
) -> Data:
    data, count = lineups(cls, orderings, ties)
    weights = _per_comparison("weights", 1 if weights is None else weights, count)
    return without_uninformative(data.replace(weights=weights[data.ids], weight_kind=weight_kind))


def lineups(
    cls: type[Data],
    orderings: Iterable[Ordering],
    ties: str | None = None,
    is_side: Callable[[object], bool] = lambda _: False,
) -> tuple[Data, int]:
    """The lists as they stand, with nothing dropped but empty ones; and how many there were."""
    known: dict[str, tuple[int, Label]] = {}
    slots, count = [], 0
    joins: list[bool] = []
    for count, ordering in enumerate(orderings, 1):
        if isinstance(ordering, str | set | frozenset) or not isinstance(ordering, Iterable):
            raise InputError(
                f"Ordering {count - 1} is {ordering!r}. It must be a list of labels, best first."
            )
        for place, entry in enumerate(
            ordering.tolist() if hasattr(ordering, "tolist") else ordering
        ):
            tied = sorted(entry, key=natural_key) if isinstance(entry, set | frozenset) else [entry]
            if together := is_side(entry):
                tied = tied if isinstance(entry, set | frozenset) else list(cast(Sequence, entry))
                if not tied:
                    raise InputError(f"Ordering {count - 1} has an empty side. Name its members.")
            joins += [together and at > 0 for at in range(len(tied))]
            for label in tied:
                if isinstance(label, list | set | np.ndarray) or label is None or label != label:
                    raise InputError(
                        f"Ordering {count - 1} holds {label!r}, which is no label. Tied labels go "
                        "in a set."
                    )
                label = label.item() if isinstance(label, np.generic) else label
                slots.append(
                    (count - 1, known.setdefault(tidy(label), (len(known), label))[0], place)
                )
    if not slots:
        raise InputError("There are no orderings. Pass a list of lists of labels.")
    owner, items, places = np.array(slots).T
    labels = [label for _, label in known.values()]
    data, _ = assemble(cls, owner, items, places.astype(float), np.arange(count), labels, ties)
    if any(joins):
        data = data.replace(side=np.cumsum(~np.array(joins)), tied=np.zeros(len(joins), bool))
    check_rankings(data)
    return data, count


def _array(name: str, values: ArrayLike, dtype: type | None = None) -> np.ndarray:
    try:
        return np.asarray(values, dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None


def _per_comparison(name: str, values: ArrayLike, count: int) -> np.ndarray:
    array = _array(name, values, float)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} must have one value for each of {count:,} comparisons, not shape "
            f"{list(array.shape)}."
        )
    array = array.copy() if array.ndim else repeated(array.item(), count)
    for row in np.flatnonzero(~np.isfinite(array) | (array < 0))[:1]:
        raise InputError(f"{name}[{row}] is {array[row]:g}, and must be finite and not negative.")
    return array
