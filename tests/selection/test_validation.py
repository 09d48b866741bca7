import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from tests.support import long_table, ranking_log_likelihood, small

TABLE = long_table().assign(
    season=lambda table: table["comparison"] % 7,
    day=lambda table: (
        pd.Timestamp("2024-12-31") - pd.to_timedelta(table["comparison"] // 4, "D")
    ).astype(str),
)


def read(table=TABLE):
    return pdc.read_rankings(table, covariates="x1 + x2")


def by_hand(scores, cut):
    def one(ranking):
        places = np.arange(len(ranking), dtype=float)
        return ranking_log_likelihood(ranking, np.where(places < cut, places, np.inf))

    return scores.groupby(TABLE["comparison"]).agg(one).mean()


@pytest.mark.parametrize("options", [{}, {"group": "season"}, {"time": "day"}])
def test_scores_equal_those_of_separate_fits(options):
    result = pdc.cross_validate(read(), 3, top=2, baseline="x1", **options)
    fold = result.assignment.to_numpy()[TABLE["comparison"]]
    training, held = TABLE[fold < 2 if "time" in options else fold != 2], TABLE[fold == 2]
    if "time" in options:
        assert training["day"].max() < held["day"].min()
    if "group" in options:
        assert not set(training["season"]) & set(held["season"])
    fits = {
        "plusdc": pdc.fit(read(training)),
        "plackett_luce": pdc.fit(pdc.read_rankings(training)),
    }
    scores = {name: fit.predict(held)["score"].set_axis(held.index) for name, fit in fits.items()}
    found = result.scores.set_index(["fold", "model"]).loc[2]
    for name, values in (scores | {"x1": held["x1"]}).items():
        np.testing.assert_allclose(
            found.loc[name], [by_hand(values, cut) for cut in (1, 2, 9)], atol=1e-6
        )
    assert result.summary["full"].idxmax() == "plusdc"


def test_unseen_items_follow_the_stated_rule():
    table = TABLE.copy()
    table.loc[1, "item"] = "guest"
    with pytest.warns(pdc.DataWarning, match="got the average utility"):
        kept = pdc.cross_validate(read(table), 3).folds
    with pytest.warns(pdc.DataWarning, match="left out"):
        skipped = pdc.cross_validate(read(table), 3, unseen="skip").folds
    assert (kept["unseen_items"].sum(), kept["scored"].sum(), skipped["scored"].sum()) == (
        1,
        200,
        199,
    )


def test_a_fold_with_no_mle_is_left_out_and_reported():
    data = read(TABLE.assign(x2=TABLE["x2"] * (TABLE["season"] == 0)))
    with pytest.warns(pdc.ConvergenceWarning, match="No estimate in 1 fold"):
        result = pdc.cross_validate(data, 3, group="season")
    assert sorted(result.folds["status"]) == ["converged", "converged", "no_mle"]
    assert result.scores["fold"].nunique() == 2
    assert np.isfinite(result.summary).all(axis=None)


def test_ambiguous_dates_are_refused():
    with pytest.raises(pdc.InputError, match="01/02/2024"):
        pdc.cross_validate(read(TABLE.assign(day="01/02/2024")), time="day")


@pytest.mark.parametrize("kind", ["sampling", "counts"])
def test_folds_count_by_their_weight(kind):
    group, weights = np.repeat([0, 1, 2], 10), np.repeat([1, 1, 10], 10)
    won = np.arange(30) % 10 < np.array([8, 8, 2])[group]
    orders = [["a", "b"] if each else ["b", "a"] for each in won]
    data = pdc.Comparisons.from_orderings(orders, weights=weights, weight_kind=kind)
    chance = np.array([np.average(won, weights=weights * (group != each)) for each in group])
    expected = np.average(np.log(np.where(won, chance, 1 - chance)), weights=weights)
    assert pdc.cross_validate(data, 3, group=group).summary["full"].item() == pytest.approx(
        expected
    )


def test_drift_with_groups_names_what_to_leave_out():
    count = len(data := small())
    with pytest.raises(pdc.InputError, match="Leave out group"):
        pdc.cross_validate(data, 3, group=np.arange(count) % 5, time=np.arange(count), drift=0.1)


def test_the_error_of_a_score_follows_the_weights():
    table = TABLE.assign(w=np.where(TABLE["season"] == 0, 9, 1))
    data = pdc.read_rankings(table, covariates="x1", weights="w", weight_kind="sampling")
    result = pdc.cross_validate(data, 7, group="season")
    scores = result.scores.query("model == 'plusdc'")["full"].to_numpy()
    shares = result.folds["scored"].to_numpy() / result.folds["scored"].sum()
    error = np.sqrt(7 / 6) * np.linalg.norm(shares * (scores - shares @ scores))
    assert result.summary.loc["plusdc", "full_std_error"] == pytest.approx(error)
