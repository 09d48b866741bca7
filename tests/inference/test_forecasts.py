"""Right values for forecasts, curves and standings where parts of the model meet."""

import dataclasses
import io

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.cli import main
from plusdc_jax.direct import covariance, fronts, perturbation
from plusdc_jax.inference.uncertainty import roots
from plusdc_jax.prediction.design import Design
from tests.support import long_table, small

pytestmark = pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")

TABLE = long_table(count=60, sizes=(2, 2))
NUMBER = TABLE["item"].str[-1].astype(int)


def league(count):
    pairs = np.random.default_rng(0).random((count, 12)).argsort(1)[:, :2]
    data = pdc.Comparisons.from_padded(pairs)
    return pdc.fit(data, time=np.arange(count), drift=0.03, sd={"utilities": 0.5})


def test_errors_past_5000_nodes_are_those_of_a_kalman_filter():
    fit = league(2510)
    last, joint = np.full(12, np.nan), 0.25 * np.eye(12)
    for day, (pair, u) in enumerate(
        zip(
            fit.data.items.reshape(-1, 2),
            Design.of(fit, fit.data).scores.reshape(-1, 2),
            strict=True,
        )
    ):
        joint[pair, pair] += np.nan_to_num(0.03**2 * (day - last[pair]))
        last[pair], pull = day, joint[pair[0]] - joint[pair[1]]
        joint -= np.outer(pull, pull) / (2 + 2 * np.cosh(u[0] - u[1]) + pull[pair] @ [1, -1])
    centring = np.eye(12) - 1 / 12
    np.testing.assert_allclose(fit.u_std_error**2, joint.diagonal(), 1e-8)
    ratings = 400 / np.log(10) * np.sqrt(np.diag(centring @ joint @ centring))
    np.testing.assert_allclose(fit.elo().sort_index()["std_error"], ratings, 1e-8)


def test_rough_errors_keep_to_the_bound_that_they_state(monkeypatch):
    exact = league(120)
    expected, wanted = exact.history["std_error"], exact.predict(exact.data, uncertain=True)
    monkeypatch.setattr(covariance, "DENSE", 0)
    monkeypatch.setattr(fronts, "MAX_CELLS", 0)
    rough = league(120)
    misses = rough.history["std_error"] / expected - 1
    assert np.sqrt(np.mean(misses**2)) < (2 * perturbation.DRAWS) ** -0.5
    with pytest.warns(pdc.DataWarning, match="at most 7%"):
        found = rough.predict(rough.data, uncertain=True)
    np.testing.assert_allclose(found["win_probability"], wanted["win_probability"], atol=0.01)


def test_a_negative_variance_is_never_taken_for_zero():
    assert roots(np.array([4, -1e-14, 0])).tolist() == [2, 0, 0]
    with pytest.warns(pdc.ConvergenceWarning, match="NaN"):
        assert np.isnan(roots(np.array([4, -0.01]))[1])


def test_a_constant_for_each_item_in_a_covariate_changes_no_forecast():
    def chances(table):
        fit = pdc.fit(pdc.read_rankings(table, covariates="x1"))
        return fit.predict(table.head(8), uncertain=True)["win_probability"]

    shifted = TABLE.assign(x1=TABLE["x1"] + 5 * NUMBER + 1e9)
    np.testing.assert_allclose(chances(shifted), chances(TABLE), atol=1e-6)


def test_a_walk_is_shared_by_an_items_later_comparisons():
    fit = league(60)
    times = np.array([70.0, 100, 30.2, 30.7])
    own = Design(fit, np.zeros(4, int), times).gradient
    drawn = fit.uncertainty.draw(own, np.random.default_rng(0), 20_000)
    steps = np.var(drawn[:, 1::2] - drawn[:, ::2], 0)
    np.testing.assert_allclose(steps, 0.03**2 * np.array([30, 0.5]), 0.06)


@pytest.mark.usefixtures("no_compilation_cache")
def test_samples_from_the_command_line_can_be_uncertain(tmp_path, capsys):
    fit = pdc.fit(pdc.Comparisons.from_orderings([["a", "b"]] * 5 + [["b", "a"]]))
    fit.save(tmp_path / "fit")
    (tmp_path / "new.csv").write_text("comparison,item\n1,a\n1,b\n")
    with pytest.raises(SystemExit):
        main(["predict", f"{tmp_path}/fit", f"{tmp_path}/new.csv", "--samples=9999", "--uncertain"])
    won = (pd.read_csv(io.StringIO(capsys.readouterr().out))["place"][::2] == 1).mean()
    expected = fit.predict([["a", "b"]], uncertain=True)["win_probability"][0]
    assert won == pytest.approx(expected, abs=0.015)
    assert expected < 5 / 6 - 0.04


def test_davidsons_chances_are_the_shares_of_the_results():
    orders = [["a", "b"], [{"a", "b"}], ["b", "a"]]
    data = pdc.Comparisons.from_orderings(
        orders, weights=[30, 60, 10], weight_kind="counts", ties="davidson"
    )
    fit = pdc.fit(data)
    found = fit.contrast("a", "b")
    assert [found["win_probability"], found["draw_probability"]] == pytest.approx([0.3, 0.6])
    odds = 3 / 7 * np.exp(1.959964 / np.sqrt(100 * 0.3 * 0.7))
    assert found["win_upper"] == pytest.approx(odds / (1 + odds))
    among_equals = np.array([1, np.sqrt(12), 1]) / (2 + np.sqrt(12))
    surprises = pdc.assess(fit).surprises["surprise"].sort_index()
    np.testing.assert_allclose(surprises, np.log(among_equals / [0.3, 0.6, 0.1]), atol=1e-7)


def test_a_curve_has_the_effects_of_its_items_own_levels():
    table = TABLE.assign(sire=NUMBER // 3, going=np.resize(["fast", "fast", "soft", "soft"], 120))
    data = pdc.read_rankings(table, covariates="x1 + x1:going + (1|sire) + (1|item:going)")
    fit = pdc.fit(data, utilities="random", sd={"utilities": 1, "sire": 1, "item:going": 1})
    for row, score in zip(table.head(4).itertuples(), fit.predict(table)["score"], strict=False):
        along_x = fit.curve("x1", row.x1, item=row.item, at={"going": row.going})
        by_going = fit.curve("going", item=row.item, at={"x1": row.x1})
        assert [along_x["score"].item(), by_going["score"][row.going]] == pytest.approx([score] * 2)


def test_standings_under_a_period_know_the_days(tmp_path):
    games = [("a", "b", "01-05"), ("c", "d", "05-02"), ("b", "a", "05-31"), ("a", "e", "06-25")]
    table = pd.DataFrame(games, columns=["won", "lost", "date"]).assign(
        date=lambda t: "2024-" + t["date"]
    )
    data = pdc.read_matches(table, items=("won", "lost"))
    fit = pdc.fit(data, time="date", period="month", drift=0.1, sd={"utilities": 1})
    fit.save(tmp_path / "fit")
    for each in (fit, pdc.load(tmp_path / "fit")):
        assert set(each.standings("2024-06-01", active=5).index) == {"a", "b"}
        assert set(each.standings("2024-06-20").index) == {*"abcd"}
        assert set(each.standings(active=0).index) == {"a", "e"}
        scores = each.predict(table.head(1).assign(date="2024-03-20"))["score"]
        np.testing.assert_allclose(each.standings("2024-03-20")["utility"][["a", "b"]], scores)
    months_only = pdc.Fit.of(fit, data=fit.data.replace(days=None))
    assert set(months_only.standings("2024-06-01", active=5).index) >= {"a", "b"}


@dataclasses.dataclass
class Scaled:
    factors: np.ndarray

    def __call__(self, v, x):
        return v @ (x * jnp.asarray(self.factors))


@pytest.mark.slow
def test_a_score_is_what_it_was_when_it_was_fitted():
    score, data, line = Scaled(np.ones(2)), small(), pdc.fit(small())
    first = pdc.fit(data, score=score, init=np.zeros(2))
    score.factors *= 2
    second = pdc.fit(data, score=score, init=np.zeros(2))
    np.testing.assert_allclose([first.v, 2 * second.v], [line.v] * 2, atol=1e-6)
    for fit in (first, second):
        pd.testing.assert_frame_equal(fit.predict(data), line.predict(data), atol=1e-6)


def test_a_ridge_is_a_newcomers_prior_too():
    data, new = small(count=30, v=()), [[0, "new"], ["new", "newer", 1]]
    fits = pdc.fit(data, ridge=0.5), pdc.fit(data, utilities="random", sd={"utilities": 2**0.5})
    found = [each.predict(new, unseen="average", uncertain=True) for each in fits]
    pd.testing.assert_frame_equal(*found, atol=1e-6)


def test_a_curve_warns_of_a_level_that_it_has_not_seen():
    data = pdc.read_rankings(TABLE.assign(sire=NUMBER // 3), covariates="x1 + (1|sire)")
    with pytest.warns(pdc.DataWarning, match="levels of 'sire': typo"):
        pdc.fit(data, utilities="none", sd={"sire": 1}).curve("x1", at={"sire": "typo"})
