"""Bent truths, learned methods, and methods that raise."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_softmax

import plusdc_jax as pdc
from plusdc_jax.studies import NURHM, Estimates, Method, Study, Truth, simulate
from plusdc_jax.studies.summary.fresh import Fresh

CONFIG = {
    "n": [10],
    "replicates": 3,
    "inference": True,
    "sweep": {"c": [2]},
    "design": {"kind": "nurhm", "sizes": [3], "edges": 1500},
    "truth": {
        "score": "c * abs(x2) + cos(pi)",
        "v": {"x1": 0.5},
        "n_covariates": 2,
        "covariates": {"kind": "uniform"},
    },
}
LINE, TRUE = {"name": "line"}, {"name": "true", "formula": "x1 + abs(x2)"}


def run(config, **options):
    return pdc.run_study(config, progress=False, **options)


@pytest.mark.slow
def test_methods_are_measured_as_their_own_fits_are(tmp_path):
    network = {"name": "network", "network": {"hidden": ["4 * c"], "linear": ["x1"]}}
    config = CONFIG | {"method": [LINE, TRUE, network]}
    results = run(config, out=tmp_path)
    rows = results.replicates.query("replicate == 1").set_index("method")
    table, x = simulate(config, replicate=1)[0], np.random.default_rng(0).uniform(-1, 1, (2, 10**5))
    for name, formula, second in (("line", "x1 + x2", x[1]), ("true", "x1 + abs(x2)", abs(x[1]))):
        fit = pdc.fit(pdc.read_rankings(table, covariates=formula))
        error = np.std(fit.v @ [x[0], second] - 0.5 * x[0] - 2 * abs(x[1]))
        assert rows.loc[name, "effect_error"] == pytest.approx(error, rel=0.03)
        found = rows.loc[name, ["v1_estimate", "v1_std_error"]].astype(float)
        np.testing.assert_allclose(found, [fit.v[0], fit.v_std_error[0]], 1e-5)
    assert rows["v2_estimate"].isna().all()
    assert rows.loc["network", "effect_error"] < 0.2
    assert rows.loc["network", "held_out_gap"] < rows.loc["line", "held_out_gap"] / 5
    assert rows.loc["network", "v1_std_error"] == pytest.approx(found.iloc[1], rel=0.05)
    assert (results.summary["effect_error_count"] == 3).all()
    run(config | {"replicates": 1}, out=tmp_path / "resumed")
    resumed = run(config, out=tmp_path / "resumed")
    pd.testing.assert_frame_equal(resumed.replicates, results.replicates)


@pytest.mark.parametrize("second", [1, 0.3])
def test_the_held_out_gap_is_the_divergence(second):
    rng = np.random.default_rng(0)
    truth, u = rng.normal(size=(2, 1, 3))
    lineups = np.tile([0, 1, 2, -1], (1, 20_000, 1))
    fresh, factors = Fresh(np.zeros((1, 1)), np.zeros(1), lineups), np.array([[1, second, 1, 1]])
    found = fresh.errors(truth, u, np.zeros((1, 1)), factors)
    true, fitted = (
        np.array(
            [
                log_softmax(s[[*o]])[0] + log_softmax(factor * s[[*o[1:]]])[0]
                for o in itertools.permutations(range(3))
            ]
        )
        for s, factor in ((truth[0], 1), (u[0], second))
    )
    assert found["held_out_gap"] == pytest.approx(np.exp(true) @ (true - fitted), rel=0.02)


@pytest.mark.parametrize(
    ("score", "message"),
    [
        ("__import__('os').getcwd()", "is not allowed"),
        ("x1.real", "is not allowed"),
        ("abs(x1, x2)", "abs takes 1"),
        ("x3", "end at x2"),
        ("d * x1 + c", "the name 'd'"),
        ("c * log(x1)", "The true score is nan"),
    ],
)
def test_an_expression_is_checked(score, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.studies.dry_run(CONFIG | {"truth": CONFIG["truth"] | {"score": score}})


def test_the_held_out_gap_allows_for_a_methods_sharpness():
    fits = []

    def sharp(data):
        fits.append(pdc.fit(data, sharpness="stage(2)"))
        return fits[-1]

    truth = Truth(score="0 * x1", n_covariates=1, u=np.arange(3) - 1.0)
    study = Study(NURHM([3], 40), 3, 1, truth=truth, methods=[Method("sharp", host=sharp)])
    found, fit = run(study).replicates["held_out_gap"][0], fits[0]
    orders = pdc.Comparisons.from_padded([*itertools.permutations(range(3))]).items.reshape(6, 3)
    x, factor = np.random.default_rng(0).normal(size=(9999, 6, 3)), np.exp(fit.sharpness.iloc[0, 0])
    true, fitted = (
        log_softmax(s, -1)[..., 0] + log_softmax(k * s[..., 1:], -1)[..., 0]
        for s, k in ((orders - 1.0, 1), (fit.u[orders] + fit.v * x, factor))
    )
    assert abs(np.log(factor)) > 0.2
    assert found == pytest.approx(np.exp(true) @ (true - fitted).mean(0), rel=0.1)


@pytest.mark.parametrize("score", ["log(x1)", "sqrt(x1 + 4)"])
def test_a_score_that_is_not_a_number_draws_no_table(score):
    study = Study(NURHM([4], 40_000), 9, truth=Truth(score=score, n_covariates=1), sampler=2)
    with pytest.raises(pdc.InputError, match="The true score is"):
        simulate(study)


def fragile(data):
    if data.items[0] % 2:
        raise np.linalg.LinAlgError("an odd winner")
    return Estimates(np.zeros(10))


def broken(data):
    raise ZeroDivisionError("always")


def test_an_exception_costs_one_replicate(tmp_path):
    study = Study(NURHM([3], 100), 10, 12, truth=Truth(()), methods=[Method("m", host=fragile)])
    with pytest.warns(pdc.ConvergenceWarning, match=r"\d+ error.*an odd winner"):
        results = run(study, out=tmp_path)
    odd = [simulate(study, replicate=at)[0]["item"][0] % 2 == 1 for at in range(12)]
    table = pdc.studies.load(tmp_path).replicates
    assert (table["status"] == "error").tolist() == odd
    assert table["error_message"].notna().tolist() == odd
    assert results.summary[["error", "u_error_count"]].to_numpy().tolist() == [
        [sum(odd), 12 - sum(odd)]
    ]


@pytest.mark.parametrize("kind", ["host", "function"])
def test_a_method_that_always_fails_stops_the_study(kind, tmp_path):
    study = Study(NURHM([3], 100), 10, 30, truth=Truth(()), methods=[Method("m", **{kind: broken})])
    with pytest.raises(pdc.InputError, match=r"(?s)first 10 fits.*Traceback.*in broken.*always"):
        run(study, out=tmp_path)
    assert not list(tmp_path.glob("chunks/*"))
