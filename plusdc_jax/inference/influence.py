"""The influence of each comparison: the derivative of an estimate in its weight."""

from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from plusdc_jax.aliases import Label
from plusdc_jax.core.params import Params
from plusdc_jax.core.posterior import spare
from plusdc_jax.direct.covariance import Covariance
from plusdc_jax.errors import InputError, suggestion
from plusdc_jax.estimation.operations import require
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.runtime.parallel import settings

Function = Callable[[Params], Array]


def influence(
    errors: Uncertainty, covariate: str | None, item: Label, function: Function | None
) -> pd.Series:
    fit = errors.estimate
    if sum(each is not None for each in (covariate, item, function)) != 1:
        raise InputError("Name one estimate: a covariate, item= or function=.")
    require("influence", fit.situation)
    if fit.model.is_marginal:
        raise InputError(
            "Influence needs all estimates to maximise one likelihood. With random effects, "
            "sharpness is estimated in a separate step. Instead, differentiate "
            "objective(...).solve() with respect to the weights, or use Fit.bootstrap."
        )
    if not fit.converged:
        raise InputError("Influence needs a maximum: a fit that converged. Raise max_iterations.")
    names = [] if fit.local else fit.data.covariate_names
    if covariate is not None and covariate not in names:
        hint = "For a score's parameters, pass function=."
        hint = hint if fit.local else suggestion(covariate, names)
        raise InputError(f"There is no coefficient {covariate!r}. {hint}")
    at = None if item is None else fit.data.position(item)
    model, slope = fit.model, np.zeros(fit.model.size + 1)
    if function is not None:
        with settings():
            in_u, in_v = jax.device_get(jax.grad(function)(Params(fit.u, fit.v)))
        slope[model.u_at], slope[model.v_at] = in_u, model.joined(np.zeros(0), in_v)
    else:
        slope[model.u_at[at] if covariate is None else model.v_at[names.index(covariate)]] = 1
    rates = _rates(Covariance(fit.point) if fit.local else errors.inverse, slope[:-1])
    weights = fit.data.weights
    values = rates * (np.minimum(weights, 1) if fit.data.weight_kind == "counts" else weights)
    if not np.isfinite(values).all():
        raise InputError(
            "The maximum is flat in some direction, so influence is not defined. Add a ridge on v."
        )
    return pd.Series(values, pd.Index(fit.data.ids, name="comparison"), name="influence")


def _rates(inverse: Covariance, slope: np.ndarray) -> np.ndarray:
    """The gradient stays zero, so the estimates move by the covariance times its change."""
    move, rates = spare(inverse.solve(slope[None])[0]), np.zeros(len(inverse.posterior.weights))
    for block, _, local in inverse.point.parts:
        rates[block.lineup.comparisons] = (local.slopes * block.inputs(move)).sum(0)
    return rates
