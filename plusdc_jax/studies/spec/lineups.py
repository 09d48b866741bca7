"""A real table as a design: its own line-ups and covariates, with new results."""

import dataclasses
import hashlib
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, check_count
from plusdc_jax.studies.spec.quantities import Quantity, whole


class Listed(NamedTuple):
    """A table's comparisons as padded arrays, which are gone through until there are `edges`."""

    items: np.ndarray
    """[M, N]"""
    covariates: np.ndarray
    """[d, M, N]"""
    ranked: np.ndarray
    edges: np.int32

    def tile(self, start: Array, width: int) -> tuple[Array, Array, Array]:
        """The items, covariates and ranked places of the edges numbered from `start`."""
        number = start + jnp.arange(width, dtype=jnp.int32)
        items, x, ranked = (jnp.asarray(each)[..., number % len(self.ranked)] for each in self[:3])
        return jnp.where((number < self.edges)[None], items, -1), x, ranked


@dataclasses.dataclass(frozen=True, eq=False)
class LineUps:
    """A table's own comparisons, whose results are drawn anew: a power analysis for those data.

    The table sets n and the covariates. Each comparison keeps its number of ranked places, and
    none is tied.

    Args:
        data: from any reader. The truth needs one v for each of its covariates.
        repeats: how many times each comparison is played.
    """

    data: Comparisons
    repeats: Quantity = 1
    name: str = "table"

    def __post_init__(self) -> None:
        data = self.data
        if not isinstance(data, Comparisons):
            raise InputError(f"LineUps takes Comparisons, not {type(data).__name__}. Use a reader.")
        if len(data.heads) < len(data.items):
            raise InputError("a study cannot draw results for teams. Give each side one item.")
        if data.sets:
            raise InputError("a table takes no (1|col) here. Give the truth sets of its own.")
        if (data.weights != 1).any():
            if data.weight_kind == "sampling" or not data.weighting.are_whole:
                raise InputError("weights must be whole counts here. Read the table without them.")
            data = data.one_by_one()
        # The source table need not travel to a cluster.
        object.__setattr__(self, "data", data.replace(formula=None, rows=None))

    @property
    def digest(self) -> str:
        data = self.data
        parts = (data.offsets, data.items, data.ranked, data.covariates.astype("<f4"))
        return hashlib.sha256(b"".join(a.astype("<f8").tobytes() for a in parts)).hexdigest()[:16]

    def plan(self, n: int) -> Listed:
        data, repeats = self.data, whole("repeats", self.repeats, n)
        check_count("repeats", repeats)
        check_count("the number of edges", repeats * len(data))
        place = np.arange(data.sizes.max())[:, None]
        real = place < data.sizes
        slots = data.offsets[:-1] + place * real
        return Listed(
            np.where(real, data.items[slots], -1).astype(np.int32),
            data.covariates[slots].transpose(2, 0, 1),
            data.ranked.astype(np.int32),
            np.int32(repeats * len(data)),
        )
