import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.readers.upcoming import read_upcoming
from plusdc_jax.selection.scoring import baseline_scores

RNG = np.random.default_rng(0)
NAMES = np.array([*"abcdef"])[RNG.random((80, 6)).argsort(1)[:, :4]]
TABLE = pd.DataFrame(NAMES, columns=["a1", "a2", "b1", "b2"]).assign(
    **{name: RNG.normal(size=80) for name in ("x1", "x2", "y1", "y2", "p", "q")},
    s=RNG.choice([*"uvw"], 80),
    t=RNG.choice([*"uvw"], 80),
)
SIDES = {"age": ("x1+x2", "y1+y2"), "coach age": ("p", "q"), "age group": ("s", "t")}


def read(covariates=None):
    return pdc.read_matches(TABLE, items=("a1+a2", "b1+b2"), sides=SIDES, covariates=covariates)


def test_a_sides_value_counts_once_whatever_its_name():
    data = read("age + `coach age` + age:`coach age` + (1|`age group`)")
    age, coach = TABLE["x1"] + TABLE["x2"], TABLE["p"]
    for each in (data, read_upcoming(TABLE, data)):
        np.testing.assert_allclose(each.sides.covariates[::2], np.c_[age, coach, age * coach])
        assert (each.sets["age group"].codes >= 0).sum() == 160


def test_a_fit_that_counted_it_for_each_member_predicts_so():
    data = read("age + `coach age`")
    old = data.replace(
        covariates=np.c_[data.covariates[:, 0], data.sides.covariates[:, 1].repeat(2)]
    )
    np.testing.assert_array_equal(read_upcoming(TABLE, old).covariates, old.covariates)


def test_a_sides_baseline_counts_once():
    data = read()
    for name, expected in {"coach age": TABLE["p"], "age": TABLE["x1"] + TABLE["x2"]}.items():
        found = np.add.reduceat(baseline_scores(data, name), data.heads)
        np.testing.assert_allclose(found[::2], expected)
    long = data.to_frame().assign(odds=TABLE[["p", "p", "q", "q"]].to_numpy().ravel())
    with pytest.warns(pdc.DataWarning, match="side's score, once"):
        found = baseline_scores(pdc.read_rankings(long, team="side"), "odds")
    np.testing.assert_allclose(found.reshape(-1, 4)[:, :2].sum(1), TABLE["p"])


@pytest.mark.parametrize("side", [set, list, tuple])
def test_nested_labels_are_sides(side):
    fit = pdc.fit(read())
    chance = 1 / (1 + np.exp(fit.u[2:4].sum() - fit.u[:2].sum()))
    found = fit.predict([[side("ab"), side("cd")]])["win_probability"]
    np.testing.assert_allclose(found, [chance, chance, 1 - chance, 1 - chance])


def test_without_teams_a_set_is_still_a_tie():
    fit = pdc.fit(pdc.Comparisons.from_orderings(NAMES))
    with pytest.warns(pdc.DataWarning, match="write a list"):
        found = fit.predict([[{"a", "b"}, "c"]])
    pd.testing.assert_frame_equal(found, fit.predict([[*"abc"]]))
    assert fit.predict([[["a", "b"], ["c", "d"]]])["win_probability"].sum() == pytest.approx(2)
