"""Scores, probabilities and random rankings for new comparisons."""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

from plusdc_jax import estimation
from plusdc_jax.aliases import Source
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import (
    InputError,
    check_choice,
    check_count,
    check_number,
    counted,
    listed,
    suggestion,
    warn,
)
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.operations import require
from plusdc_jax.prediction import chances
from plusdc_jax.readers.upcoming import read_upcoming
from plusdc_jax.tables.labels import tidy

_MAX_SAMPLED_ROWS = 10**8


def effects(fit: Estimate, x: np.ndarray) -> np.ndarray:
    """f(v, x) for each row of covariates."""
    if fit.options.score is None:
        return x @ fit.v
    return estimation.estimators.score_values(fit.options.score, fit.v, x)


def known_utilities(fit: Estimate, data: Comparisons) -> np.ndarray:
    """For each of the data's items, NaN where the fit has not seen it."""
    known = fit.data.positions
    return np.append(fit.u, np.nan)[[known.get(tidy(label), -1) for label in data.labels]]


def _scored(fit: Estimate, new_data: Source, unseen: str | float) -> tuple[Comparisons, np.ndarray]:
    if isinstance(unseen, str):
        check_choice("unseen", unseen, ("error", "average"))
    else:
        check_number("unseen", unseen, -np.inf)
    data = read_upcoming(new_data, fit.data)
    u = known_utilities(fit, data)
    if new := [data.labels[at] for at in np.unique(data.items[np.isnan(u)[data.items]])]:
        subject = f"The fit has not seen {counted(len(new), 'item')}: {listed(new)}."
        if unseen == "error":
            hint = suggestion(new[0], fit.data.labels)
            raise InputError(
                f"{subject} {hint + ' ' if hint.endswith('?') else ''}To predict all the same, "
                'pass unseen="average" or a utility (--unseen average).'
            )
        u[np.isnan(u)] = fallback = 0.0 if unseen == "average" else float(unseen)
        warn(f"{subject} Each gets the utility {fallback:g}.")
    return data, u[data.items] + effects(fit, data.covariates)


def _by_size(data: Comparisons) -> list[np.ndarray]:
    """For each size, the slots of its comparisons, as [comparisons, M]."""
    return [
        data.offsets[:-1][data.sizes == size, None] + np.arange(size)
        for size in np.unique(data.sizes)
    ]


def _input_order(data: Comparisons) -> np.ndarray:
    if data.rows is None:
        return np.arange(len(data.items))
    side, row = np.divmod(data.rows.index, len(data.rows.table))
    return np.lexsort((side, row))


def predict(fit: Estimate, new_data: Source, top: int | None, unseen: str | float) -> pd.DataFrame:
    measures: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "win_probability": chances.win_probabilities
    }
    if top is not None:
        check_count("top", top)
        measures[f"top_{top}_probability"] = functools.partial(chances.top_probabilities, k=top)
    measures["expected_place"] = chances.expected_places
    data, scores = _scored(fit, new_data, unseen)
    columns = {name: np.empty(len(scores)) for name in measures}
    for slots in _by_size(data):
        for name, measure in measures.items():
            columns[name][slots] = measure(scores[slots])
    return (
        data.slots_frame()
        .assign(score=scores, **columns)
        .iloc[_input_order(data)]
        .reset_index(drop=True)
    )


def sample(
    fit: Estimate, new_data: Source, draws: int, seed: int, unseen: str | float
) -> pd.DataFrame:
    require("sample", fit.situation)
    check_count("draws", draws)
    check_count("seed", seed, 0)
    data, scores = _scored(fit, new_data, unseen)
    if draws * len(scores) > _MAX_SAMPLED_ROWS:
        raise InputError(
            f"That is over {_MAX_SAMPLED_ROWS:,} rows. Take fewer draws, under several seeds."
        )
    performances = scores + np.random.default_rng(seed).gumbel(size=(draws, len(scores)))
    places = np.empty(performances.shape, int)
    for slots in _by_size(data):
        places[:, slots] = 1 + np.argsort(np.argsort(-performances[:, slots]))
    order = _input_order(data)
    table = data.slots_frame().iloc[np.tile(order, draws)].assign(place=places[:, order].ravel())
    table.insert(0, "draw", np.repeat(np.arange(draws), len(order)))
    return table.reset_index(drop=True)
