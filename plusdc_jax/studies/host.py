"""Methods that run on the host: a replicate becomes `Comparisons`, and any function fits them."""

import contextlib
from collections.abc import Sequence

import jax
import numpy as np

from plusdc_jax.core import Edges, Params, Status
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import NoMLEError
from plusdc_jax.model.result import Fit
from plusdc_jax.studies.drawing import DENSE_ITEMS, Cell, draw_alone
from plusdc_jax.studies.fitting import seen
from plusdc_jax.studies.measures import Outcome
from plusdc_jax.studies.methods import Setting
from plusdc_jax.studies.replicate import Drawn, Estimates, checked
from plusdc_jax.studies.study import Study


def run_on_host(
    study: Study, cell: Cell, settings: Sequence[Setting], replicates: range
) -> tuple[Params, np.ndarray, list[Outcome]]:
    """The truths, the counts of edges and each method's outcome, stacked over the replicates."""
    rows = []
    for replicate in replicates:
        drawn = Drawn(*draw_alone(study.truth, cell, replicate))
        count = np.count_nonzero(drawn.edges.buckets[0].stages)
        found = [Outcome(_estimates(study, cell, each, drawn)) for each in settings]
        rows.append((drawn.truth, count, found))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)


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


def _estimates(study: Study, cell: Cell, setting: Setting, drawn: Drawn) -> Estimates:
    """With every field an array of its full size, so that replicates stack."""
    method, kept, n = setting.method, setting.kept, cell.n
    assert method.host is not None
    edges = seen(drawn.edges, setting.top, method.breaking, (*kept.tolist(),))
    data = as_comparisons(edges, n, np.array(cell.covariates, str)[kept].tolist())
    result: object = Estimates(np.full(n, np.nan), status=Status.NO_MLE)
    with contextlib.suppress(NoMLEError):
        result = result if data is None else method.host(data)
    if isinstance(result, Fit):
        result = _from_fit(result, study.inference)
    found = checked(result, n, int(kept.sum()))
    u_errors, v, v_errors = np.full(n, np.nan), *np.full((2, len(kept)), np.nan)
    for whole, part, where in (
        (u_errors, found.u_std_error, slice(None)),
        (v, found.v, kept),
        (v_errors, found.v_std_error, kept),
    ):
        whole[where] = np.nan if part is None else part
    return found._replace(u=np.asarray(found.u), v=v, u_std_error=u_errors, v_std_error=v_errors)


def _from_fit(fit: Fit, inference: bool) -> Estimates:
    found = Estimates(fit.u, fit.v, status=Status[fit.status.upper()], iterations=fit.iterations)
    if inference and found.status == Status.CONVERGED:
        of_u = fit.u_std_error if len(fit.u) <= DENSE_ITEMS else None
        found = found._replace(u_std_error=of_u, v_std_error=fit.v_std_error)
    return found if fit.v_corrected is None else found._replace(v=fit.v_corrected)
