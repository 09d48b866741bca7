"""A nonlinear score in a saved fit. Its function is named or handed back, and never stored."""

from pathlib import Path

import jax
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.built_in_scores import BUILT_IN, default_optimizer
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.score_setup import frozen, score_values, started
from plusdc_jax.estimation.scores import Score

_PROBE = 32
"""Slots on which a score's values are kept, to tell whether the same function is handed back."""


def describe(fit: Estimate, score: Score) -> tuple[list[np.ndarray], PyTree]:
    """The leaves of v, and the rest as JSON."""
    return jax.tree.leaves(fit.v), {
        "name": next((name for name, f in BUILT_IN.items() if f is score.function), None),
        "structure": _structure(fit.v),
        "trained": score.optimizer is not None,
        "held_out": score.held_out,
        "fixed": score.fixed,
        "probe": _probe(score, fit.v, fit.data).tolist(),
    }


def _probe(score: Score, v: PyTree, data: Comparisons) -> np.ndarray:
    return score_values(score, v, data.covariates[:: max(1, len(data.items) // _PROBE)])


def restore(
    saved: PyTree, leaves: list[np.ndarray], given: PyTree, data: Comparisons, path: Path
) -> tuple[PyTree, Score]:
    if given is None and saved["name"] is None:
        raise InputError(
            f"{path} was fitted with a score function of your own. Hand it back, from Python: "
            "load(path, score=function)."
        )
    if saved["structure"] is not None:
        like = _skeleton(saved["structure"])
    elif isinstance(given, Score):
        like = started(given, data.covariates, 0)[1][0]
    else:
        raise InputError(
            f"The parameters in {path} have a class of your own. Pass score=Score(function, "
            "init), so that init shows it."
        )
    v = jax.tree.unflatten(jax.tree.structure(like), leaves)
    if not isinstance(given, Score):
        optimizer = default_optimizer() if saved["trained"] else None
        function = given or BUILT_IN[saved["name"]]
        given = Score(function, v, 1, optimizer, saved["held_out"], tuple(saved["fixed"]))
    given = frozen(given, v, data.covariates.shape[1])
    if not np.allclose(_probe(given, v, data), saved["probe"], 1e-6, 1e-9):
        raise InputError(
            f"This score function does not give the values that {path} was fitted with. Pass the "
            "same one."
        )
    return v, given


def _structure(tree: PyTree) -> PyTree:
    """Nested dicts, lists and tuples as JSON; None if the tree has any other kind of node."""
    if isinstance(tree, np.ndarray):
        return "array"
    kind = type(tree)
    if kind not in (dict, list, tuple) or (
        kind is dict and not all(type(key) is str for key in tree)
    ):
        return None
    parts = [_structure(each) for each in (tree.values() if kind is dict else tree)]
    return None if None in parts else [kind.__name__, [*tree] if kind is dict else None, parts]


def _skeleton(structure: PyTree) -> PyTree:
    if structure == "array":
        return 0
    kind, keys, parts = structure
    parts = [_skeleton(each) for each in parts]
    return (
        dict(zip(keys, parts, strict=True))
        if kind == "dict"
        else tuple(parts)
        if kind == "tuple"
        else parts
    )
