from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import plusdc_jax as pdc
from experiments import tennis
from tests.support import newton, public, simulate, small


class Slopes(NamedTuple):
    first: float
    rest: dict


def own_linear(v, x):
    return v.first * x[0] + v.rest["second"] * x[1]


def wave(x):
    return 1.5 * np.sin(2 * x[..., 0])


def sine(v, x):
    return v["height"] * jnp.sin(v["rate"] * x[0])


def wavy(seed, count):
    return small(seed, n=20, count=count, v=(0,), effect=wave, sizes=(4, 4))


def held_out(fit, data):
    scores = fit.predict(data)["score"].to_numpy().reshape(-1, 4)
    return np.sum(scores - np.logaddexp.accumulate(scores[:, ::-1], 1)[:, ::-1])


@pytest.mark.slow
def test_a_linear_map_of_ones_own_gives_the_linear_fit(tmp_path):
    start = Slopes(0.0, {"second": 0.0})
    fit, linear = pdc.fit(small(), score=own_linear, init=start), pdc.fit(small())
    np.testing.assert_allclose(
        [*fit.u, fit.v.first, fit.v.rest["second"]], np.r_[linear.u, linear.v], atol=1e-6
    )
    assert fit.local
    assert "optimum is local" in str(fit)
    np.testing.assert_allclose(fit.u_std_error, linear.u_std_error, atol=1e-6)

    fit.save(tmp_path / "fit")
    with pytest.raises(pdc.InputError, match="Hand it back"):
        pdc.load(tmp_path / "fit")
    with pytest.raises(pdc.InputError, match="Pass the same one"):
        pdc.load(tmp_path / "fit", score=pdc.Score(lambda v, x: v.first * x[0], start))
    loaded = pdc.load(tmp_path / "fit", score=pdc.Score(own_linear, start))
    pd.testing.assert_frame_equal(loaded.predict(small(1)), fit.predict(small(1)), check_exact=True)


@pytest.mark.slow
def test_a_batch_keeps_the_class_of_the_parameters():
    sets = [small(0), small(1)]
    batch = pdc.fit_batch(sets, score=pdc.Score(own_linear, Slopes(0.0, {"second": 0.0})))
    np.testing.assert_allclose(batch.v.first, [pdc.fit(each).v[0] for each in sets], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1024, 256], ids=["under vmap", "in turn"])
def test_several_starts_escape_a_poor_optimum(width, monkeypatch):
    def draw(key, x):
        return {"height": 0.1, "rate": next(rates)}

    monkeypatch.setattr("plusdc_jax.data.packing.tile_width", lambda size: width)
    rates, data = iter([9.0, 9.0, 9.0, 9.0, 1.5, 14.0]), wavy(0, 600)
    one, three = (pdc.fit(data, score=pdc.Score(sine, draw, 3)) for _ in range(2))
    assert three.log_likelihood > one.log_likelihood + 100
    assert [three.v["height"], three.v["rate"]] == pytest.approx([1.5, 2], abs=0.15)


@pytest.mark.slow
def test_the_network_recovers_the_curve(tmp_path):
    everything = wavy(0, 9000).to_frame()
    training, test = (
        pdc.read_rankings(part, covariates="x1")
        for _, part in everything.groupby(everything["comparison"] >= 5000)
    )
    network = pdc.fit(training, score=pdc.network())
    true_form = pdc.fit(training, score=sine, init={"height": 1.0, "rate": 1.8})
    linear, learned, best = (held_out(fit, test) for fit in (pdc.fit(training), network, true_form))
    assert (learned - linear) / (best - linear) >= 0.9
    grid = np.linspace(-2, 2, 41)
    assert np.std(network.curve("x1", grid)["effect"] - wave(grid[:, None])) < 0.1

    network.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        pdc.load(tmp_path / "fit").predict(test), network.predict(test), check_exact=True
    )


@pytest.mark.slow
def test_an_optimiser_with_a_line_search_reaches_the_penalised_maximum():
    score = pdc.Score(lambda v, x: x @ v, np.zeros(2), optimizer=optax.lbfgs(), held_out=0)
    fit = pdc.fit(small(), score=score, ridge_v=30)
    np.testing.assert_allclose(
        np.r_[fit.u, fit.v], np.concatenate(newton(*simulate(0)[:2], 8, 0, 30)), atol=1e-5
    )


@pytest.mark.parametrize(
    ("score", "init", "message"),
    [
        (lambda v, x: v * x, 1.0, "one number"),
        (lambda v, x: x @ v, None, "starting values"),
        (lambda v, x: v * jnp.log(x[0]), 1.0, "not finite"),
        (lambda v, x: v.sum(), np.zeros(500), "optimiser"),
    ],
)
def test_faulty_scores(score, init, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.fit(small(), score=score, init=init)


@pytest.mark.slow
def test_learned_bases_beat_the_papers_fixed_ones(tmp_path):
    fit = tennis.learned_bases(tennis.prepare(public("atp")), starts=1)
    assert fit.converged
    assert fit.v["centre"].size <= 4
    assert fit.log_likelihood >= -81_812.7
    curve = fit.curve("age", np.arange(17, 40, 0.01))
    assert 24 < curve["score"].idxmax() < 25
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(pdc.load(tmp_path / "fit").curve("age", curve.index), curve)
