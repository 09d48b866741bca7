import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.prediction import chances
from tests.support import long_table, ordering_probabilities

TABLE = long_table()
NEW = pd.DataFrame(
    {
        "comparison": list("ababa"),
        "item": [f"team {k}" for k in range(5)],
        "x1": [1, 0, -1, 2, 0.5],
        "x2": 1.0,
    }
)


@pytest.fixture(scope="module")
def fit():
    return pdc.fit(pdc.read_rankings(TABLE, covariates="scale(x1) + x2"))


@pytest.mark.parametrize("spread", [0.0, 1.0, 10.0, 1000.0])
def test_chances_equal_sums_over_all_orderings(spread):
    scores = spread * np.random.default_rng(0).normal(size=5)
    by_place = np.zeros((5, 5))
    for order, chance in ordering_probabilities(scores).items():
        by_place[list(order), range(5)] += chance
    np.testing.assert_allclose(chances.expected_places(scores[None])[0], by_place @ np.arange(1, 6))
    for k in range(1, 7):
        np.testing.assert_allclose(
            chances.top_probabilities(scores[None], k)[0], by_place[:, :k].sum(1), atol=1e-11
        )


@pytest.mark.parametrize("k", [2, 50, 290])
def test_top_chances_of_a_long_ranking_sum_to_k(k):
    scores = np.random.default_rng(0).normal(size=(1, 300))
    assert chances.top_probabilities(scores, k).sum() == pytest.approx(k, abs=1e-8)


def test_predictions_come_in_the_rows_order_on_the_fitted_scale(fit):
    table = fit.predict(NEW, top=2)
    assert table["item"].tolist() == NEW["item"].tolist()
    scores = fit.u[:5] + fit.v[0] * (NEW["x1"] - TABLE["x1"].mean()) / TABLE["x1"].std() + fit.v[1]
    np.testing.assert_allclose(table["score"], scores)
    odds = np.exp(scores)
    np.testing.assert_allclose(
        table["win_probability"], odds / odds.groupby(NEW["comparison"]).transform("sum")
    )
    read_alone = pdc.read_rankings(NEW.assign(rank=range(5, 0, -1)), covariates="scale(x1) + x2")
    pd.testing.assert_frame_equal(fit.predict(read_alone, top=2), table)


def test_samples_follow_the_predictions(fit):
    places = fit.sample(NEW, 20_000).groupby("item")["place"].mean()
    np.testing.assert_allclose(places, fit.predict(NEW)["expected_place"], atol=0.02)


def test_an_unseen_item_needs_a_fallback(fit):
    new = NEW.replace("team 0", "taem 0")
    with pytest.raises(pdc.InputError, match=r"Did you mean 'team 0'.*unseen"):
        fit.predict(new)
    with pytest.warns(pdc.DataWarning, match="utility -1"):
        assert fit.predict(new, unseen=-1)["score"][0] == pytest.approx(
            fit.predict(NEW)["score"][0] - fit.u[0] - 1
        )


def test_a_curve_along_a_covariate(fit):
    curve = fit.curve("x1", [1, 3], item="team 0", at={"x2": 1})
    assert curve["score"][1] == pytest.approx(fit.predict(NEW)["score"][0])
    assert curve["std_error"].diff()[3] == pytest.approx(2 * fit.v_std_error[0] / TABLE["x1"].std())


def test_matches_and_lists_need_no_outcome():
    played = {
        "home": list("aabb"),
        "away": list("bbaa"),
        "won": list("abab"),
        "times": [6, 1, 1, 1],
    }
    fit = pdc.fit(
        pdc.read_matches(
            played, items=("home", "away"), winner="won", covariates="first", weights="times"
        )
    )
    np.testing.assert_allclose(
        fit.predict({"home": ["a"], "away": ["b"]})["win_probability"], [6 / 7, 1 / 7]
    )
    plain = pdc.fit(fit.data.with_terms([]))
    np.testing.assert_allclose(plain.predict([["b", "a"]])["win_probability"], [2 / 9, 7 / 9])
    with pytest.raises(pdc.InputError, match="needs the covariates first"):
        fit.predict([["b", "a"]])
