"""Truths with sets of effects, drift, ties or teams, whose results are redrawn on the host."""

from typing import cast

import numpy as np

from plusdc_jax.core import Params
from plusdc_jax.core.parts.ties.davidson import Davidson
from plusdc_jax.core.parts.ties.rules import Rule
from plusdc_jax.data.buckets import rounded
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.levels import Levels, set_term
from plusdc_jax.data.paths import Paths
from plusdc_jax.data.sharpness import SharpnessTerms
from plusdc_jax.errors import InputError
from plusdc_jax.prediction.outcomes import OutcomeModel
from plusdc_jax.studies.drawing.cells import Cell
from plusdc_jax.studies.drawing.fresh import true_effects
from plusdc_jax.studies.spec.truth import Truth
from plusdc_jax.tables.dates import Times


def number_in(value: float | str, cell: Cell) -> float:
    return float(np.asarray(cell.values.knobs[value] if isinstance(value, str) else value))


def with_parts(
    truth: Truth, cell: Cell, replicate: int, params: Params, data: Comparisons
) -> tuple[Params, Comparisons]:
    """The same line-ups and covariates. The true u becomes each item's latest, centred."""
    # NumPy promises the streams of RandomState alone to stay the same.
    bits = np.random.MT19937([*cell.values.seeds.tolist(), replicate])
    rng, slots = cast(np.random.Generator, np.random.RandomState(bits)), len(data.items)
    data = data.reordered(np.lexsort((rng.random(slots), data.owner)))
    if truth.team_size > 1:
        if data.sizes.min() <= truth.team_size:
            raise InputError(
                f"The design {cell.design!r} has an edge of {data.sizes.min()} items, which is no "
                f"two sides of team_size = {truth.team_size}. Make its edges larger."
            )
        data = data.replace(side=np.cumsum(data.place % truth.team_size == 0), ranked=data.sizes)

    u, x = np.asarray(params.u)[: cell.n], data.covariates
    if truth.score is None or not x.shape[1]:
        scores = x @ np.asarray(params.v)
    else:  # Rows are padded to a few lengths, since each length compiles.
        rows = np.resize(x, (rounded(len(x), 1), x.shape[1]))
        scores = true_effects(truth, cell.values.knobs, params.v, rows)[: len(x)].copy()
    if truth.times > 1:
        data = data.replace(times=Times(np.floor(truth.times * rng.random(len(data))), False))
        paths = Paths.of(data)
        spans = np.diff(paths.times, prepend=0) * (np.diff(paths.items, prepend=-1) == 0)
        walk = np.cumsum(
            number_in(truth.drift, cell) * np.sqrt(spans) * rng.normal(size=len(spans))
        )
        nodes = u[paths.items] + walk - walk[paths.first][paths.items]
        u, scores = nodes[paths.last], scores + nodes[paths.of_slot]
    else:
        scores += u[data.items]
    sets = {}
    for name, facts in truth.sets.items():
        count = int(number_in(facts["levels"], cell))
        codes = (count * rng.random(slots)).astype(np.intp)
        scores += number_in(facts["sd"], cell) * rng.normal(size=count)[codes]
        sets[name] = Levels(codes, tuple(map(str, range(count)))).compact()
    data = data.replace(
        sets=sets, terms=data.terms | {set_term(name): list[str]() for name in sets}
    )

    deltas = dict(sorted((int(size), number_in(each, cell)) for size, each in truth.delta.items()))
    ties = Davidson(tuple(deltas)) if deltas else Rule("efron")
    factors = [number_in(each, cell) for each in truth.sharpness]
    if truth.judges:
        count = int(number_in(truth.judges["levels"], cell))
        codes = (count * rng.random(len(data))).astype(np.intp)
        logs = number_in(truth.judges["sd"], cell) * rng.normal(size=count)
        scores *= np.exp(logs)[codes[data.owner]]
        judges = {"judge": Levels(codes, tuple(map(str, range(count)))).compact()}
        terms = SharpnessTerms(
            "(1|judge)", 1, None, {"judge": ["judge"]}, np.zeros((len(data), 0)), judges
        )
        data = data.replace(sharpness=terms)
    outcomes = OutcomeModel(ties, np.log([*deltas.values(), *factors]))
    data = outcomes.redrawn(rng, data, np.add.reduceat(scores, data.heads))
    return Params(u - u.mean(), params.v), data
