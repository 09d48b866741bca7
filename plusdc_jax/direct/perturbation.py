"""Variances of many effects with no matrix, from the prior's bands and a few random solves."""

import numpy as np

from plusdc_jax.direct.covariance import Covariance
from plusdc_jax.direct.priors import Component

_DRAWS = 48


def rough_variances(inverse: Covariance, components: list[Component], draws: bool) -> np.ndarray:
    """Each path's and each level's variance given all others; with `draws`, plus what those add.

    Noise whose covariance is the information, once solved for, is a draw of all errors. What is
    left of it after the bands alone have solved for it is the part that the others cause.
    """
    point, prior = inverse.point, inverse.posterior.prior
    diagonal = point.diagonal(exact=True)
    variances, alone, count = prior.variances(diagonal), prior.solver(diagonal), len(diagonal)
    if not draws:
        return variances
    rng, noise = np.random.default_rng(0), np.zeros((_DRAWS, len(point.unknowns) + 1))
    for block, weights, local in point.parts:
        size = block.shape[0]
        values, axes = np.linalg.eigh((weights * local.times(np.eye(size)[:, :, None])).T)
        roots = axes * np.sqrt(values.clip(0))[:, None]
        for row in noise:
            block.add_to(row, np.einsum("bij,bj->ib", roots, rng.normal(size=values.shape)))
    for row in noise[:, :-1]:
        for each in components:
            row += prior.times(prior.built_from(each, rng.normal(size=len(each.positions))))
        variances += (inverse.iterate(row, 2e-4)[:count] - alone(row[:count])) ** 2 / _DRAWS
    return variances
