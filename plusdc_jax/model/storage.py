"""A fit in one file: a ZIP of NumPy arrays, one of which holds JSON. Nothing is pickled."""

import dataclasses
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np

from plusdc_jax._files import StrPath, atomic
from plusdc_jax._version import __version__
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.formula import Formula
from plusdc_jax.data.ties import FEW, tied_share
from plusdc_jax.data.traits import traits
from plusdc_jax.errors import InputError, warn
from plusdc_jax.model.estimate import Estimate
from plusdc_jax.model.options import Options
from plusdc_jax.model.prediction import effects
from plusdc_jax.model.scores import BUILT_IN, Score, default_optimizer

FORMAT, VERSION = "plusdc-fit", 2
FILE_NAME = "fit.npz"
"""In a folder."""

_ARRAYS = ("offsets", "items", "covariates", "weights", "ranked", "tied")
_FACTS = ("log_likelihood", "status", "iterations", "level")
_OPTIONS = ("method", "ridge", "ridge_v", "tol", "max_iterations", "seed")
_VERSION_1: dict[str, object] = {
    "ties_named": True,
    "weight_kind": None,
    "robust": False,
    "fit_notes": (),
    "traits": {},
}
"""What a file of version 1 does not say."""
_PROBE = 32
"""Slots on which a score's values are kept, to tell whether the same function is handed back."""


def save(fit: Estimate, path: StrPath) -> None:
    data, score = fit.data, fit._options.score
    facts = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        **{name: getattr(fit, name) for name in _FACTS},
        "options": {name: getattr(fit._options, name) for name in _OPTIONS},
        "labels": [
            label if isinstance(label, int | float) else str(label) for label in data.labels
        ],
        "ids": data.ids.tolist(),
        "ties": data.ties,
        "ties_named": data.ties_named,
        "weight_kind": data.weight_kind,
        "robust": fit._robust,
        "fit_notes": fit._notes,
        "traits": traits(data),
        "terms": data.terms,
        "notes": data.notes,
        "columns": data._columns,
        "formula": data._formula and dataclasses.asdict(data._formula),
        "score": score
        and {
            "name": next((name for name, f in BUILT_IN.items() if f is score.function), None),
            "structure": _structure(fit.v),
            "trained": score.optimizer is not None,
            "held_out": score.held_out,
            "fixed": score.fixed,
            "probe": effects(fit, _probe(data)).tolist(),
        },
    }
    arrays: dict[str, Any] = {name: getattr(data, name) for name in _ARRAYS} | {"u": fit.u}
    arrays |= {f"v{at}": leaf for at, leaf in enumerate(jax.tree.leaves(fit.v))}
    optional = {"v_corrected": fit.v_corrected, "clusters": fit._clusters}
    arrays |= {name: array for name, array in optional.items() if array is not None}
    text = json.dumps(facts, default=lambda number: number.item())
    with atomic(_file(path)) as file:
        np.savez(file, facts=np.frombuffer(text.encode(), np.uint8), **arrays)


def read(path: StrPath, score: Any) -> dict[str, Any]:
    """The fields of the saved fit."""
    path = _file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    archive.open(name), allow_pickle=False
                )
                for name in archive.namelist()
            }
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(damaged)
        facts = json.loads(arrays["facts"].tobytes())
        if facts["format"] != FORMAT:
            raise ValueError(facts["format"])
        if facts["version"] > VERSION:
            raise InputError(
                f"{path} has format version {facts['version']}, from a later plusdc-jax. Upgrade "
                "to read it."
            )
        fields = _fields(facts if facts["version"] > 1 else _VERSION_1 | facts, arrays, score, path)
        return fields if facts["version"] > 1 else _from_version_1(fields)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (
        OSError,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is not a saved fit, or it is damaged or cut off. Use a file that Fit.save or "
            "`plusdc fit --out` wrote."
        ) from error


def _file(path: StrPath) -> Path:
    path = Path(path).expanduser()
    return path / FILE_NAME if path.is_dir() else path


def _probe(data: Comparisons) -> np.ndarray:
    return data.covariates[:: max(1, len(data.items) // _PROBE)]


def _fields(
    facts: dict[str, Any], arrays: dict[str, Any], score: Any, path: Path
) -> dict[str, Any]:
    ids = facts["ids"]
    data = Comparisons(
        labels=tuple(facts["labels"]),
        ids=np.array(ids, object if isinstance(ids[0], str) else None),
        ties=facts["ties"],
        ties_named=facts["ties_named"],
        weight_kind=facts["weight_kind"],
        saved_traits=facts["traits"],
        terms=facts["terms"],
        notes=tuple(facts["notes"]),
        _columns=facts["columns"],
        _formula=facts["formula"] and Formula(**facts["formula"]),
        **{name: arrays[name] for name in _ARRAYS},
    )
    leaves = [arrays[f"v{at}"] for at in range(len(arrays)) if f"v{at}" in arrays]
    shape = (data.offsets[-1], len(data.covariate_names))
    if arrays["u"].shape != (data.n_items,) or data.covariates.shape != shape:
        raise ValueError("the arrays do not fit together")
    saved = facts["score"]
    v, score = _restore_score(saved, leaves, score, data, path) if saved else (leaves[0], None)
    fields: dict[str, Any] = {name: facts[name] for name in _FACTS} | {
        "data": data,
        "u": arrays["u"],
        "v": v,
        "v_corrected": arrays.get("v_corrected"),
        "_clusters": arrays.get("clusters"),
        "_robust": facts["robust"],
        "_notes": tuple(facts["fit_notes"]),
        "_options": Options(**facts["options"], score=score),
    }
    if saved and not np.allclose(
        effects(Estimate(**fields), _probe(data)), saved["probe"], 1e-6, 1e-9
    ):
        raise InputError(
            f"This score function does not give the values that {path} was fitted with. Pass the "
            "same one."
        )
    return fields


def _from_version_1(fields: dict[str, Any]) -> dict[str, Any]:
    """It wrote the plain sandwich as a cluster for each row, and not how it found a bias."""
    data, clusters = fields["data"], fields["_clusters"]
    fields["_robust"] = clusters is not None
    if clusters is not None and clusters.max() + 1 == len(data):
        fields["_clusters"] = None
    doubtful = tied_share(data) > FEW or not data.weighting.are_whole
    if doubtful and fields["v_corrected"] is not None:
        fields["_notes"] = (
            "The corrected v in this file is from a release whose analytic way was wrong under "
            "sampling weights, and whose bootstrap was wrong under many ties. Fit the data again.",
        )
        warn(fields["_notes"][0])
    return fields


def _restore_score(
    saved: dict[str, Any], leaves: list[np.ndarray], given: Any, data: Comparisons, path: Path
) -> tuple[Any, Score]:
    if given is None and saved["name"] is None:
        raise InputError(
            f"{path} was fitted with a score function of your own. Hand it back, from Python: "
            "load(path, score=function)."
        )
    if saved["structure"] is not None:
        like = _skeleton(saved["structure"])
    elif isinstance(given, Score):
        like = jax.tree.map(
            lambda leaf: leaf[0], Options(score=given).estimator(data.covariates).starts
        )
    else:
        raise InputError(
            f"The parameters in {path} have a class of your own. Pass score=Score(function, "
            "init), so that init shows it."
        )
    v = jax.tree.unflatten(jax.tree.structure(like), leaves)
    if isinstance(given, Score):
        return v, given
    optimizer = default_optimizer() if saved["trained"] else None
    return v, Score(
        given or BUILT_IN[saved["name"]], v, 1, optimizer, saved["held_out"], tuple(saved["fixed"])
    )


def _structure(tree: Any) -> Any:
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


def _skeleton(structure: Any) -> Any:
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
