import pytest

import plusdc_jax as pdc
from tests.support import public


def test_pruning_repeats_until_stable_and_keeps_ties():
    core = [[{"b", "x", "c"}, "a"], ["a", "b", "c"]]
    data = pdc.Comparisons.from_orderings([*core, ["z", "y", "a"], ["z", "b"], ["y", "q"]])
    with pytest.warns(pdc.DataWarning):
        kept = data.prune(min_comparisons=2)
    assert kept.labels == ("a", "b", "c")
    assert kept.to_frame()["rank"].tolist() == [1, 1, 3, 1, 2, 3]
    assert "fewer than 2 comparisons: q, x, y." in kept.notes[0]
    assert "strongly connected part: z." in kept.notes[-1]


def test_pruning_everything_is_an_error():
    with pytest.raises(pdc.InputError, match="leaves nothing"):
        pdc.Comparisons.from_orderings([["a", "b"]]).prune()


def test_the_raw_horse_table():
    columns = {"comparison": "race_id", "item": "horse_id", "rank": "result"}
    with pytest.warns(pdc.DataWarning, match="tied last in 4 comparisons"):
        data = pdc.read_rankings(public("hkracing/runs.csv"), **columns)
    with pytest.warns(pdc.DataWarning, match="Pruned"):
        data = data.prune(min_comparisons=10, min_size=4)
    assert (data.n_items, data.n_comparisons) == (2814, 6328)
