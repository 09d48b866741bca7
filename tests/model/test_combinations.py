"""Right values where two features meet."""

import warnings

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import plusdc_jax as pdc
from tests.support import INPUTS, ROOT, assert_matches, long_table, public, reference, small

CASES = reference("reported")["cases"]


def test_football_draws_refuse_the_parametric_bootstrap():
    data = pdc.read_matches(
        public("football/football_2014_2024.csv"),
        items=("home_team", "away_team"),
        scores=("home_score", "away_score"),
        covariates="I(first * (1 - neutral))",
    )
    assert pdc.fit(data, correct_bias=True).v_corrected[0] == pytest.approx(0.438, abs=5e-4)
    with pytest.raises(pdc.InputError, match='kind="resample"'):
        pdc.fit(data, correct_bias="bootstrap")


@pytest.mark.usefixtures("direct")
def test_a_few_dead_heats_do_not_block_it():
    columns = {"comparison": "race_id", "item": "horse_id", "rank": "result", "ties": "efron"}
    data = pdc.read_rankings(public("hkracing/prepared.csv"), covariates="belief", **columns)
    fit = pdc.fit(data, ridge=0.1)
    assert data.tied.any()
    assert np.abs(fit.bootstrap(4).bias.v) < 0.05


def test_ballots_with_a_closing_tie_are_the_same_ballots():
    with pytest.warns(pdc.DataWarning, match="tied last.*unranked"):
        closed = pdc.fit(pdc.read_preflib(public("preflib/burlington.toc")))
    assert_matches(closed.data.labels, closed.u, CASES["burlington"]["u"])
    with pytest.warns(pdc.DataWarning, match="evidence of equal strength"):
        named = pdc.fit(pdc.read_preflib(public("preflib/burlington.toc"), ties="efron"))
    assert named.u.max() == pytest.approx(0.517, abs=5e-4)


@pytest.mark.parametrize(
    ("ordering", "ranks"),
    [
        (["a", {"b", "c"}], [1, 0, 0]),
        ([{"a", "b"}, {"c", "d"}], [1, 1, 0, 0]),
        ([{"a", "b"}, "c"], [1, 1, 3]),
        ([{"a", "b"}], [1, 1]),
        ([{"a", "b", "c"}], []),
    ],
)
def test_which_ties_close_a_ranking(ordering, ranks):
    with warnings.catch_warnings(action="ignore"):
        data = pdc.Comparisons.from_orderings([["x", "y"], ordering])
    assert data.to_frame()["rank"].fillna(0).tolist()[2:] == ranks


def test_pruning_can_leave_a_tie_last():
    data = pdc.Comparisons.from_orderings([["a", {"b", "c"}, "z"], ["b", "c", "a"], ["c", "b"]])
    with pytest.warns(pdc.DataWarning):
        assert data.prune().ranked.tolist() == [1, 3, 2]


def test_counts_have_the_sandwich_of_their_rows():
    read = {"items": ("winner", "loser"), "weights": "n"}
    path = INPUTS / "reported" / "counts_weighted.csv"
    fit = pdc.fit(pdc.read_matches(path, weight_kind="counts", **read), robust=True)
    assert_matches(fit.data.labels, fit.u_std_error, CASES["counts_weighted"]["u_std_error"])
    folds = pdc.cross_validate(pdc.read_matches(path, **read), 5)
    assert folds.folds["held_out"].tolist() == [60] * 5
    assert folds.summary["full"].item() > np.log(0.5)
    assert "as counts" in repr(folds)


def test_counts_too_many_to_list_are_dealt_all_the_same():
    data = pdc.Comparisons.from_orderings(
        [[0, 1], [1, 0]], weights=[3e9, 1e9], weight_kind="counts"
    )
    entropy = 0.75 * np.log(0.75) + 0.25 * np.log(0.25)
    assert pdc.cross_validate(data, 4).summary["full"].item() == pytest.approx(entropy)


@pytest.mark.parametrize("kind", [None, "sampling"])
def test_weights_that_sum_to_one_leave_the_corrected_v(kind):
    columns = {"comparison": "race", "item": "horse", "rank": "place", "weights": "w"}
    table = pd.read_csv(ROOT / "examples" / "races.csv").assign(w=1 / 120)
    data = pdc.read_rankings(table, covariates="draw + weight", weight_kind=kind, **columns)
    assert pdc.fit(data, correct_bias=True).v_corrected.round(3).tolist() == [-0.148, -0.063]


@pytest.mark.slow
def test_the_bias_under_uneven_sampling_weights_is_the_bootstraps():
    data = small(n=60, count=1500, sizes=(3, 5))
    weights = np.random.default_rng(0).choice([1, 4], 1500, p=[0.7, 0.3])
    frame = data.to_frame().assign(w=np.repeat(weights, data.sizes))
    data = pdc.read_rankings(frame, covariates="x1 + x2", weights="w", weight_kind="sampling")
    fit = pdc.fit(data, correct_bias=True)
    replicates = fit.bootstrap(1000)
    error = replicates.std_error.v / np.sqrt(1000)
    assert (np.abs(fit.v - fit.v_corrected - replicates.bias.v) < 4 * error).all()


def test_an_item_in_one_cluster_has_no_robust_error():
    table = long_table().assign(season=lambda table: table["comparison"] // 10)
    table.loc[(table["season"] == 0) & (table["item"] == "team 0"), "item"] = "guest"
    fit = pdc.fit(pdc.read_rankings(table, covariates="x1 + x2"), cluster="season")
    with pytest.warns(pdc.DataWarning, match="one cluster only: guest"):
        fit.contrast("guest", "team 1")


def test_a_curve_follows_its_items_own_slope(tmp_path):
    table = pd.read_csv(public("fishing/fishing_long.csv"))
    columns = {"comparison": "id", "item": "alt", "winner": "choice"}
    fit = pdc.fit(pdc.read_rankings(table, covariates="price + catch + by(income, alt)", **columns))
    rows = table.head(4).assign(score=fit.predict(table.head(4))["score"])
    for row in rows.itertuples():
        at = {"price": row.price, "catch": row.catch}
        for naming in ({"item": row.alt, "at": at}, {"at": at | {"alt": row.alt}}):
            assert fit.curve("income", row.income, **naming)["score"].item() == pytest.approx(
                row.score
            )
    with pytest.raises(pdc.InputError, match="differs from item to item"):
        fit.curve("income")
    assert fit.curve("price", [0, 1])["effect"].diff()[1] == pytest.approx(fit.v[0])


def test_a_curve_takes_whatever_belongs_to_its_item(tmp_path):
    table = pd.read_csv(INPUTS / "reported" / "judge_covariate.csv")
    height = {"Ash": 1.0, "Birch": 2.0, "Cedar": 4.0}
    table = table.assign(ha=table["a"].map(height), hb=table["b"].map(height))
    sides = {"who": ("a", "b"), "x": ("xa", "xb"), "height": ("ha", "hb")}
    data = pdc.read_matches(
        table,
        items=("a", "b"),
        scores=("ya", "yb"),
        sides=sides,
        covariates="by(age, who) + x:height",
    )
    pdc.fit(data, ridge=0.1).save(tmp_path / "fit")
    for fit in (pdc.fit(data, ridge=0.1), pdc.load(tmp_path / "fit")):
        for row in table.head(4).itertuples():
            found = fit.curve("age", row.age, item=row.a, at={"x": row.xa})["score"].item()
            assert found == pytest.approx(fit.predict(table.iloc[[row.Index]])["score"][0])


def saturating(v, x):
    return v[0] * jnp.tanh(v[1] * x[0])


def threefold(v, x):
    return v[0] * v[2] * jnp.tanh(v[1] * x[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("score", "method"),
    [
        (pdc.Score(saturating, np.zeros(2)), "accelerated"),
        (pdc.Score(saturating, np.zeros(2)), "am"),
        (pdc.Score(threefold, np.zeros(3)), "accelerated"),
        (pdc.Score(saturating, np.zeros(2), 1, optax.adam(0.05), 0), "accelerated"),
    ],
)
def test_a_saddle_is_left(score, method):
    data = small(v=(0,), effect=lambda x: 1.5 * np.tanh(2 * x[..., 0]))
    fit = pdc.fit(data, score=score, method=method)
    best = pdc.fit(data, score=saturating, init=np.ones(2))
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(best.log_likelihood, abs=0.01)


def test_the_summary_says_that_the_criteria_ignore_a_ridge():
    fit = pdc.fit(small(), ridge=100)
    summary = " ".join(str(fit).split())
    assert "AIC and BIC ignore the ridge" in summary
    assert f"{fit.effective_parameters:.1f} of 9 parameters" in summary
