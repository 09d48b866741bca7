import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import plusdc_jax as pdc
from plusdc_jax.core.parts.ties.exact import chances_to_be_first
from tests.support import ranking_log_likelihood, simulate, small


def failed(data, model=None, **options):
    tests = pdc.assess(pdc.fit(data, **model or {}), **options).tests
    return set(tests.index[~tests["passed"]])


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(2, 2), (3, 7)])
@pytest.mark.parametrize(
    ("n", "model"), [(8, {}), (80, {"ridge": 0.01}), (80, {"utilities": "random"})]
)
def test_data_from_the_model_pass(n, model, sizes):
    """At the level of 1%, two false alarms in six have a chance of 0.15%."""
    sets = [small(seed, n=n, count=700, sizes=sizes) for seed in range(6)]
    assert sum(bool(failed(data, model, replicates=8)) for data in sets) <= 1


def test_held_out_chances_are_too_bold_only_with_few_comparisons_an_item():
    assert not failed(small(count=1500), folds=5)
    assert "calibration" in failed(small(n=200, count=1500, sizes=(2, 2)), {"ridge": 0.01}, folds=5)


def test_a_tied_group_shares_its_choice_by_enumeration():
    for scores in np.random.default_rng(0).normal(size=(4, 5)) * np.c_[[0.1, 1, 5, 30]]:
        logs = np.full(3, -np.inf)
        for order in itertools.permutations(range(3)):
            term = ranking_log_likelihood(scores[[*order, 3, 4]], [0, 1, 2, np.inf, np.inf])
            logs[order[0]] = np.logaddexp(logs[order[0]], term)
        found = chances_to_be_first(scores[:3, None] - special.logsumexp(scores[3:]))
        np.testing.assert_allclose(found[:, 0], special.softmax(logs), atol=1e-9)


def test_chances_with_few_values_raise_no_false_alarm():
    sets = [small(seed, n=5, count=2500, sizes=(5, 5), v=()) for seed in range(4)]
    assert not any(failed(data) for data in sets)


@pytest.mark.slow
@pytest.mark.parametrize("folds", [None, 5])
@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("right", [True, False])
def test_coarse_rankings(counted, right, folds):
    table = small(n=5, count=2500, sizes=(5, 5), v=()).to_frame()
    orders = table["item"].to_numpy().reshape(-1, 5).copy()
    if not right:  # The strongest item also comes last far too often.
        best = np.bincount(orders[:, 0]).argmax()
        orders[::2] = [[*row[row != best], best] if row[0] != best else row for row in orders[::2]]
    orders[:, 1:4].sort(1)
    orders, counts = np.unique(orders, axis=0, return_counts=True) if counted else (orders, None)
    orders = [[row[0], set(row[1:4]), row[4]] for row in orders.tolist()]
    data = pdc.Comparisons.from_orderings(orders, weights=counts, ties="exact")
    assert bool(failed(data, folds=folds, replicates=8) & {"calibration", "places"}) != right


def test_a_bent_effect_shows_in_its_covariate():
    data = small(count=1500, effect=lambda x: x[..., 0] + x[..., 1] ** 2 / 2)
    assert "residuals of x2" in failed(data)
    assert "residuals of x1" not in failed(data)
    # A line lies below a parabola at its ends, where the misfit is largest.
    misfit = pdc.assess(pdc.fit(data)).misfits[0]
    assert "too low" in misfit.size
    assert "ranked too high" in misfit.consequence
    assert "bs(x2, df=4)" in misfit.remedy


def test_later_places_drawn_by_lot_show_by_place():
    items, x, _ = simulate(0, count=800, sizes=(5, 5))
    order = np.c_[np.zeros(800, int), 1 + np.random.default_rng(1).random((800, 4)).argsort(1)]
    data = pdc.Comparisons.from_padded(
        np.take_along_axis(items, order, 1), np.take_along_axis(x, order[..., None], 1)
    )
    found = pdc.assess(pdc.fit(data))
    assert not found.tests.loc["places", "passed"]
    excess = found.by_place["observed"] - found.by_place["expected"]
    assert excess[1] > 0.1 > 0 > excess[2]

    misfit, first = found.misfits[0], found.by_place.loc[1]
    assert misfit.title == "Later places are noisier than earlier ones"
    assert (
        f"{first['observed']:.0%} of the time, where the model expects {first['expected']:.0%}"
        in misfit.size
    )
    assert '--sharpness "stage(4)"' in found.verdict
    assert {each.check for each in found.misfits} == set(found.tests.query("~passed").index)


def test_results_at_random_spoil_the_calibration():
    items, x, _ = simulate(0, count=4000, sizes=(2, 2), v=(4,))
    items[::6], x[::6] = items[::6, ::-1].copy(), x[::6, ::-1].copy()
    assert "calibration" in failed(pdc.Comparisons.from_padded(items, x))


def test_rock_paper_scissors():
    wins = [["rock", "scissors"], ["scissors", "paper"], ["paper", "rock"]]
    orders = wins + [each[::-1] for each in wins]
    data = pdc.Comparisons.from_orderings(orders, weights=[30] * 3 + [10] * 3, weight_kind="counts")
    found = pdc.assess(pdc.fit(data))
    assert not found.tests.loc["one ranking", "passed"]
    assert found.rivalries["expected"].tolist() == pytest.approx([20] * 3)
    assert "one ranking" in found.verdict
    assert "0 of 40 meetings, where the model expects 20.0" in found.verdict
    assert "--drift auto" in found.verdict


def test_the_most_surprising_comparison():
    data = pdc.Comparisons.from_orderings([["a", "b"]] * 9 + [["b", "a"]])
    expected = pd.Series({"result": "b > a", "surprise": np.log(0.5 / 0.1)}, name=9)
    pd.testing.assert_series_equal(pdc.assess(pdc.fit(data)).surprises.iloc[0], expected)


def clustered(count, seed=0, **options):
    data = small(seed, count=800, sizes=(3, 3), **options)
    return pdc.assess(pdc.fit(data, cluster=np.arange(800) % count), replicates=5)


def test_few_clusters_raise_no_false_alarm():
    assert sum(clustered(10, seed).passed is False for seed in range(15)) == 0


@pytest.mark.parametrize("count", [10, 20])
def test_few_clusters_show_a_parabola(count):
    found = clustered(count, effect=lambda x: x[..., 0] + x[..., 1] ** 2)
    assert not found.tests.loc["residuals of x2", "passed"]


def test_too_few_clusters_cannot_be_tested():
    found = clustered(4)
    assert found.tests.empty
    assert "cannot test" in found.verdict


def test_each_statistic_has_its_p_value():
    matches = small(count=600, sizes=(2, 2), v=()).items.reshape(-1, 2).tolist()
    orders = [[set(each)] if at % 2 else each for at, each in enumerate(matches)]
    drawn = pdc.assess(pdc.fit(pdc.Comparisons.from_orderings(orders, ties="davidson")))
    tests = pd.concat([drawn.tests, clustered(10).tests])
    np.testing.assert_allclose(stats.chi2.sf(tests["statistic"], tests["df"]), tests["p_value"])


def test_counts_have_the_bins_of_their_repeats():
    pairs = small(count=3000, sizes=(2, 2), v=()).items.reshape(-1, 2)
    orders, counts = np.unique(pairs, axis=0, return_counts=True)
    both = pdc.Comparisons.from_orderings(orders, weights=counts, weight_kind="counts")
    found = [pdc.assess(pdc.fit(each), replicates=3) for each in (both, both.one_by_one())]
    pd.testing.assert_frame_equal(found[0].calibration, found[1].calibration, atol=1e-6)


@pytest.mark.parametrize("sharp", [2, 3])
def test_several_sharp_places_before_a_lottery(sharp):
    rng = np.random.default_rng(0)
    items = rng.random((700, 15)).argsort(1)[:, :8]
    items = np.take_along_axis(items, np.argsort(-items / 5 - rng.gumbel(size=items.shape), 1), 1)
    items[:, sharp:] = rng.permuted(items[:, sharp:], axis=1)
    data = pdc.Comparisons.from_padded(items)
    misfit = pdc.assess(pdc.fit(data), replicates=5).misfits[0]
    assert misfit.title == "Later places are noisier than earlier ones"
    assert "chance to win is too low" in misfit.consequence
    with pytest.raises(pdc.NoMLEError, match=r"Place \d looks like a lottery") as refusal:
        pdc.fit(data, sharpness="stage(6)")
    assert pdc.fit(data, sharpness=re.search(r"stage\(\d\)", str(refusal.value))[0]).converged
