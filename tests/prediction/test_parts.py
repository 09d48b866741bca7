"""Forecasts, tables and saved fits of models with more parts."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import plusdc_jax as pdc
from plusdc_jax.model.history import utilities_at
from plusdc_jax.model.leaderboard import View
from plusdc_jax.prediction.linear import Linear
from tests.oracle import Oracle
from tests.support import INPUTS, long_table, read_input

pytestmark = pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")


@pytest.fixture(scope="module")
def drifting():
    return pdc.fit(read_input("drifting", "x"), time="day", drift=0.1, sd={"utilities": 1.0})


def match(day, teams="AD"):
    return pd.DataFrame({"game": 1, "day": day, "team": [*teams], "x": 0.0})


def test_uncertainty_grows_with_the_gap(drifting):
    gap, last = drifting.contrast("A", "D"), drifting.utilities["time"]
    assert drifting.predict(match(900))["win_probability"][0] == pytest.approx(
        gap["win_probability"]
    )
    for day in (last.max() + 10, 900):
        spread = np.sqrt(gap["std_error"] ** 2 + 0.01 * (2 * day - last["A"] - last["D"]))
        normal = stats.norm(gap["difference"], spread)
        expected = integrate.quad(lambda z, f=normal.pdf: special.expit(z) * f(z), -40, 40)[0]
        found = drifting.predict(match(day), uncertain=True)["win_probability"][0]
        assert found == pytest.approx(expected, abs=2e-3)


def test_a_past_date_is_as_if_the_item_had_a_node_there(drifting):
    table = pd.read_csv(INPUTS / "drifting.csv").assign(w=1)
    ghost = match(30.5).assign(game=999, place=[1, 2], w=0)
    data = pdc.read_rankings(
        pd.concat([table, ghost]),
        comparison="game",
        item="team",
        rank="place",
        covariates="x",
        weights="w",
    )
    history = pdc.fit(data, time="day", drift=0.1, sd={"utilities": 1.0}).history
    expected = history[history["time"] == 30.5].set_index("item")[["utility", "std_error"]]
    standings = drifting.standings(30.5)
    pd.testing.assert_frame_equal(standings.loc[["A", "D"], list(expected)], expected, atol=1e-7)
    assert "F" not in standings.index
    np.testing.assert_allclose(
        drifting.predict(match(30.5))["score"], expected["utility"], atol=1e-7
    )
    last = drifting.utilities["time"]
    assert set(drifting.standings(active=1).index) == set(last.index[last >= last.max() - 1])


@pytest.mark.parametrize("anchor", [None, "D"])
@pytest.mark.parametrize("day", [30.5, 900])
def test_ratings_at_a_time_have_the_errors_of_their_gaps(drifting, day, anchor):
    found = View(as_of=day, scale="elo", anchor=anchor).table(drifting)
    teams = list(found.index)
    ghost = match(day, teams).assign(game=999, place=range(1, len(teams) + 1), w=0)
    table = pd.concat([pd.read_csv(INPUTS / "drifting.csv").assign(w=1), ghost])
    data = pdc.read_rankings(
        table, comparison="game", item="team", rank="place", covariates="x", weights="w"
    )
    noded = pdc.fit(data, time="day", drift=0.1, sd={"utilities": 1.0})
    nodes = noded.history.reset_index().query("time == @day").set_index("item")["index"][teams]
    joint = noded.uncertainty.covariance(Linear.of(nodes.to_numpy()))
    ours = utilities_at(drifting, drifting.data.find(teams), day).gradient
    np.testing.assert_allclose(drifting.uncertainty.covariance(ours), joint, atol=1e-7)
    shares = 1 / len(teams) if anchor is None else found.index == anchor
    gaps = 400 / np.log(10) * (np.eye(len(teams)) - shares)
    np.testing.assert_allclose(found["std_error"], np.diag(gaps @ joint @ gaps.T) ** 0.5, atol=1e-4)


def test_new_results_update_a_fit(drifting):
    table = pd.read_csv(INPUTS / "drifting.csv")
    columns = {"comparison": "game", "item": "team", "rank": "place", "covariates": "x"}
    model = {"time": "day", "drift": 0.1, "sd": {"utilities": 1.0}}
    early = pdc.fit(pdc.read_rankings(table.head(-2), **columns), **model)
    warm = pdc.fit(drifting.data, init=early, **model)
    assert warm.iterations < drifting.iterations
    np.testing.assert_allclose(warm.u, drifting.u, atol=1e-7)


def doubles():
    rng = np.random.default_rng(0)
    names = np.array([*"ABCDEF"])[rng.random((150, 6)).argsort(1)[:, :4]]
    table = pd.DataFrame(names, columns=["a1", "a2", "b1", "b2"])
    ages = pd.DataFrame(rng.normal(size=(150, 4)), columns=table.columns).add_prefix("age_")
    more = {
        "ga": rng.poisson(2, 150),
        "gb": rng.poisson(1.5, 150),
        "club_a": rng.integers(3, size=150),
    }
    table = pd.concat([table, ages], axis=1).assign(**more, club_b=lambda t: (t["club_a"] + 1) % 3)
    table["date"] = pd.date_range("2024-01-01", periods=150).strftime("%d/%m/%Y")
    table.loc[::5, ["a2", "age_a2"]] = np.nan
    return table


def test_all_parts_together_and_after_saving(tmp_path):
    table = doubles()
    data = pdc.read_matches(
        table,
        items=("a1+a2", "b1+b2"),
        scores=("ga", "gb"),
        sides={"age": ("age_a1+age_a2", "age_b1+age_b2"), "club": ("club_a", "club_b")},
        covariates="first + age + (1|club)",
        draws="davidson",
    )
    sd = {"utilities": 0.5, "club": 0.3}
    fit = pdc.fit(data, time="date", period="month", drift=0.02, sd=sd)
    oracle = Oracle(fit.data, utilities="random", sd=sd, drift=0.02)
    np.testing.assert_allclose(np.r_[fit.u, fit.v], oracle.theta[:8], atol=1e-7)

    new = table.tail(5).assign(club_b=7)
    u, clubs = fit.utilities["utility"], fit.effects["club"]["effect"]
    home, away = (
        sum(
            new[side + k].map(u).fillna(0) + fit.v[1] * new[f"age_{side}{k}"].fillna(0)
            for k in "12"
        )
        for side in "ab"
    )
    lead = home + fit.v[0] + new["club_a"].astype(str).map(clubs) - away
    draw = 1 / (1 + 2 * np.cosh(lead / 2) / np.exp(fit.log_delta[2]))
    fit.save(tmp_path / "fit")
    for each in (fit, pdc.load(tmp_path / "fit")):
        found = each.predict(new).groupby("comparison").first()
        np.testing.assert_allclose(found["draw_probability"], draw)
        np.testing.assert_allclose(found["win_probability"], (1 - draw) * special.expit(lead))
        assert str(each) == str(fit)


def test_a_covariate_that_never_changes_for_an_item():
    table = long_table().assign(height=lambda t: t["item"].str[-1].astype(int))
    data, sd = pdc.read_rankings(table, covariates="height"), {"utilities": 0.4}
    with pytest.raises(pdc.NoMLEError, match="--utilities random"):
        pdc.fit(data)
    fit = pdc.fit(data, utilities="random", sd=sd)
    np.testing.assert_allclose(fit.v, Oracle(data, utilities="random", sd=sd).v, atol=1e-8)
