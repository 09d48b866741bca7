"""The bias of a fit's v."""

import jax
import numpy as np

from plusdc_jax._parallel import settings
from plusdc_jax.core import Edges, Params
from plusdc_jax.core.bias import bias_of_v
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.estimator import Estimator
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
    rows = fit._uncertainty.solve(np.eye(d, n + d, n))
    columns = Params(fit._packed.padded(rows[:, :n]), rows[:, n:])
    with settings():
        return np.asarray(_analytic(fit._estimator, fit._packed.edges, fit._params, columns))


@jit()
def _analytic(estimator: Estimator, edges: Edges, params: Params, columns: Params) -> jax.Array:
    return bias_of_v(estimator.objective(edges, params), params, columns)
