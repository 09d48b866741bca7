"""A nonlinear score in a saved fit. Its function is named or handed back, and never stored."""

import dataclasses
from pathlib import Path

import jax
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.parts.networks import Network
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.bases import bumps
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.networks import bound, network
from plusdc_jax.estimation.score_setup import frozen, score_values, started, takes_item
from plusdc_jax.estimation.scores import Score, default_optimizer, is_module

_TRAINING = ("held_out", "batch_size", "epochs")
_PROBE = 32
"""Slots on which a score's values are kept, to tell whether the same function is handed back."""


def describe(fit: Estimate, score: Score) -> tuple[list[np.ndarray], PyTree]:
    """The leaves of v, and the rest as JSON."""
    function, name = score.function, "gaussian_bases" if score.function is bumps else None
    facts = {
        "name": name,
        "structure": _structure(fit.v),
        "trained": score.optimizer is not None,
        "fixed": score.fixed,
        "probe": _probe(score, fit.v, fit.data).tolist(),
    }
    if isinstance(function, Network):
        own = {"activation": function.activation, "dropout": function.dropout}
        facts |= {"name": "network", "network": own | {"linear": score.linear}}
    return jax.tree.leaves(fit.v), facts | {each: getattr(score, each) for each in _TRAINING}


def _probe(score: Score, v: PyTree, data: Comparisons) -> np.ndarray:
    slots = np.s_[:: max(1, len(data.items) // _PROBE)]
    x = data.covariates[slots]
    return score_values(score, v, np.c_[x, data.items[slots]] if takes_item(score) else x)


def restore(
    saved: PyTree, leaves: list[np.ndarray], given: PyTree, data: Comparisons, path: Path
) -> tuple[PyTree, Score]:
    if given is None and saved["name"] is None:
        raise InputError(
            f"{path} was fitted with a score function or a module of your own. Hand it back, from "
            "Python: load(path, score=function)."
        )
    training = {name: saved.get(name) for name in _TRAINING}
    given = Score(given, **training) if is_module(given) else given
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
    optimizer = default_optimizer() if saved["trained"] else None
    function = getattr(given, "function", given)
    if saved["name"] == "network" and (given is None or isinstance(function, Network)):
        hidden = [len(layer["bias"]) for layer in v["hidden"]]
        own = network(hidden, **saved.get("network", {"activation": "tanh"}), **training)
        given = dataclasses.replace(own, optimizer=getattr(given, "optimizer", optimizer))
    elif not isinstance(given, Score):
        given = Score(given or bumps, v, optimizer=optimizer, fixed=(*saved["fixed"],), **training)
    try:
        given = frozen(bound(given, data.terms), v, data.covariates.shape[1])
        same = np.allclose(_probe(given, v, data), saved["probe"], 1e-6, 1e-9)
    except (TypeError, ValueError, LookupError):
        same = False
    if not same:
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
