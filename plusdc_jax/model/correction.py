"""The bias of a fit's v."""

import jax
import numpy as np

from plusdc_jax._parallel import settings
from plusdc_jax.core import Edges, Params
from plusdc_jax.core.bias import bias_of_v, bias_under_sampling, with_squared_weights
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.core.information import information_product
from plusdc_jax.errors import InputError
from plusdc_jax.model.bootstrap import bootstrap
from plusdc_jax.model.estimate import Estimate

REPLICATES = 200


def bias(fit: Estimate, way: str) -> np.ndarray:
    """By the "analytic" expansion, or by the parametric "bootstrap"."""
    n, d = len(fit.u), len(fit.v)
    if not d:
        return np.zeros(0)
    if way == "bootstrap":
        replicates = bootstrap(fit, REPLICATES, "parametric", fit._options.seed)
        if replicates.converged.mean() < 0.5:
            raise InputError(
                f"Most bootstrap replicates have no estimate ({replicates.failures}), so the rest "
                "say little about the bias. Prune harder, add a ridge, or use the analytic "
                "correction."
            )
        return replicates.bias.v

    def solved(targets: np.ndarray) -> Params:
        rows = fit._uncertainty.solve(targets)
        return Params(fit._packed.padded(rows[:, :n]), rows[:, n:])

    columns, inputs = solved(np.eye(d, n + d, n)), (fit._estimator, fit._packed.edges, fit._params)
    with settings():
        if fit.data.weighting.kind == "counts":
            return np.asarray(_analytic(*inputs, columns, None))
        u, v = jax.device_get(_times_squared(*inputs, columns))
        return np.asarray(_analytic(*inputs, columns, solved(np.c_[u[:, :n], v])))


@jit()
def _analytic(
    estimator: Estimator, edges: Edges, params: Params, columns: Params, sandwich: Params | None
) -> jax.Array:
    objective = estimator.objective(edges, params)
    if sandwich is None:
        return bias_of_v(objective, params, columns)
    return bias_under_sampling(objective, params, columns, sandwich)


@jit()
def _times_squared(estimator: Estimator, edges: Edges, params: Params, rows: Params) -> Params:
    squared = with_squared_weights(estimator.objective(edges, params))
    return jax.lax.map(lambda row: information_product(squared, params, row), rows)
