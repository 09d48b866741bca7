"""When a nonlinear score has Wald errors, and the linear model that a network's come from."""

import dataclasses

import numpy as np

from plusdc_jax.direct.covariance import Covariance
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.models import Model
from plusdc_jax.prediction.linear import Linear

MAX_PARAMETERS = 50

_SINGULAR = 1e-9
"""The least share of a parameter's information that the others may leave unexplained."""


def require_regular(fit: Estimate) -> None:
    model = fit.model
    if len(model.v_at) > MAX_PARAMETERS:
        raise InputError(
            f"Standard errors take a score of up to {MAX_PARAMETERS} parameters, and this has "
            f"{len(model.v_at):,}. Use Fit.bootstrap."
        )
    columns = Covariance(fit.point).solve(Linear.of(model.v_at).rows(model.size))
    own = fit.point.matrix_of_v().diagonal()[-len(model.v_at) :]
    inflation = (columns[:, model.v_at].diagonal() * own)[model.free]
    if not (fit.converged and (inflation > 0).all() and (inflation < 1 / _SINGULAR).all()):
        raise InputError(
            "The information is singular here: some parameters of the score are spare, or this is "
            "no maximum. So there are no standard errors. Simplify the score, or use Fit.bootstrap."
        )


def linearised(fit: Estimate) -> tuple[Model, np.ndarray]:
    """With its unknowns."""
    from plusdc_jax.core.solvers.learning import last_layer  # Imports JAX.

    whole, unknowns = last_layer(fit.model.whole, fit.model.joined(*fit.unknowns))
    options = dataclasses.replace(fit.model.options, score=None)
    model = Model(fit.data.replace(covariates=whole.covariates), options)
    model.whole = whole
    return model, unknowns
