"""Random effects, teams, drift, models of ties and Firth's penalty, against their references."""

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.direct import covariance
from tests.oracle import Oracle
from tests.support import INPUTS, assert_matches, long_table, public, read_input, reference

pytestmark = pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")


def assert_fit(fit, expected, atol=1e-6):
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=100 * atol)
    for key in expected.keys() & {"u", "u_std_error", "v", "v_std_error"}:
        names = fit.data.labels if key[0] == "u" else fit.data.covariate_names
        assert_matches(names, getattr(fit, key), expected[key], atol)


def football(file="football_2014_2024.csv", **options):
    table = pd.read_csv(public(f"football/{file}")).query("'2014' <= date < '2025'")
    return pdc.read_matches(
        table,
        items=("home_team", "away_team"),
        scores=("home_score", "away_score"),
        covariates="I(first * (1 - neutral))",
        **options,
    ).replace(terms={"home": ["home"]})


@pytest.mark.parametrize(("case", "atol"), [("given", 1e-6), ("estimated_reml", 1e-4)])
def test_drivers_and_constructors(case, atol):
    expected = reference("f1_two_sets")[case]
    data = pdc.read_rankings(
        public("f1/f1_2014_2024.csv"),
        comparison="race",
        item="driver",
        rank="position",
        covariates="log(grid) + (1|team)",
    )
    sd = {"utilities": expected["sd"]["driver"], "team": expected["sd"]["team"]}
    fit = pdc.fit(data, utilities="random", sd=sd if case == "given" else None)
    assert fit.sd == pytest.approx(sd, abs=atol)
    assert_fit(fit, expected, atol)
    teams = fit.effects["team"]
    assert_matches(teams.index, teams["effect"], expected["b"], atol)
    assert_matches(teams.index, teams["std_error"], expected["b_std_error"], atol)
    assert fit.log_marginal_likelihood == pytest.approx(expected["laplace_ml"], abs=atol)


@pytest.mark.parametrize("pruned", [True, False])
def test_random_football_teams(pruned):
    expected = reference("football_random")
    expected = (expected if pruned else expected["unpruned"])["estimated_reml"]
    data = football("football_2014_2024.csv" if pruned else "results.csv", draws="drop")
    assert_fit(pdc.fit(data, utilities="random", sd={"utilities": expected["sd"]}), expected)
    fit = pdc.fit(data, utilities="random")
    assert fit.sd["utilities"] == pytest.approx(expected["sd"], abs=1e-4)
    assert_fit(fit, expected, 1e-4)


def test_doubles():
    data = pdc.read_matches(
        INPUTS / "reported" / "doubles.csv", items=("a1+a2", "b1+b2"), scores=("sa", "sb")
    )
    assert_matches(data.labels, pdc.fit(data).u, reference("reported")["cases"]["doubles"]["u"])


def test_drift():
    expected, data = reference("drifting"), read_input("drifting", "x")
    fit = pdc.fit(data, time="day", drift=0.1, sd={"utilities": 1.0})
    assert_fit(fit, {key: value for key, value in expected.items() if key != "u"})
    assert fit.log_marginal_likelihood == pytest.approx(expected["log_marginal_likelihood"])
    found = {(row.item, str(row.time)): row[-2:] for row in fit.history.itertuples()}
    nodes = {(team, day): v for team, days in expected["u"].items() for day, v in days.items()}
    assert found.keys() == nodes.keys()
    np.testing.assert_allclose([found[key] for key in nodes], [*nodes.values()], atol=1e-6)
    np.testing.assert_array_equal(fit.u, fit.history.groupby("item")["utility"].last())

    fit, expected = pdc.fit(data, time="day", drift="auto"), expected["estimated_reml"]
    found = fit.sd["utilities"], fit.drift, fit.v[0]
    assert found == pytest.approx((expected["sd"], expected["drift"], expected["v"]["x"]), abs=1e-4)


@pytest.mark.parametrize("drift", [0, 1e-9, 1e-5])
def test_no_drift_is_random_utilities(drift):
    data, sd = read_input("drifting", "x"), {"utilities": 0.8}
    still, random = (
        pdc.fit(data, time="day", drift=drift, sd=sd),
        pdc.fit(data, utilities="random", sd=sd),
    )
    pd.testing.assert_frame_equal(still.utilities.drop(columns="time"), random.utilities, atol=1e-5)


def test_davidsons_draws_in_football():
    expected, fit = reference("football_davidson"), pdc.fit(football(draws="davidson"))
    assert_fit(fit, expected)
    found = fit.ties.loc[2, ["log_delta", "std_error"]].tolist()
    assert found == pytest.approx(
        [expected["log_delta"], expected["log_delta_std_error"]], abs=1e-6
    )
    replicates = fit.bootstrap(150)
    assert abs(replicates.bias.v[0]) < fit.v_std_error[0] / 2
    assert replicates.std_error.v == pytest.approx(fit.v_std_error, rel=0.2)


@pytest.mark.parametrize("ties", ["exact", "davidson"])
def test_models_of_ties(ties):
    expected, fit = (
        reference("exact_ties")[ties],
        pdc.fit(read_input("tied_groups", "x", ties=ties)),
    )
    assert_fit(fit, expected)
    assert_matches(fit.ties.index, fit.ties["log_delta"], expected.get("log_delta", {}))
    assert_matches(fit.ties.index, fit.ties["std_error"], expected.get("log_delta_std_error", {}))


@pytest.mark.parametrize(("case", "formula"), [("without_x", None), ("with_x", "x")])
def test_firth(case, formula):
    data = pdc.read_matches(
        INPUTS / "unbeaten_pairs.csv",
        items=("winner", "loser"),
        sides={"x": ("x_winner", "x_loser")},
        covariates=formula,
    )
    assert_fit(pdc.fit(data, firth=True), reference("firth")[case])


def test_firth_under_separation_by_a_covariate_and_in_one_match():
    data = read_input("separated_by_covariate", "x")
    fit = pdc.fit(data, firth=True)
    np.testing.assert_allclose(np.r_[fit.u, fit.v], Oracle(data, firth=True).theta, atol=1e-5)
    alone = pdc.fit(pdc.Comparisons.from_orderings([["a", "b"]]), firth=True)
    assert alone.u[0] - alone.u[1] == pytest.approx(np.log(3))
    with pytest.raises(pdc.InputError, match="up to 100"):
        pdc.fit(pdc.Comparisons.from_orderings([range(101)]), firth=True)


def test_quasi_variances():
    expected = reference("quasi_variances")
    columns = {"comparison": "race", "item": "driver", "rank": "place"}
    data = pdc.read_rankings(public("nascar/nascar_2002.csv"), **columns).prune()
    quasi = pdc.fit(data).quasi
    assert_matches(data.labels, quasi.std_error, expected["quasi_std_error"])
    for found, name in ((quasi.pair_errors, "simple"), (quasi.contrast_errors, "any")):
        assert found == pytest.approx(tuple(expected[f"{name}_contrast_error"].values()), abs=1e-6)


def with_riders(seed, spread):
    rng = np.random.default_rng(seed)
    table = long_table(seed, count=100).assign(rider=lambda t: rng.integers(5, size=len(t)))
    luck = spread * rng.normal(size=5)[table["rider"]] - table["rank"]
    table = table.assign(rank=(-luck).groupby(table["comparison"]).rank())
    return pdc.read_rankings(table, covariates="x1 + (1|rider)")


@pytest.mark.parametrize("utilities", ["fixed", "random", "none"])
@pytest.mark.parametrize("seed", range(4))
def test_estimated_sds_maximise_the_approximation_at_zero_too(seed, utilities):
    def approximation(sd):
        oracle = Oracle(data, utilities=utilities, sd={k: max(v, 1e-3) for k, v in sd.items()})
        values = np.linalg.eigvalsh(oracle.inverse())[-round(np.trace(oracle.centring)) :]
        prior = np.log(np.diag(oracle.penalty)[oracle.random]).sum()
        return (
            2 * oracle.log_likelihood
            - oracle.theta @ oracle.penalty @ oracle.theta
            + prior
            + np.log(values).sum()
        )

    data = with_riders(seed, seed % 2)
    fit = pdc.fit(data, utilities=utilities)
    assert fit.converged
    assert ("at zero" in str(fit)) == (0 in fit.sd.values())
    best = approximation(fit.sd)
    for name, sd in fit.sd.items():
        for other in (0.98 * sd, 1.02 * sd) if sd else (0.03,):
            assert approximation(fit.sd | {name: other}) < best + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("model", [{"utilities": "random"}, {}, {"time": "day", "drift": "auto"}])
def test_probes_agree_with_exact_traces(monkeypatch, model):
    rng, n, count = np.random.default_rng(0), 60, 4000
    items, day = rng.random((count, n)).argsort(1)[:, :2], rng.integers(8, size=(count, 1))
    paths = rng.normal(size=(n, 1)) + 0.3 * rng.normal(size=(n, 8)).cumsum(1)
    rider = rng.integers(100, size=items.shape)
    score = paths[items, day] + 0.5 * rng.normal(size=100)[rider] + rng.gumbel(size=items.shape)
    columns = {"item": items, "s": score, "rider": rider, "day": day.repeat(2, 1)}
    table = {name: each.ravel() for name, each in columns.items()} | {
        "comparison": np.arange(count).repeat(2)
    }
    data = pdc.read_rankings(table, score="s", best="highest", covariates="(1|rider)")
    exact = pdc.fit(data, **model)
    errors = exact.u_std_error
    monkeypatch.setattr(covariance, "DENSE", 0)
    monkeypatch.setattr("plusdc_jax.core.systems.regular_matrix", None)
    probed = pdc.fit(data, **model)
    scales = pd.DataFrame([pdc.fit(data, seed=seed, **model).scales for seed in range(1, 5)])
    assert dict(scales.mean()) == pytest.approx(exact.scales, rel=0.04)
    assert probed.scales == pdc.fit(data, **model).scales
    if "drift" in model:
        np.testing.assert_allclose(probed.u_std_error / errors, 1, atol=0.15)


def test_sds_that_the_data_cannot_show_are_refused():
    table = long_table(sizes=(2, 2))
    table = table.assign(rain=table["comparison"] % 3, won=table["rank"])
    for formula, model, message in [
        ("(1|rain)", {}, "say nothing"),
        ("(1|item)", {}, "say nothing"),
        ("(1|item)", {"utilities": "random"}, "told apart"),
        ("(1|item)", {"sd": {"iten": 1}}, "Did you mean"),
        (None, {"sd": {"utilities": 1}}, "--utilities random"),
        ("(1|won)", {}, "without bound"),
        ("(x1|item)", {}, "random term"),
    ]:
        with pytest.raises((pdc.InputError, pdc.NoMLEError), match=message):
            pdc.fit(pdc.read_rankings(table, covariates=formula), **model)


def test_a_fold_that_cannot_show_an_sd_is_left_out():
    data = pdc.read_rankings(long_table().assign(day=lambda t: t["comparison"] // 50))
    with pytest.warns(pdc.ConvergenceWarning, match="No estimate in 1 fold"):
        folds = pdc.cross_validate(data, 3, time="day", drift="auto").folds
    assert folds["status"].tolist() == ["no_mle", "converged", "converged"]
    assert (pdc.cross_validate(data, 3, time="day", drift=0.1).folds["scored"] == 50).all()


def test_a_member_of_no_known_team_takes_the_comparison_with_it():
    table = {"comparison": [0] * 4 + [1] * 2, "item": [*"abcdab"], "rank": [1, 1, 2, 2, 1, 2]}
    table["team"] = ["x", None, "y", "y", "x", "y"]
    assert pdc.read_rankings(table, team="team", drop_missing=True).ids.tolist() == ["1"]
