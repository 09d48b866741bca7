"""The NumPy likelihood against the compiled one, and against its definition."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax import core
from plusdc_jax.core.solvers import newton
from plusdc_jax.data.packing import pack
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.options import Options
from tests.oracle import Oracle
from tests.support import long_table, ranking_log_likelihood, small

pytestmark = pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")


def untidy(ties, sizes):
    """With ties, unranked items and weights."""
    rows, rng = long_table(count=60, sizes=sizes), np.random.default_rng(1)
    places = np.ceil(rows["rank"] * rng.uniform(0.3, 1.2, 60)[rows["comparison"]])
    rows = rows.assign(rank=places.where(places < 4), w=rng.uniform(0, 2, 60)[rows["comparison"]])
    return pdc.read_rankings(rows, covariates="x1 + x2", weights="w", ties=ties)


@pytest.mark.parametrize("sizes", [(2, 2), (2, 6)])
@pytest.mark.parametrize("ties", ["efron", "breslow", "split", "first"])
def test_both_routes_have_one_likelihood(ties, sizes):
    data = untidy(ties, sizes)
    posterior, packed, oracle = Model(data, Options()).posterior, pack(data), Oracle(data)
    places = np.split(data.to_frame()["rank"].fillna(np.inf).to_numpy(), data.offsets[1:-1])
    for spread in (1, 30, 1000):
        theta = spread * np.random.default_rng(spread).normal(size=10)
        point, scores = posterior.at(theta), np.split(oracle.design @ theta, data.offsets[1:-1])
        each = [ranking_log_likelihood(*pair, ties) for pair in zip(scores, places, strict=True)]
        assert point.value == pytest.approx(data.weights @ each, rel=1e-12)
        with jax.enable_x64(True):
            value = core.log_likelihood(
                core.Params(packed.padded(theta[:8]), theta[8:]), packed.edges
            )
        assert point.value == pytest.approx(float(value), rel=1e-12)
        if spread < 1000:
            _, slopes, bends = (np.tensordot(data.weights, part, 1) for part in oracle.terms(theta))
            np.testing.assert_allclose(point.gradient, slopes, atol=1e-10)
            np.testing.assert_allclose(point.matrix(), -bends, atol=1e-10)
            np.testing.assert_allclose(point.times(theta), -bends @ theta, atol=1e-8)
            np.testing.assert_allclose(
                point.diagonal(exact=True), -bends.diagonal()[:8], atol=1e-10
            )


@pytest.mark.parametrize("dense", [0, 300])
@pytest.mark.parametrize("start", [0, 40])
def test_newton_finds_the_maximum_from_afar(monkeypatch, dense, start):
    monkeypatch.setattr(newton, "DENSE", dense)
    data = untidy("efron", (2, 6))
    init = core.Params(start * np.cos(np.arange(8)), np.array([-start, start]))
    fit = pdc.fit(data, init=init, ridge_v=0.3)
    oracle = Oracle(data, ridge_v=0.3)
    np.testing.assert_allclose(np.r_[fit.u, fit.v], oracle.theta, atol=1e-7)
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood, abs=1e-7)


@pytest.mark.slow
def test_both_routes_give_the_same_results(request):
    def results():
        fit = pdc.fit(data)
        with pytest.warns(pdc.ConvergenceWarning, match="no_mle"):
            replicates = fit.bootstrap(30, kind="resample")
        with pytest.warns(pdc.ConvergenceWarning, match="no_mle"):
            drawn = fit.bootstrap(30)
        tables = (
            pdc.select(data).models["bic"],
            fit.coefficients,
            fit.utilities,
            replicates.v,
            drawn.v,
        )
        return [pd.DataFrame(each) for each in (*tables, [fit.likelihood_ratio_test("x1")])]

    data = dataclasses.replace(small(count=22, n=10), weight_kind="counts")
    direct = results()
    request.getfixturevalue("compiled")
    for found, expected in zip(direct, results(), strict=True):
        pd.testing.assert_frame_equal(found, expected, atol=1e-5)
