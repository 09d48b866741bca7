"""A `Model` as the device takes it, and many of them padded to one shape."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Sequence

import jax
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.objective import Objective
from plusdc_jax.core.solvers.implicit import Limits
from plusdc_jax.data.buckets import rounded
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.score_setup import trainer_of

_REPEATED = {"sides", "outcomes", "covariates"}
"""Their spare room repeats what is real, so that any score is finite there."""


def objective_of(model: Model, starts: np.ndarray | None = None) -> Objective:
    """`starts` are those of a score's flattened v."""
    options = model.options
    limits = Limits(np.float64(options.tol or 0), np.int32(options.iterations))
    starts = np.zeros((1, len(model.v_at))) if starts is None else starts
    trainer = trainer_of(options)
    held = model.held_out() if trainer else None
    composition = model.composition(compiled=True)
    return Objective(
        composition, model.positions, starts, limits, held, (*model.open_names,), trainer
    )


def padded_alike(trees: Sequence[PyTree], steps: int = 8) -> list[tuple[list[int], list[PyTree]]]:
    """Pytrees that hold objectives, in groups that can share a program: positions and members."""
    trees = jax.tree.map(_with_live, list(trees), is_leaf=lambda each: isinstance(each, Objective))
    groups, found = defaultdict(list), []
    for at, tree in enumerate(trees):
        leaves, structure = jax.tree.flatten(tree)
        inner = tuple(
            np.shape(leaf)[0] for leaf in leaves if np.ndim(leaf) == 2 and leaf.dtype == bool
        )
        groups[structure, inner, max(map(np.size, leaves)).bit_length() // 2].append((at, leaves))
    for (structure, *_), members in groups.items():
        places, rows = zip(*members, strict=True)
        paths = [path for path, _ in jax.tree.leaves_with_path(trees[places[0]])]
        columns = map(functools.partial(_padded, steps), paths, zip(*rows, strict=True))
        found.append(
            ([*places], [jax.tree.unflatten(structure, row) for row in zip(*columns, strict=True)])
        )
    return found


def _with_live(node: PyTree) -> PyTree:
    if not isinstance(node, Objective):
        return node
    return dataclasses.replace(node, model=node.model.replace(live=node.model.utilities >= 0))


def _padded(
    steps: int, path: jax.tree_util.KeyPath, leaves: Sequence[np.ndarray]
) -> Sequence[np.ndarray]:
    """Positions are filled with -1, and other numbers with zero."""
    names = {getattr(key, "name", None) for key in path}
    if (
        not np.ndim(leaves[0])
        or not names & {"model", "positions", "held", "items"}
        or "free" in names
    ):
        return leaves
    shape, axis = np.max([leaf.shape for leaf in leaves], 0), 0 if "covariates" in names else -1
    if "positions" not in names or "model" in names or "u" not in names:
        shape[axis] = rounded(shape[axis], steps)
    repeats, found = names & _REPEATED and not names >= {"outcomes", "members"}, []
    for leaf in leaves:
        found.append(
            np.full(
                shape,
                -1 if leaf.dtype.kind == "i" else 0,
                np.int32 if leaf.dtype.kind == "i" else leaf.dtype,
            )
        )
        if repeats:
            found[-1][:] = leaf[:1] if axis == 0 else leaf[..., :1]
        found[-1][tuple(map(slice, leaf.shape))] = leaf
    return found
