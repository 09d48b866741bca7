"""The influence of each comparison, by differentiating the solver with respect to the weights."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from plusdc_jax._parallel import settings
from plusdc_jax.core import Edges, Params
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.errors import InputError, suggestion
from plusdc_jax.model.estimate import Estimate
from plusdc_jax.model.operations import require


def influence(
    fit: Estimate, covariate: str | None, item: Any, function: Callable[[Params], Any] | None
) -> pd.Series:
    if sum(each is not None for each in (covariate, item, function)) != 1:
        raise InputError("Name one estimate: a covariate, item= or function=.")
    require("influence", fit._situation)
    if not fit.converged:
        raise InputError("Influence needs a maximum: a fit that converged. Raise max_iterations.")
    slope = jax.tree.map(np.zeros_like, Params(fit.u, fit.v))
    if covariate is not None:
        names = [] if fit.local else fit.data.covariate_names
        if covariate not in names:
            hint = (
                "For a score's parameters, pass function=."
                if fit.local
                else suggestion(covariate, names)
            )
            raise InputError(f"There is no coefficient {covariate!r}. {hint}")
        slope.v[names.index(covariate)] = 1
    elif item is not None:
        slope.u[fit.data._position(item)] = 1
    with settings():
        if function is not None:
            slope = jax.device_get(jax.grad(function)(Params(fit.u, fit.v)))
        slope = slope._replace(u=fit._packed.padded(slope.u))
        rates = jax.device_get(_by_weight(fit._estimator, fit._packed.edges, fit._params, slope))
    weights = fit.data.weights
    one = np.minimum(weights, 1) if fit.data.weight_kind == "counts" else weights
    values = fit._packed.by_comparison(rates) * one
    if not np.isfinite(values).all():
        raise InputError(
            "The maximum is flat in some direction, so influence is not defined. Add a ridge on v."
        )
    return pd.Series(values, pd.Index(fit.data.ids, name="comparison"), name="influence")


@jit()
def _by_weight(
    estimator: Estimator, edges: Edges, params: Params, slope: Params
) -> list[jax.Array]:
    def estimates(weights: list[jax.Array]) -> Params:
        return estimator.solve(edges.with_weights(weights), params, verify=False).params

    return jax.vjp(estimates, [each.weights for each in edges.buckets])[1](slope)[0]
