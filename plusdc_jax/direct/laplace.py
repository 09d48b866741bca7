"""The likelihood with the random effects integrated out, by Laplace's approximation."""

from collections.abc import Sequence

import numpy as np

from plusdc_jax.direct import covariance
from plusdc_jax.direct.posterior import Posterior
from plusdc_jax.direct.priors import Component


def log_marginal(posterior: Posterior, mode: np.ndarray, components: Sequence[Component]) -> float:
    """The other unknowns stay at the mode, so that models which differ in them compare."""
    if posterior.size - posterior.n_covariates > covariance.DENSE:
        return np.nan
    point, random = posterior.at(mode), np.concatenate([each.positions for each in components])
    factor = np.linalg.cholesky(point.matrix()[np.ix_(random, random)])
    prior = sum((each.terms(mode) ** 2 / 2 + np.log(each.deviations)).sum() for each in components)
    return float(point.log_likelihood - prior - np.log(factor.diagonal()).sum())
