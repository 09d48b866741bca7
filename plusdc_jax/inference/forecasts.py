"""Chances and random rankings for new comparisons, at the estimates or over their errors."""

import numpy as np
import pandas as pd
import scipy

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
from plusdc_jax.inference.uncertainty import Uncertainty, roots
from plusdc_jax.prediction.design import Design
from plusdc_jax.prediction.linear import Linear
from plusdc_jax.prediction.outcomes import OutcomeModel
from plusdc_jax.readers.upcoming import read_upcoming

_MAX_SAMPLED_ROWS = 10**8
_CELLS = 2**21
_POINTS = 512
"""Of a Sobol sequence; their mirror images double them."""


def predict(
    errors: Uncertainty, new_data: Source, top: int | None, unseen: str | float, uncertain: bool
) -> pd.DataFrame:
    if top is not None:
        check_count("top", top)
    data, design = _design(errors.estimate, new_data, unseen)
    outcomes, scores = OutcomeModel.of(errors.estimate), design.scores
    columns = {"score": scores}
    for sides in data.sides_by_size():
        if uncertain:
            found = _averaged(errors, design, sides, top)
        else:
            found = outcomes.measures(design.sharpened[sides], top)
        for name, values in found.items():
            columns.setdefault(name, np.empty(len(scores)))[sides] = values
    members = data.side_of_slot
    table = data.slots_frame().assign(**{name: each[members] for name, each in columns.items()})
    return table.iloc[_input_order(data)].reset_index(drop=True)


def sample(
    errors: Uncertainty,
    new_data: Source,
    draws: int,
    seed: int,
    unseen: str | float,
    uncertain: bool,
) -> pd.DataFrame:
    fit = errors.estimate
    require("sample", fit.situation)
    check_count("draws", draws)
    check_count("seed", seed, 0)
    data, design = _design(fit, new_data, unseen)
    if draws * len(data.items) > _MAX_SAMPLED_ROWS:
        raise InputError(
            f"That is over {_MAX_SAMPLED_ROWS:,} rows. Take fewer draws, under several seeds."
        )
    rng, outcomes, count = np.random.default_rng(seed), OutcomeModel.of(fit), len(design.scores)
    scores = np.broadcast_to(design.sharpened, (draws, count))
    if uncertain:
        noise = errors.draw(_with_outcomes(errors, design), rng, draws)
        own, logs, rest = np.split(noise, [count, noise.shape[1] - len(outcomes.parameters)], 1)
        scores = (design.scores + own) * design.factors * (np.exp(logs) if logs.size else 1)
        outcomes = outcomes.given((outcomes.parameters + rest).T)
    places, order = outcomes.places(rng, data, scores), _input_order(data)
    table = data.slots_frame().iloc[np.tile(order, draws)]
    table = table.assign(place=places[:, data.side_of_slot[order]].ravel())
    table.insert(0, "draw", np.repeat(np.arange(draws), len(order)))
    return table.reset_index(drop=True)


def _with_outcomes(errors: Uncertainty, design: Design) -> Linear:
    """The sides' scores, any log factors of theirs, and the outcome model's parameters."""
    if errors.refusal:
        raise InputError(errors.refusal)
    return design.with_log_factors().above(Linear.of(errors.model.outcome_at))


def _averaged(
    errors: Uncertainty, design: Design, sides: np.ndarray, top: int | None
) -> dict[str, np.ndarray]:
    """Over the errors of each side's lead on the first, and of all else that chances take."""
    outcomes, (count, size) = OutcomeModel.of(errors.estimate), sides.shape
    functions, shared = _with_outcomes(errors, design), len(outcomes.parameters)
    logs = len(design.scores) + sides[:, : int(design.log_factors is not None)]
    own = np.c_[sides, logs, np.tile(len(functions) - shared + np.arange(shared), (count, 1))]
    ties, factors = shared + logs.shape[1], np.broadcast_to(design.factors, design.scores.shape)
    # Each comparison's scores are centred, since no chance sees what they have in common.
    centring = np.eye(size + ties) - np.pad(np.full((size, size), 1 / size), (0, ties))
    joint = errors.within(functions, own)
    if np.isnan(joint).any():
        raise InputError("The standard errors are not finite. Leave out uncertain (--uncertain).")
    values, axes = np.linalg.eigh(centring @ joint @ centring)
    spread = roots(values, np.trace(joint, 0, 1, 2)[:, None])
    # The best points go to the directions that matter most, and the last direction is empty.
    axes = axes * np.sign(np.cos(np.arange(size + ties)) @ axes)[:, None]
    spread = (axes * spread[:, None])[:, :, :0:-1]
    points = scipy.stats.qmc.Sobol(size + ties - 1, seed=0).random(_POINTS)
    normal = scipy.special.ndtri(points.clip(1e-12, 1 - 1e-12))
    normal = np.r_[normal, -normal] / np.sqrt(np.square(normal).mean(0))
    parts, step = [], max(1, _CELLS // (2 * _POINTS * size))
    for part in (slice(at, at + step) for at in range(0, count, step)):
        noise = (spread[part] @ normal.T).transpose(2, 0, 1)
        of_scores, of_logs, rest = np.split(noise, [size, size + logs.shape[1]], 2)
        drawn = (design.scores[sides[part]] + of_scores) * factors[sides[part]]
        drawn = (drawn * np.exp(of_logs.sum(2, keepdims=True))).reshape(-1, size)
        deltas = (outcomes.parameters + rest).reshape(len(drawn), shared).T
        found = outcomes.given(deltas).measures(drawn, top)
        parts.append({k: each.reshape(2 * _POINTS, -1, size).mean(0) for k, each in found.items()})
    return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}


def _design(fit: Estimate, new_data: Source, unseen: str | float) -> tuple[Comparisons, Design]:
    if isinstance(unseen, str):
        check_choice("unseen", unseen, ("error", "average"))
    else:
        check_number("unseen", unseen, -np.inf)
    data = read_upcoming(new_data, fit.data)
    design = Design.of(fit, data, None if isinstance(unseen, str) else float(unseen))
    new = [data.labels[at] for at in np.unique(data.items[design.items < 0])]
    if new and fit.options.utilities != "none":
        subject = f"The fit has not seen {counted(len(new), 'item')}: {listed(new)}."
        if unseen == "error" and fit.options.utilities == "fixed":
            hint = suggestion(new[0], fit.data.labels)
            raise InputError(
                f"{subject} {hint + ' ' if hint.endswith('?') else ''}To predict all the same, "
                'pass unseen="average" or a utility (--unseen average).'
            )
        warn(f"{subject} Each gets the utility {design.newcomer:g}.")
    for name, levels in data.sets.items():
        known = set(fit.data.sets[name].labels)
        if labels := [label for label in levels.compact().labels if label not in known]:
            warn(f"The fit has not seen these levels of {name!r}: {listed(labels)}. They add 0.")
    if data.has_level and fit.model.centred:
        raise InputError(
            "These sides differ in size and the fitted ones never did, so the fit does not know "
            "what one more member is worth. Predict sides of equal size."
        )
    return data, design


def _input_order(data: Comparisons) -> np.ndarray:
    if data.rows is None:
        return np.arange(len(data.items))
    side, row = np.divmod(data.rows.index, len(data.rows.table))
    return np.lexsort((side, row))
