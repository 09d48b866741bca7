"""A saturating score with each part, against a dense solver."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import plusdc_jax as pdc
from tests.estimation.cases import CASES
from tests.support import long_table

pytestmark = pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")

PARTS = ["random", "no utilities", "sets", "teams", "drift", "Davidson", "exact"]


def saturating(v, x):
    return v[0] * jnp.tanh(v[1] * x[0]) + v[2] * x[1]


def bent(part):
    """Stretching x1 leaves its effect one that levels off."""
    case = CASES[part]
    return dataclasses.replace(case, table=case.table.assign(x1=np.sinh(case.table["x1"])))


def profile(case, rate):
    """Given the rate the model is linear. The last covariate is the score's slope in the rate."""
    x1, x2 = case.data.covariates.T
    columns = np.c_[np.tanh(rate * x1), x2, x1 / np.cosh(rate * x1) ** 2]
    terms = [{"x": [*"abc"][:count]} for count in (2, 3)]
    sets = [case.data.replace(covariates=columns[:, : len(t["x"])], terms=t) for t in terms]
    return [*map(case.solved, sets)]


@pytest.mark.parametrize("part", PARTS)
def test_estimates_and_errors(part):
    case = bent(part)
    fit = pdc.fit(case.data, score=saturating, init=np.array([1.0, 1, 0]), **case.model)
    (height, rate, _), (oracle, wider) = fit.v, profile(case, fit.v[1])
    assert fit.converged
    np.testing.assert_allclose(np.r_[fit.u, fit.v[::2]], oracle.theta[:8], atol=1e-6)
    assert abs(wider.v[2] / height) < 1e-6  # The Gauss–Newton step that is left in the rate.
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood, abs=1e-6)
    assert fit.log_marginal_likelihood == pytest.approx(oracle.marginal(), abs=1e-6)

    def value(rate):
        own = profile(case, rate)[0]
        return own.log_likelihood - own.theta @ own.penalty @ own.theta / 2

    bend = (value(rate + 1e-3) - 2 * value(rate) + value(rate - 1e-3)) / 1e-6
    assert fit.v_std_error[1] == pytest.approx((-bend) ** -0.5, rel=1e-3)


def test_a_plane_has_the_sds_of_the_linear_fit():
    case = CASES["sets"]
    line = pdc.fit(case.data, utilities="random")
    plane = pdc.fit(case.data, utilities="random", score=lambda v, x: x @ v, init=np.zeros(2))
    assert plane.sd == pytest.approx(line.sd, abs=1e-5)
    np.testing.assert_allclose(plane.u_std_error, line.u_std_error, atol=1e-5)


@pytest.mark.parametrize("start", [np.zeros(3), np.array([0.0, 1, 1])])
def test_a_saddle_is_left(start):
    def threefold(v, x):
        return v[0] * v[2] * jnp.tanh(v[1] * x[0])

    table = long_table(v=(0,), effect=lambda x: 1.5 * np.tanh(2 * x[..., 0]))
    data, model = pdc.read_rankings(table, covariates="x1"), CASES["random"].model
    fit, best = (pdc.fit(data, score=threefold, init=v, **model) for v in (start, np.ones(3)))
    assert fit.converged
    assert fit.v[0] * fit.v[2] * np.sign(fit.v[1]) == pytest.approx(1.5, abs=0.3)
    assert fit.log_likelihood == pytest.approx(best.log_likelihood, abs=1e-4)
