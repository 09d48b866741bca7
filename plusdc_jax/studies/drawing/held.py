"""A replicate on the host, as `Comparisons`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plusdc_jax.core import Edges, Params
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.studies.drawing.cells import Cell, draw_alone
from plusdc_jax.studies.drawing.parts import with_parts
from plusdc_jax.studies.spec.replicate import Drawn
from plusdc_jax.studies.spec.study import Study


class Held(NamedTuple):
    """A replicate on the host."""

    truth: Params
    edges: Edges
    whole: Comparisons | None
    """Under a truth with parts, its results."""

    @classmethod
    def drawn(cls, study: Study, cell: Cell, replicate: int) -> "Held":
        (truth, edges), whole = draw_alone(study.truth, cell, replicate), None
        if study.truth.has_parts and (whole := as_comparisons(edges, cell.n, cell.covariates)):
            truth, whole = with_parts(study.truth, cell, replicate, truth, whole)
        return cls(Params(truth.u[: cell.n], truth.v), edges, whole)


def as_comparisons(edges: Edges, n: int, names: Sequence[str]) -> Comparisons | None:
    """The items are labelled 0 to n - 1. None if there is no comparison."""
    drawn, stages = Drawn(Params(np.zeros(0), None), edges), np.ravel(edges.buckets[0].stages)
    used = stages > 0
    if not used.any():
        return None
    items, x = np.asarray(drawn.items)[used], np.asarray(drawn.covariates)[used]
    sizes = (items >= 0).sum(1)
    ranked = np.where(stages[used] == sizes - 1, sizes, stages[used])
    return Comparisons.from_padded(items, x, n_items=n, ranked=ranked, names=list(names))
