"""The trainer, modules, and the intervals of a linear term beside a network."""

import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from flax import nnx

import plusdc_jax as pdc
from plusdc_jax.cli import main
from tests.oracle import Oracle
from tests.support import compilations, long_table, simulate

GRID = np.linspace(-1.5, 1.5, 31)


def bent(x):
    return 0.5 * x[..., 0] + 2 * np.abs(x[..., 1])


TABLE = long_table(count=1500, effect=bent)
DATA = pdc.read_rankings(TABLE, covariates="x1 + x2")


def curve_error(fit, scale=1, shift=0):
    return np.std(fit.curve("x2", scale * GRID + shift)["effect"].to_numpy() - 2 * np.abs(GRID))


@pytest.fixture(scope="module")
def fit():
    return pdc.fit(DATA, score=pdc.network(linear=["x1"]))


def test_a_linear_term_has_the_errors_of_the_last_layer(fit):
    row, v = fit.coefficients.loc["x1"], fit.v
    assert abs(row["estimate"] - 0.5) < 3 * row["std_error"]
    assert curve_error(fit) < 0.15
    known = pdc.fit(pdc.read_rankings(TABLE.assign(h=TABLE["x2"].abs()), covariates="x1 + h"))
    np.testing.assert_allclose(row["std_error"], known.v_std_error[0], 0.05)
    np.testing.assert_allclose(fit.u_std_error, known.u_std_error, 0.05)
    straight = fit.curve("x1", [0.0, 1.0])
    assert straight["effect"].diff().iloc[1] == pytest.approx(row["estimate"])
    assert "std_error" in straight
    assert "std_error" not in fit.curve("x2")
    # Given the fitted map, the utilities and the coefficient are at their maximum.
    values = fit.options.score.function(v, DATA.covariates)
    given = DATA.replace(covariates=np.c_[DATA.covariates[:, 0], values])
    oracle = Oracle(given.take(np.arange(len(given)), given.weights))
    slopes = oracle.weights @ oracle.terms(np.r_[fit.u, 0, 1])[1]
    assert np.abs(slopes[:-1]).max() < 1e-4


def test_it_saves_with_its_curves(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded = pdc.load(tmp_path / "fit")
    assert str(loaded) == str(fit)
    pd.testing.assert_frame_equal(loaded.training, fit.training)
    pd.testing.assert_frame_equal(loaded.predict(TABLE[:9]), fit.predict(TABLE[:9]))
    held = fit.training["held_out"]
    assert held.max() > held[0] + 0.3
    assert len(pdc.plots.training(fit).axes[0].lines) == 2


def test_the_scale_of_the_covariates_does_not_matter(fit):
    table = TABLE.assign(x1=1e-6 * TABLE["x1"], x2=1e9 + 100 * TABLE["x2"])
    other = pdc.fit(pdc.read_rankings(table, covariates="x1 + x2"), score=pdc.network(linear="x1"))
    assert curve_error(other, 100, 1e9) == pytest.approx(curve_error(fit), abs=0.01)
    np.testing.assert_allclose(
        1e-6 * other.coefficients.iloc[0, :2], fit.coefficients.iloc[0, :2], 0.02
    )


@pytest.mark.slow
def test_starts_and_bootstraps_share_the_program(fit):
    with compilations() as compiled:
        score = pdc.network(linear=["x1"], starts=2, epochs=3)
        short = pdc.fit(DATA, score=score, seed=1)
        assert short.bootstrap(2).converged.all()
        assert short.bootstrap(2, kind="resample").converged.all()
    assert not [name for name in compiled if "epoch" in str(name)]
    assert short.training.groupby("start")["epoch"].max().tolist() == [3, 3]


def test_a_line_stays_a_line():
    data = pdc.read_rankings(long_table(count=1500), covariates="x1 + x2")
    fit, line = pdc.fit(data, score=pdc.network(linear="x1")), pdc.fit(data)
    np.testing.assert_allclose(fit.u, line.u, atol=0.01)
    assert fit.coefficients.iloc[0, 0] == pytest.approx(line.v[0], abs=0.01)
    assert not fit.v["output"].any()
    assert "the line is kept" in fit.notes[-1]


@pytest.mark.parametrize("term", ["x2**2", "abs(x2)", "x2 + 0.05 * x1"])
def test_a_term_that_the_map_can_absorb_is_refused(term):
    data = pdc.read_rankings(TABLE.assign(twin=TABLE.eval(term)), covariates="twin + x2")
    with pytest.raises(pdc.InputError, match="absorb the linear term 'twin'"):
        pdc.fit(data, score=pdc.network(linear=["twin"]))


def test_mistakes_are_named():
    for options, message in [
        ({"linear": ["x3"]}, "linear names 'x3'"),
        ({"linear": ["x1", "x2"]}, "none is left"),
        ({"activation": "relux"}, "relu"),
        ({"dropout": 1}, "dropout"),
        ({"epochs": 0}, "epochs"),
    ]:
        with pytest.raises(pdc.InputError, match=message):
            pdc.fit(DATA, score=pdc.network(**options))
    height = TABLE["item"].str[-1].astype(int)
    with pytest.raises(pdc.NoMLEError, match="height"):
        pdc.fit(
            pdc.read_rankings(TABLE.assign(height=height), covariates="height + x2"),
            score=pdc.network(linear="height"),
        )


@pytest.mark.slow
def test_divergence_gives_no_numbers():
    with pytest.raises(pdc.InputError, match="Training diverged"):
        pdc.fit(DATA, score=pdc.network(optimizer=optax.sgd(1e4)))


class Flax(nnx.Module):
    def __init__(self):
        rngs = nnx.Rngs(0)
        self.first, self.last = nnx.Linear(2, 16, rngs=rngs), nnx.Linear(16, 1, rngs=rngs)
        self.drop = nnx.Dropout(0.05, rngs=rngs)

    def __call__(self, x):
        return self.last(self.drop(nnx.relu(self.first(x))))


def equinox():
    layers = [eqx.nn.MLP(2, 16, 16, 1, key=jax.random.key(0)), eqx.nn.Dropout(0.05)]
    return eqx.nn.Sequential([*layers, eqx.nn.Linear(16, "scalar", key=jax.random.key(1))])


@pytest.mark.slow
@pytest.mark.parametrize("build", [equinox, Flax])
def test_a_module_is_taken_as_it_is(build, tmp_path):
    fit = pdc.fit(DATA, score=build())
    assert curve_error(fit) < 0.15
    own = np.ravel(jax.vmap(fit.module)(jnp.c_[0 * GRID, GRID]))
    found = fit.curve("x2", GRID, at={"x1": 0})["effect"]
    np.testing.assert_allclose(np.diff(own), np.diff(found), atol=1e-5)
    fit.save(tmp_path / "fit")
    loaded = pdc.load(tmp_path / "fit", score=build())
    pd.testing.assert_frame_equal(loaded.predict(TABLE[:9]), fit.predict(TABLE[:9]))


def by_item(v, x, *, item, key=None):
    noise = 0 if key is None else 0.1 * jax.random.normal(key, dtype=x.dtype)
    return v[item] * x[0] + noise


@pytest.mark.slow
def test_a_score_that_takes_the_item_and_a_key():
    items, x, _ = simulate(0, count=1500, v=(1.0,))
    data = pdc.Comparisons.from_padded(items, scaled := x * np.linspace(0.5, 2, 8)[items, None])
    slopes = pdc.fit(pdc.Comparisons.from_padded(items, np.eye(8)[items] * scaled))
    exact = pdc.fit(data, score=by_item, init=np.zeros(8))
    np.testing.assert_allclose(exact.v, slopes.v, atol=1e-6)
    np.testing.assert_allclose(exact.v_std_error, slopes.v_std_error, 1e-5)
    np.testing.assert_allclose(
        exact.predict(data)["score"], slopes.predict(slopes.data)["score"], 0, 1e-5
    )
    assert exact.curve("x1", [0, 1], item=3)["effect"].diff().iloc[1] == pytest.approx(exact.v[3])
    assert exact.curve("x1", [0, 1])["effect"].diff().iloc[1] == pytest.approx(exact.v.mean())
    trained = pdc.fit(data, score=pdc.Score(by_item, np.zeros(8), batch_size=64))
    np.testing.assert_allclose(trained.v, exact.v, atol=0.15)
    with pytest.raises(pdc.InputError, match="row for each of the 8 items"):
        pdc.fit(data, score=by_item, init=np.zeros(7))


def test_the_command_line(fit, tmp_path, capsys, no_compilation_cache):
    TABLE.to_csv(path := tmp_path / "table.csv", index=False)
    flags = ["--covariates", "x1 + x2", "--network", "16,16", "--linear", "x1", "--json"]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(path), *flags, "--out", str(tmp_path / "out")])
    found = json.loads(capsys.readouterr().out)
    assert found["v_std_error"]["x1"] == pytest.approx(fit.v_std_error[0], rel=0.01)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "The effect of x2" in page


@pytest.mark.slow
def test_a_guide_finds_a_slanted_kink():
    """With units that stayed as they were drawn, the coefficient would be 0.05 too high."""
    rng, items = np.random.default_rng(0), np.tile(np.arange(4), (2500, 1))
    z = rng.uniform(-1, 1, (6, *items.shape))
    h = 2 * abs(z[0] + 0.6 * z[1] - 0.4 * z[5]) + z[2] * z[3] + np.sin(3 * z[4])
    x = 0.6 * h + 0.4 * rng.normal(size=h.shape)
    order = np.argsort(-0.5 * x - h - rng.gumbel(size=h.shape))

    def data(*columns):
        ranked = [np.take_along_axis(each, order, 1) for each in columns]
        return pdc.Comparisons.from_padded(order, np.stack(ranked, -1))

    fit = pdc.fit(data(x, *z), score=pdc.network(linear=["x1"], epochs=1))
    assert fit.coefficients.iloc[0, 0] == pytest.approx(pdc.fit(data(x, h)).v[0], abs=0.025)
