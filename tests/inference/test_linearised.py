import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import plusdc_jax as pdc
from plusdc_jax import core
from plusdc_jax.core.compiling import jit
from plusdc_jax.estimation.options import Options
from tests.support import simulate

ITEMS, X, _ = simulate(0, count=300, v=(1,), effect=lambda x: 1.5 * np.tanh(2 * x[..., 0]))


def saturating(v, x):
    return v["height"] * jnp.tanh(v["rate"] * x[0])


@pytest.mark.slow
def test_errors_equal_the_inverse_of_the_autodiff_hessian():
    data = pdc.Comparisons.from_padded(ITEMS, X)
    fit = pdc.fit(data, score=saturating, init={"height": 1.0, "rate": 1.0})
    with jax.enable_x64(True):
        edges, (flat, unflatten) = core.Edges.from_padded(ITEMS, X), ravel_pytree(fit.unknowns)
        bend = jit()(jax.hessian(lambda p: core.log_likelihood(unflatten(p), edges, saturating)))
        covariance = np.linalg.pinv(-np.asarray(bend(flat)), 1e-10)
    np.testing.assert_allclose(
        np.r_[fit.u_std_error, fit.v_std_error], np.sqrt(covariance.diagonal())
    )
    x, (height, rate) = (
        np.array([2.0, np.sort(data.covariates[:, 0])[len(data.items) // 2]]),
        flat[-2:].tolist(),
    )
    slopes = np.array([np.tanh(rate * x), height * x / np.cosh(rate * x) ** 2]) @ [1, -1]
    band = fit.curve("x1", 2.0)["std_error"].item()
    assert band == pytest.approx(np.sqrt(slopes @ covariance[8:, 8:] @ slopes))

    spare = pdc.Score(lambda v, x: v[0] * v[1] * x[0], np.ones(2))
    best = pdc.fit(data)
    flat_fit = pdc.Fit.of(best, v=np.array([2, best.v[0] / 2]), options=Options(score=spare))
    assert "std_error" not in flat_fit.coefficients
    with pytest.raises(pdc.InputError, match="singular"):
        _ = flat_fit.v_std_error
