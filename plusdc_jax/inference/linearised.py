"""A nonlinear score as the linear one that touches it, for Wald errors."""

import dataclasses

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from plusdc_jax.direct.covariance import Covariance
from plusdc_jax.direct.posterior import Point
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.estimators import flat_scores, free_entries, score_slopes, score_values
from plusdc_jax.estimation.models import Model
from plusdc_jax.prediction.linear import Linear
from plusdc_jax.runtime.parallel import settings

MAX_PARAMETERS = 50
_SINGULAR = 1e-9
"""The least share of a parameter's information that the others may leave unexplained."""


@dataclasses.dataclass(frozen=True, eq=False)
class _Bent(Point):
    """With the part of the information that the score's own curvature gives."""

    bend: np.ndarray

    def times(self, direction: np.ndarray, with_prior: bool = True) -> np.ndarray:
        product, count = super().times(direction, with_prior), len(self.bend)
        product[-count:] += self.bend @ direction[-count:]
        return product

    def matrix_of_v(self) -> np.ndarray:
        return super().matrix_of_v() + self.bend

    def matrix(self, with_prior: bool = True) -> np.ndarray:
        matrix, count = super().matrix(with_prior), len(self.bend)
        matrix[-count:, -count:] += self.bend
        return matrix


def linearised(fit: Estimate) -> tuple[Model, Point]:
    """Its covariates are the slopes in v, and last the score itself, whose coefficient is held."""
    score, data = fit.options.score, fit.data
    assert score is not None
    free = free_entries(score, fit.v)
    if len(free) > MAX_PARAMETERS:
        raise InputError(
            f"Standard errors take a score of up to {MAX_PARAMETERS} parameters, and this has "
            f"{len(free):,}. Use Fit.bootstrap."
        )
    x = np.c_[
        score_slopes(score, fit.v, data.covariates), score_values(score, fit.v, data.covariates)
    ]
    model = Model(data.replace(covariates=x), fit.options)
    held = np.r_[np.zeros(data.n_items, bool), ~free, True]
    posterior, model.v_at = dataclasses.replace(model.posterior, held=held), model.v_at[:-1]
    point = posterior.at(np.r_[fit.u, np.zeros(len(free)), 1])

    slopes = np.zeros(len(x) + 1)
    for block, weights, local in point.parts:
        signs = np.array([[1], [-1]]) if len(block.slots) == 2 else 1
        slopes[block.slots] = signs * weights * local.slopes
    with settings():
        values = flat_scores(score, fit.v, data.covariates)
        total = jax.hessian(lambda flat: slopes[:-1] @ values(flat))
        bend = -np.pad(np.asarray(total(ravel_pytree(fit.v)[0])), (0, 1))
    point = _Bent(**vars(point), bend=bend)

    variances = (
        Covariance(point).solve(Linear.of(model.v_at).rows(model.size))[:, model.v_at].diagonal()
    )
    inflation = (variances * point.matrix_of_v().diagonal()[:-1])[free]
    if not (fit.converged and (inflation > 0).all() and (inflation < 1 / _SINGULAR).all()):
        raise InputError(
            "The information is singular here: some parameters of the score are spare, or this is "
            "no maximum. So there are no standard errors. Simplify the score, or use Fit.bootstrap."
        )
    return model, point
