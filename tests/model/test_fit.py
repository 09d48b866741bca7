import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.data import packing
from plusdc_jax.data.tally import added_up
from tests.support import compilations, newton, simulate, small


@pytest.mark.slow
@pytest.mark.usefixtures("compiled")
def test_a_second_fit_of_similar_data_compiles_nothing():
    pdc.fit(small(0))
    with compilations() as seen:
        pdc.fit(small(1))
        pdc.fit(small(2, n=11, count=207), ridge=0.3, max_iterations=500)
    assert not seen
    with compilations() as seen:
        pdc.fit(small(1, v=(1,) * 5))
    assert len(seen) == 1


@pytest.mark.slow
@pytest.mark.usefixtures("compiled")
def test_buckets_and_tiles_change_nothing(monkeypatch):
    items, x, _ = simulate(0, n=30, count=1500, sizes=(2, 3))
    long_items, long_x, _ = simulate(1, n=30, count=3, sizes=(25, 30))
    items = np.r_[np.pad(items, ((0, 0), (0, 27)), constant_values=-1), long_items]
    x = np.r_[np.pad(x, ((0, 0), (0, 27), (0, 0))), long_x]
    monkeypatch.setattr(packing, "_BUCKET_COST", 2000)
    monkeypatch.setattr(packing, "tile_width", lambda size: 256)
    data = pdc.Comparisons.from_padded(items, x)
    assert len(packing.pack(data).edges.buckets) == 2
    fit = pdc.fit(data)
    np.testing.assert_allclose(np.r_[fit.u, fit.v], np.concatenate(newton(items, x, 30)), atol=1e-8)


@pytest.mark.slow
@pytest.mark.usefixtures("compiled")
def test_a_covariate_that_the_sampled_hessian_misses(monkeypatch):
    items, x, _ = simulate(0, count=1500, sizes=(2, 2))
    x[20:, :, 1] = 0
    monkeypatch.setattr(packing, "tile_width", lambda size: 128)
    fit = pdc.fit(pdc.Comparisons.from_padded(items, x))
    assert fit.iterations < 25
    np.testing.assert_allclose(np.r_[fit.u, fit.v], np.concatenate(newton(items, x, 8)), atol=1e-7)


def test_many_plain_matches_are_added_up():
    rng, count = np.random.default_rng(0), 5000
    sides = pd.DataFrame(rng.random((count, 6)).argsort(1)[:, :2], columns=["a", "b"])
    table = sides.assign(
        goals_a=rng.poisson(1 + sides["a"] / 4),
        goals_b=rng.poisson(1 + sides["b"] / 4),
        weight=rng.integers(3, size=count) / 2,
    )
    options = {"items": ("a", "b"), "scores": ("goals_a", "goals_b"), "weights": "weight"}
    fit = pdc.fit(pdc.read_matches(table, **options))
    assert len(added_up(fit.data)) <= 60 < len(fit.data)
    lead = fit.u[table["a"]] - fit.u[table["b"]]
    won = (1 + np.sign(table["goals_a"] - table["goals_b"])) / 2
    terms = table["weight"] * (won * lead - np.logaddexp(0, lead))
    assert fit.log_likelihood == pytest.approx(terms.sum(), rel=1e-12)
    surplus = table["weight"] * (won - 1 / (1 + np.exp(-lead)))
    np.testing.assert_allclose(*(np.bincount(table[side], surplus) for side in "ab"), atol=1e-4)

    table.loc[table["a"] == 5, "goals_a"] = table.loc[table["b"] == 5, "goals_b"] = 99
    assert pdc.check(pdc.read_matches(table, **options)).problems[0].items == ("5",)


def test_a_fit_that_is_cut_short_says_so():
    with pytest.warns(pdc.ConvergenceWarning, match="NOT CONVERGED"):
        fit = pdc.fit(small(), max_iterations=2)
    assert fit.status == "max_iterations"
    assert "*** NOT CONVERGED" in str(fit)


def test_a_warm_start_from_a_fit():
    cold = pdc.fit(small())
    assert pdc.fit(small(), init=cold).iterations <= 2 < cold.iterations


@pytest.mark.parametrize(
    "options",
    [
        {"method": "newton"},
        {"ridge": -1},
        {"ridge": float("nan")},
        {"tol": 0},
        {"init": (np.zeros(3), None)},
        {"level": 95},
    ],
)
def test_faulty_options_are_named(options):
    with pytest.raises(pdc.InputError, match=next(iter(options))):
        pdc.fit(small(), **options)


@pytest.mark.slow
def test_no_global_setting_changes():
    code = """
import jax
before = dict(jax.config.values)
import plusdc_jax as pdc
[getattr(pdc, name) for name in pdc.__all__]
assert pdc.fit(pdc.Comparisons.from_orderings([[0, 1], [1, 0]])).u.dtype == "float64"
assert dict(jax.config.values).items() >= before.items()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 3])
def test_batched_and_single_fits_agree(width):
    items, x = (
        np.stack(each) for each in zip(*(simulate(seed)[:2] for seed in range(5)), strict=True)
    )
    x[2, :, :, 0] = -np.arange(5)
    with pytest.warns(pdc.ConvergenceWarning, match=r"1 of 5 .*\(1 no_mle\)"):
        batch = pdc.fit_batch(items, x, width=width)
    assert np.isnan(batch.u[2]).all()
    for at in (0, 1, 3, 4):
        fit = pdc.fit(small(at))
        np.testing.assert_allclose(np.r_[batch.u[at], batch.v[at]], np.r_[fit.u, fit.v], atol=1e-8)
    shrunk = pdc.fit_batch(items, x, width=width, ridge=2, ridge_v=3)
    np.testing.assert_allclose(shrunk.v[2], newton(items[2], x[2], 8, 2, 3)[1], atol=1e-7)


def test_static_covariates_follow_the_papers_formula():
    fit, z = pdc.fit(small()), np.random.default_rng(0).normal(3, 1, (8, 2))
    centring = np.eye(8) - 1 / 8
    v = np.linalg.solve(z.T @ centring @ z, z.T @ fit.u)
    parts = pdc.decompose(fit, pd.DataFrame(z, columns=["height", "reach"]).iloc[::-1])
    np.testing.assert_allclose(parts.v[["height", "reach"]], v)
    np.testing.assert_allclose(parts.u, fit.u - centring @ z @ v, atol=1e-12)
    with pytest.raises(pdc.InputError, match="lacks a number for 7"):
        pdc.decompose(fit, pd.DataFrame(z[:7]))
