"""Replicates of a truth with parts, whose results the host draws, on their way to the device."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from plusdc_jax.core import Params
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.estimation.objectives import objective_of, padded_alike
from plusdc_jax.estimation.score_setup import prepared
from plusdc_jax.studies.drawing.cells import Cell
from plusdc_jax.studies.running import program
from plusdc_jax.studies.running.groups import Group
from plusdc_jax.studies.spec.methods import Setting
from plusdc_jax.studies.summary.measures import Outcome

_AT_ONCE = 8
"""Replicates in one call on a CPU."""


def fit_supplied(
    compiled: program.Program,
    group: Group,
    setting: Setting,
    cell: Cell,
    replicates: Sequence[tuple[Params, Comparisons | None]],
    width: int,
) -> list[Outcome]:
    """The outcomes of a group's one method, for each truth and the data that the method sees."""
    choices = jax.tree.map(lambda leaf: leaf[0], group.choices)
    options, members = setting.options, []
    if options.score is not None:
        score = dataclasses.replace(options.score, function=choices.solver.score)
        options = dataclasses.replace(options, score=score)
    first = jax.tree.map(lambda leaf: leaf[0], choices.solver.starts) if options.score else None
    wants_edges = compiled.statistics or group.recipe.function
    for truth, data in replicates:
        if data is None:  # No comparison was drawn. One of weight zero leads to that status.
            data = Comparisons.from_padded(
                [[0, 1]], np.zeros((1, 2, len(setting.kept))), n_items=cell.n, weights=0
            )
        model = prepared(data, options, first)[0]
        starts = (
            None if model.score is None else jax.vmap(model.score.flatten)(choices.solver.starts)
        )
        objective = objective_of(model, starts)
        items = data.items if wants_edges and data.side is None else None
        members.append(program.Supplied(truth, objective, items))
    found: dict[int, Outcome] = {}
    room = max(1, _AT_ONCE // width)
    for places, alike in padded_alike(members):
        for start in range(0, len(alike), room * width):
            count = min(room * width, len(alike) - start)
            part = [alike[start + min(at, count - 1)] for at in range(room * width)]
            stack = jax.tree.map(lambda *a: np.reshape(a, (room, width, *np.shape(a[0]))), *part)
            batches = np.int32(-(-count // width))
            results = jax.device_get(
                program.run_supplied(compiled, choices, cell.values.knobs, stack, batches)
            )
            for at in range(count):
                found[places[start + at]] = jax.tree.map(
                    lambda a, at=at: a[divmod(at, width)], results
                )
    return [found[at] for at in range(len(members))]
