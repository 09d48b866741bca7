"""A fit in one file: a ZIP of NumPy arrays, one of which holds JSON. Nothing is pickled."""

import dataclasses
import json
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from plusdc_jax._version import __version__
from plusdc_jax.aliases import PyTree, StrPath
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.levels import Levels
from plusdc_jax.data.sharpness import SharpnessTerms
from plusdc_jax.data.ties import FEW, tied_share
from plusdc_jax.data.traits import traits
from plusdc_jax.errors import InputError, warn
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.options import Options
from plusdc_jax.formulas.formula import Formula
from plusdc_jax.model.origins import origin_of
from plusdc_jax.runtime.files import atomic, expanded
from plusdc_jax.tables.dates import Times

FORMAT, VERSION = "plusdc-fit", 3
FILE_NAME = "fit.npz"
"""In a folder."""

_ARRAYS = ("offsets", "items", "covariates", "weights", "ranked", "tied")
_FACTS = ("log_likelihood", "status", "iterations", "level")
_OPTIONS = (
    "method",
    "ridge",
    "ridge_v",
    "tol",
    "max_iterations",
    "seed",
    "utilities",
    "drift",
    "firth",
)
_VERSION_1: dict[str, object] = {
    "ties_named": True,
    "weight_kind": None,
    "robust": False,
    "fit_notes": (),
    "traits": {},
}
"""What a file of version 1 does not say."""


def save(fit: Estimate, path: StrPath) -> None:
    data, score = fit.data, fit.options.score
    facts: PyTree = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        **{name: getattr(fit, name) for name in _FACTS},
        "options": {name: getattr(fit.options, name) for name in _OPTIONS}
        | {"sd": dict(fit.options.sd)},
        "scales": fit.scales,
        "origin": origin_of(fit),
        "sets": {name: each.labels for name, each in data.sets.items()},
        "times": data.times and data.times[1:],
        "labels": [
            label if isinstance(label, int | float) else str(label) for label in data.labels
        ],
        "ids": data.ids.tolist(),
        "ties": data.ties,
        "ties_named": data.ties_named,
        "weight_kind": data.weight_kind,
        "robust": fit.robust,
        "fit_notes": fit.caveats,
        "traits": traits(data),
        "terms": data.terms,
        "notes": data.notes,
        "columns": data.columns,
        "formula": data.formula and dataclasses.asdict(data.formula),
    }
    leaves, facts["score"] = [fit.v], None
    if score is not None:
        from plusdc_jax.model.stored_scores import describe  # Imports JAX.

        leaves, facts["score"] = describe(fit, score)
    arrays: PyTree = {name: getattr(data, name) for name in _ARRAYS} | {"u": fit.u}
    arrays |= {f"v{at}": leaf for at, leaf in enumerate(leaves)}
    optional = {
        "v_corrected": fit.v_corrected,
        "clusters": fit.clusters,
        "mode": fit.mode,
        "side": data.side,
        "times": data.times and data.times.values,
        "days": data.days,
        "training": None if fit.training is None else fit.training.to_records(index=False),
    }
    arrays |= {f"set{at}": each.codes for at, each in enumerate(data.sets.values())}
    if terms := data.sharpness:
        facts["sharpness"] = {
            "text": terms.text,
            "stages": terms.stages,
            "formula": terms.formula and dataclasses.asdict(terms.formula),
            "variables": terms.variables,
            "sets": {name: each.labels for name, each in terms.sets.items()},
        }
        arrays["sharpness"] = terms.columns
        arrays |= {f"sharpness{at}": each.codes for at, each in enumerate(terms.sets.values())}
    arrays |= {name: array for name, array in optional.items() if array is not None}
    text = json.dumps(facts, default=lambda number: number.item())
    with atomic(_file(path)) as file:
        np.savez(file, facts=np.frombuffer(text.encode(), np.uint8), **arrays)


def read(path: StrPath, score: PyTree) -> Estimate:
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
        fit = _estimate(facts if facts["version"] > 1 else _VERSION_1 | facts, arrays, score, path)
        return fit if facts["version"] > 1 else _from_version_1(fit)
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
    path = expanded(path)
    return path / FILE_NAME if path.is_dir() else path


def _estimate(facts: PyTree, arrays: PyTree, score: PyTree, path: Path) -> Estimate:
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
        columns=facts["columns"],
        formula=facts["formula"] and Formula(**facts["formula"]),
        sets=_sets(facts.get("sets", {}), arrays, "set"),
        sharpness=_sharpness(facts["sharpness"], arrays) if "sharpness" in facts else None,
        side=arrays.get("side"),
        days=arrays.get("days"),
        times=facts.get("times") and Times(arrays["times"], *facts["times"]),
        **{name: arrays[name] for name in _ARRAYS},
    )
    leaves = [arrays[f"v{at}"] for at in range(len(arrays)) if f"v{at}" in arrays]
    shape = (data.offsets[-1], len(data.covariate_names))
    if arrays["u"].shape != (data.n_items,) or data.covariates.shape != shape:
        raise ValueError("the arrays do not fit together")
    v = leaves[0]
    if facts["score"]:
        from plusdc_jax.model.stored_scores import restore  # Imports JAX.

        v, score = restore(facts["score"], leaves, score, data, path)
    return Estimate(
        data=data,
        u=arrays["u"],
        v=v,
        v_corrected=arrays.get("v_corrected"),
        clusters=arrays.get("clusters"),
        mode=arrays.get("mode"),
        training=pd.DataFrame(arrays["training"]) if "training" in arrays else None,
        origin=facts.get("origin", {"versions": {"plusdc-jax": facts["written_by"]}}),
        scales=facts.get("scales", {}),
        robust=facts["robust"],
        caveats=tuple(facts["fit_notes"]),
        options=Options(**facts["options"], score=score if facts["score"] else None),
        **{name: facts[name] for name in _FACTS},
    )


def _sets(labels: PyTree, arrays: PyTree, prefix: str) -> dict[str, Levels]:
    return {
        name: Levels(arrays[f"{prefix}{at}"], (*labels[name],)) for at, name in enumerate(labels)
    }


def _sharpness(facts: PyTree, arrays: PyTree) -> SharpnessTerms:
    formula, sets = facts["formula"] and Formula(**facts["formula"]), facts["sets"]
    own = {
        "formula": formula,
        "columns": arrays["sharpness"],
        "sets": _sets(sets, arrays, "sharpness"),
    }
    return SharpnessTerms(**facts | own)


def _from_version_1(fit: Estimate) -> Estimate:
    """It wrote the plain sandwich as a cluster for each row, and not how it found a bias."""
    data, clusters = fit.data, fit.clusters
    if clusters is not None:
        own = clusters.max() + 1 == len(data)
        fit = Estimate.of(fit, robust=True, clusters=None if own else clusters)
    doubtful = tied_share(data) > FEW or not data.weighting.are_whole
    if doubtful and fit.v_corrected is not None:
        note = (
            "The corrected v in this file is from a release whose analytic way was wrong under "
            "sampling weights, and whose bootstrap was wrong under many ties. Fit the data again."
        )
        warn(note)
        return Estimate.of(fit, caveats=(note,))
    return fit
