"""Which way a plain fit takes, and that all ways end at the same maximum."""

import os
import subprocess
import sys

import numpy as np
import pytest

import plusdc_jax as pdc
from plusdc_jax.core.posterior import Point
from plusdc_jax.data import packing
from plusdc_jax.diagnostics import checking
from plusdc_jax.estimation.routes import choice, device, ledger, spread
from tests.support import ROOT, newton, ranking_log_likelihood, simulate, small


@pytest.fixture
def routes(monkeypatch):
    """A new process's accounts, with no data too small for them; and the compiled route's calls."""
    calls = []

    def note(data, options):
        calls.append(data)
        return device.Compiled(data, options)

    monkeypatch.setattr(choice, "SMALL", 0)
    monkeypatch.setattr(choice, "_compiled", note)
    monkeypatch.setattr(ledger, "_spent", type(ledger._spent)(float))
    return calls


@pytest.mark.slow
def test_a_repeated_fit_compiles_once_its_work_has_cost_as_much(routes, monkeypatch):
    items, x, _ = simulate(0)
    data, expected = pdc.Comparisons.from_padded(items, x), np.concatenate(newton(items, x, 8))
    monkeypatch.setattr(ledger, "COMPILING", 16 * ledger.Account(data)._step)
    compiled = []
    for _ in range(5):
        fit = pdc.fit(data)
        np.testing.assert_allclose(np.r_[fit.u, fit.v], expected, atol=1e-7)
        compiled.append(len(routes))
    assert compiled == [0, 0, 0, 1, 2]
    pdc.fit(small(0, v=(1,) * 5))
    assert len(routes) == 2


@pytest.mark.slow
def test_the_work_ahead_counts_too(routes, monkeypatch):
    data = small(0)
    monkeypatch.setattr(ledger, "COMPILING", 100 * ledger.Account(data)._step)
    fit = pdc.fit(data)
    few = fit.bootstrap(3, kind="resample")
    assert not routes
    many = fit.bootstrap(25, kind="resample")
    assert routes
    np.testing.assert_allclose(many.v[:3], few.v, atol=2e-7)


def test_a_first_fit_of_middling_data_does_not_load_jax():
    code = (
        "import sys, numpy as np, plusdc_jax as pdc; rng = np.random.default_rng(0);"
        "items = (rng.integers(500, size=(50000, 1)) + [0, 1] * rng.integers(1, 500, (50000, 1)));"
        "assert pdc.fit(pdc.Comparisons.from_padded(items % 500)).converged;"
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def chain(n=400):
    """In a tree of pairs, each gap in utility is the log of that pair's win ratio."""
    pairs = np.c_[np.arange(n - 1), np.arange(1, n)]
    wins = np.random.default_rng(0).integers(1, 20, (2, n - 1)).astype(float)
    data = pdc.Comparisons.from_padded(np.r_[pairs, pairs[:, ::-1]], weights=wins.ravel())
    return data, np.log(wins[0] / wins[1])


def test_weakly_linked_data_take_few_products(direct, monkeypatch):
    products, times = [], Point.times
    monkeypatch.setattr(Point, "times", lambda *given: products.append(1) or times(*given))
    data, gaps = chain(3000)
    np.testing.assert_allclose(-np.diff(pdc.fit(data).u), gaps, atol=1e-8)
    assert len(products) < 100


def test_leagues_of_rankings_with_covariates_and_a_ridge(direct, monkeypatch):
    monkeypatch.setattr("plusdc_jax.core.solvers.newton.DENSE", 0)
    monkeypatch.setattr("plusdc_jax.direct.sparse._TURNS", 1)
    leagues = [simulate(seed, n=5, count=40, sizes=(2, 3))[:2] for seed in range(4)]
    items = np.vstack([np.where(a < 0, -1, a + 4 * at) for at, (a, _) in enumerate(leagues)])
    x = np.vstack([x for _, x in leagues])
    for ridge in (0, 0.01):
        fit = pdc.fit(pdc.Comparisons.from_padded(items, x), ridge=ridge)
        expected = np.concatenate(newton(items, x, 17, ridge))
        np.testing.assert_allclose(np.r_[fit.u, fit.v], expected, atol=1e-7)


@pytest.mark.slow
def test_the_direct_route_finishes_what_the_sweeps_cannot(compiled):
    data, gaps = chain()
    fit = pdc.fit(data)
    assert choice.SWEEPS < fit.iterations < choice.SWEEPS + 10
    np.testing.assert_allclose(-np.diff(fit.u), gaps, atol=1e-8)
    with pytest.warns(pdc.ConvergenceWarning):
        assert pdc.fit(data, max_iterations=choice.SWEEPS + 1).iterations == choice.SWEEPS + 1


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_shares_hold_each_comparison_once(count, monkeypatch):
    monkeypatch.setattr(packing, "tile_width", lambda size: 64)
    for total in (50, 300, 700, 1100):
        data = small(0, count=total, sizes=(2, 2))
        data = data.replace(weights=np.arange(1.0, total + 1))
        shares = packing.shares_of(packing.pack(data, halved=True).edges, count)
        assert len({each.buckets[0].items.shape for each in shares}) == 1
        held = np.concatenate([each.buckets[0].weights[: each.filled[0]] for each in shares])
        assert sorted(held[held > 0]) == sorted(data.weights)


@pytest.mark.slow
@pytest.mark.parametrize("cores", [1, 3])
def test_a_fit_spread_over_cores(cores, compiled, monkeypatch):
    """Many tiles of pairs, which are copied whole, and a lone one of long rankings."""
    items, x, _ = simulate(0, n=12, count=800, sizes=(2, 2))
    long_items, long_x, _ = simulate(1, n=12, count=5, sizes=(10, 12))
    items = np.r_[np.pad(items, ((0, 0), (0, 10)), constant_values=-1), long_items]
    x = np.r_[np.pad(x, ((0, 0), (0, 10), (0, 0))), long_x]
    monkeypatch.setattr(packing, "_BUCKET_COST", 2000)
    monkeypatch.setattr(packing, "tile_width", lambda size: 128)
    monkeypatch.setattr(spread, "SHARE", 100)
    monkeypatch.setattr(spread, "share_out", lambda size: (cores, 1))
    monkeypatch.setattr(device, "_once", None)
    data = pdc.Comparisons.from_padded(items, x)
    for ridges in ((0, 0), (3, 20)):
        fit = pdc.fit(data, ridge=ridges[0], ridge_v=ridges[1])
        assert fit.iterations < 20
        u, v = newton(items, x, 12, *ridges)
        np.testing.assert_allclose(np.r_[fit.u, fit.v], np.r_[u, v], atol=1e-7)
        scores = fit.u[items] + x @ fit.v
        exact = sum(
            ranking_log_likelihood(s[row >= 0]) for s, row in zip(scores, items, strict=True)
        )
        assert fit.log_likelihood == pytest.approx(exact, rel=1e-12)
    with pytest.warns(pdc.ConvergenceWarning):
        assert pdc.fit(data, max_iterations=2).iterations == 2
    with pytest.raises(pdc.NoMLEError):
        pdc.fit(data.replace(weights=1.0 * (items[:, 1:] != 0).all(1)))


@pytest.mark.slow
def test_a_fit_spread_over_devices():
    code = """
import numpy as np, plusdc_jax as pdc
from plusdc_jax.data import packing
from plusdc_jax.estimation.routes import choice, device, ledger, spread
from tests.support import newton, simulate
choice.SMALL, ledger.COMPILING, spread.SHARE, device._once = 0, 0, 100, None
packing.tile_width = lambda size: 128
items, x, _ = simulate(0, count=600, sizes=(2, 2))
fit = pdc.fit(pdc.Comparisons.from_padded(items, x))
np.testing.assert_allclose(np.r_[fit.u, fit.v], np.concatenate(newton(items, x, 8)), atol=1e-7)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT, env=environment)


def test_a_sample_proves_a_maximum_but_denies_none(monkeypatch):
    monkeypatch.setattr(checking, "_SAMPLE", 0)
    items, x, _ = simulate(0, count=3000)
    assert checking._sample_proves(pdc.Comparisons.from_padded(items, x), False, 2)
    # A rare item: with one win it has an estimate, which the sample does not show.
    items[0, 1] = 8
    assert pdc.check(pdc.Comparisons.from_padded(items, x)).mle_exists == (items[0, 2] >= 0)
    items[1, 0] = 8
    assert pdc.check(pdc.Comparisons.from_padded(items, x)).mle_exists
    x[:, :, 0] = -np.arange(5)
    assert not pdc.check(pdc.Comparisons.from_padded(items, x)).mle_exists
