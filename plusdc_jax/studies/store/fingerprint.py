"""Whether two machines, or one at two times, draw the same data for a study."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import TypedDict

import jax
import numpy as np
from jaxtyping import Array

from plusdc_jax.core.compiling import jit
from plusdc_jax.runtime.parallel import settings
from plusdc_jax.runtime.versions import versions
from plusdc_jax.studies.drawing.cells import Cell, Shape, Values, draw
from plusdc_jax.studies.spec.study import Study
from plusdc_jax.studies.spec.truth import Truth

# Back ends round differently, which swaps two items in about one ranking in a million. So the
# fingerprint takes few rankings, and its real numbers need not agree to the last digit.
_RANKINGS = 64
_TOLERANCE = 1e-4


class Environment(TypedDict, total=False):
    worker: str
    """A Dask worker's address."""
    backend: str
    devices: int | None
    versions: dict[str, str]


class Fingerprint(TypedDict):
    """The start of each design's first replicate. It is part of the study format."""

    rankings: str
    """A digest of the items in their order."""
    numbers: list[float]
    """Some true utilities and covariates."""


def environment() -> Environment:
    return {
        "backend": jax.default_backend(),
        "devices": jax.local_device_count(),
        "versions": versions(),
    }


def in_words(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {number}" for name, number in versions.items())


def fingerprint(study: Study, cells: Sequence[Cell]) -> Fingerprint:
    """Of each design, it takes the first of these cells that has the least n."""
    digest, numbers = hashlib.sha256(), []
    for design in dict.fromkeys(cell.design for cell in cells):
        cell = min((each for each in cells if each.design == design), key=lambda each: each.n)
        # The first tile is the same without the others.
        shape = dataclasses.replace(cell.shape, tiles=1)
        values = cell.values._replace(filled=np.int32(1))
        with settings():
            items, u, x = jax.device_get(_start(study.truth, shape, values))
        digest.update(np.asarray(items[: cell.size], "<i4").tobytes())
        numbers += [*u[: min(4, cell.n)].tolist(), *x.tolist()]
    return {"rankings": digest.hexdigest()[:16], "numbers": numbers}


def agree(one: Fingerprint, other: Fingerprint) -> bool:
    return (
        one["rankings"] == other["rankings"]
        and len(one["numbers"]) == len(other["numbers"])
        and np.allclose(one["numbers"], other["numbers"], _TOLERANCE, _TOLERANCE, equal_nan=True)
    )


@jit("truth", "shape")
def _start(truth: Truth, shape: Shape, values: Values) -> tuple[Array, Array, Array]:
    params, edges = draw(truth, shape, values, np.uint32(0), "float64")
    (bucket,) = edges.buckets
    return bucket.items[0, :, :_RANKINGS], params.u, bucket.covariates[0, :, 0, :2].ravel()
