"""Scores, probabilities and random rankings for new comparisons."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Source
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.direct.ties.davidson import Davidson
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
from plusdc_jax.prediction.scores import by_size, side_of_slot, side_scores
from plusdc_jax.readers.upcoming import read_upcoming

_MAX_SAMPLED_ROWS = 10**8
_CELLS = 2**21

Noise = Callable[[Comparisons, np.ndarray], np.ndarray]
"""For some sides, [comparisons, M], equally likely errors of their scores, [draws, ...]."""


def _scored(fit: Estimate, new_data: Source, unseen: str | float) -> tuple[Comparisons, np.ndarray]:
    if isinstance(unseen, str):
        check_choice("unseen", unseen, ("error", "average"))
    else:
        check_number("unseen", unseen, -np.inf)
    data = read_upcoming(new_data, fit.data)
    average = float(fit.u.mean()) if fit.data.has_level and fit.options.utilities == "fixed" else 0
    fallback = average if isinstance(unseen, str) else float(unseen)
    known = fit.data.find(data.labels) >= 0
    new = [data.labels[at] for at in np.unique(data.items[~known[data.items]])]
    if new and fit.options.utilities != "none":
        subject = f"The fit has not seen {counted(len(new), 'item')}: {listed(new)}."
        if unseen == "error" and fit.options.utilities == "fixed":
            hint = suggestion(new[0], fit.data.labels)
            raise InputError(
                f"{subject} {hint + ' ' if hint.endswith('?') else ''}To predict all the same, "
                'pass unseen="average" or a utility (--unseen average).'
            )
        warn(f"{subject} Each gets the utility {fallback:g}.")
    for name, levels in data.sets.items():
        labels = levels.compact().labels
        if levels_new := np.array(labels, object)[np.isnan(fit.effects_of(name, labels))].tolist():
            warn(
                f"The fit has not seen these levels of {name!r}: {listed(levels_new)}. They add 0."
            )
    if data.has_level and fit.model.centred:
        raise InputError(
            "These sides differ in size and the fitted ones never did, so the fit does not know "
            "what one more member is worth. Predict sides of equal size."
        )
    return data, side_scores(fit, data, fallback)


def _input_order(data: Comparisons) -> np.ndarray:
    if data.rows is None:
        return np.arange(len(data.items))
    side, row = np.divmod(data.rows.index, len(data.rows.table))
    return np.lexsort((side, row))


def _measures(fit: Estimate, scores: np.ndarray, top: int | None) -> dict[str, np.ndarray]:
    """For rankings of one size, [comparisons, M]."""
    ties = fit.model.ties
    if not isinstance(ties, Davidson):
        found = {"win_probability": chances.win_probabilities(scores)}
        if fit.data.ties == "davidson":
            found |= {
                "draw_probability": 0 * scores,
                "loss_probability": 1 - found["win_probability"],
            }
        if top is not None:
            found[f"top_{top}_probability"] = chances.top_probabilities(scores, top)
        return found | {"expected_place": chances.expected_places(scores)}
    if top not in (None, 1):
        raise InputError(
            "Under Davidson's model only the first place has exact chances. Leave out top=, and "
            "count places in sample (--samples)."
        )
    win, draw = (each.T for each in ties.first_places(scores.T, fit.tie_parameters))
    found = {"win_probability": win, "draw_probability": draw}
    found["loss_probability"] = (1 - win - draw).clip(0)
    if top:
        found["top_1_probability"] = win + draw
    return found | {"expected_place": 2 - win - draw / 2 if scores.shape[1] == 2 else np.nan * win}


def predict(
    fit: Estimate,
    new_data: Source,
    top: int | None,
    unseen: str | float,
    noise: Noise | None,
) -> pd.DataFrame:
    if top is not None:
        check_count("top", top)
    data, scores = _scored(fit, new_data, unseen)
    columns = {"score": scores}
    for group in by_size(data):
        step = len(group) if noise is None else max(1, _CELLS // (1024 * group.shape[1]))
        for sides in np.split(group, range(step, len(group), step)):
            drawn = scores[sides] + (0 if noise is None else noise(data, sides))
            for name, values in _measures(fit, drawn.reshape(-1, sides.shape[1]), top).items():
                column = columns.setdefault(name, np.empty(len(scores)))
                column[sides] = values.reshape(-1, *sides.shape).mean(0)
    members = side_of_slot(data)
    table = data.slots_frame().assign(**{name: each[members] for name, each in columns.items()})
    return table.iloc[_input_order(data)].reset_index(drop=True)


def sample(
    fit: Estimate, new_data: Source, draws: int, seed: int, unseen: str | float
) -> pd.DataFrame:
    require("sample", fit.situation)
    check_count("draws", draws)
    check_count("seed", seed, 0)
    data, scores = _scored(fit, new_data, unseen)
    if draws * len(data.items) > _MAX_SAMPLED_ROWS:
        raise InputError(
            f"That is over {_MAX_SAMPLED_ROWS:,} rows. Take fewer draws, under several seeds."
        )
    rng, ties, deltas = np.random.default_rng(seed), fit.model.ties, fit.tie_parameters
    performances = scores + rng.gumbel(size=(draws, len(scores)))
    places = np.empty(performances.shape, int)
    for sides in by_size(data):
        if not ties.sizes:
            places[:, sides] = 1 + np.argsort(np.argsort(-performances[:, sides]))
            continue
        repeated = np.tile(scores[sides].T, draws)
        rows, tied = ties.draw(rng, repeated, np.zeros(repeated.shape, bool), deltas)
        shared = np.maximum.accumulate(np.where(tied, 0, np.arange(1, len(rows) + 1)[:, None]))
        own = np.take_along_axis(shared, np.argsort(rows, 0), 0)
        places[:, sides] = own.T.reshape(draws, *sides.shape)
    order = _input_order(data)
    table = data.slots_frame().iloc[np.tile(order, draws)]
    table = table.assign(place=places[:, side_of_slot(data)[order]].ravel())
    table.insert(0, "draw", np.repeat(np.arange(draws), len(order)))
    return table.reset_index(drop=True)
