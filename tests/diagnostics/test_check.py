import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from tests.support import long_table, read_input

pytestmark = pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")
OPTIONS = {"covariates": "x + y", "weights": "w", "ties": "efron"}


def random_table(seed):
    """Few items and small whole covariates, so that every kind of failure is common."""
    rng = np.random.default_rng(seed)
    n, rows = rng.integers(3, 5), []
    static = rng.integers(-1, 2, n) if rng.random() < 0.1 else None
    for game in range(rng.integers(2, 9)):
        size, weight = (
            rng.integers(2, n + 1) if game else 3,
            rng.choice([0, 1, 1, 1, 1, 2]) if game else 1,
        )
        places = np.sort(rng.integers(0, 3 * size, size)) + 1.0
        places[rng.integers(1, 3 * size) :] = np.nan
        for item, place in zip(rng.permutation(n), places, strict=False):
            x, y = rng.integers(-1, 2, 2)
            rows.append((game, item, place, x, y if static is None else static[item], weight))
    return pd.DataFrame(rows, columns=["comparison", "item", "rank", "x", "y", "w"])


def constraints(table):
    """One row for every item chosen and every item still there when it was."""
    design = np.c_[pd.get_dummies(table["item"]), table[["x", "y"]]].astype(float)
    places = table["rank"].fillna(np.inf)
    return np.array(
        [
            design[a] - design[b]
            for _, game in table[table["w"] > 0].groupby("comparison")
            for a, b in itertools.permutations(game.index, 2)
            if places[a] <= places[b] and np.isfinite(places[a])
        ]
    )


def oracle(rows):
    """A cone that is more than its tip has a ray with all but one dimension tight: try each."""
    rows = np.unique(rows[:, 1:], axis=0)
    size = rows.shape[1]
    if np.linalg.matrix_rank(rows) < size:
        return False, False
    tight = rows[np.array(list(itertools.combinations(range(len(rows)), size - 1)))]
    rays = np.stack(
        [(-1) ** k * np.linalg.det(np.delete(tight, k, 2)) for k in range(size)], 1
    ).round()
    gaps = rays[rays.any(1)] @ rows.T
    return True, not ((gaps >= 0).all(1) | (gaps <= 0).all(1)).any()


@pytest.mark.slow
def test_verdicts_proofs_and_fits_agree_with_brute_force():
    verdicts, cases = Counter(), []
    for seed in range(400):
        table = random_table(seed)
        data, rows = pdc.read_rankings(table, **OPTIONS), constraints(table)
        report = pdc.check(data)
        assert (report.identifiable, report.mle_exists) == oracle(rows), seed
        verdicts.update([each.kind for each in report.problems] or ["fine"])
        for problem in report.problems:
            gaps = rows @ np.concatenate(problem.direction)
            assert np.ptp(problem.direction.u) + np.abs(problem.direction.v).sum() > 1e-6
            assert gaps.min() > -1e-7, seed
            assert (gaps.max() > 1e-6) == (problem.kind in ("one-sided", "separated")), seed
        rescaled = table.assign(x=table["x"] * 1e-9, y=table["y"] * 1e6 + 1.7e9)
        assert pdc.check(pdc.read_rankings(rescaled, **OPTIONS)).mle_exists == report.mle_exists
        if report.mle_exists:
            assert pdc.fit(data).converged, seed
        else:
            with pytest.raises(pdc.NoMLEError):
                pdc.fit(data)
        cases.append((data, "converged" if report.mle_exists else "no_mle"))
    assert min(verdicts[kind] for kind in ("fine", "one-sided", "separated", "confounded")) >= 20

    # A batch decides on the device, by another argument.
    with pytest.warns(pdc.ConvergenceWarning):
        batch = pdc.fit_batch([data for data, _ in cases])
    wrong = [(seed, found) for seed, found in enumerate(batch.status) if found != cases[seed][1]]
    assert not wrong


def test_undefeated():
    report = pdc.check(read_input("undefeated"))
    assert (report.identifiable, report.mle_exists) == (True, False)
    assert [problem.items for problem in report.problems] == [("Z",)]
    assert all(word in str(report) for word in ("Z", "--prune", "--ridge"))
    assert pdc.fit(read_input("undefeated"), ridge=0.1).utilities.index[0] == "Z"


def test_two_leagues():
    report = pdc.check(read_input("two_leagues"))
    assert report.failed_conditions == ["I"]
    assert "{A, B, C}, {D, E}" in str(report)


def test_separation_by_a_covariate():
    assert pdc.check(read_input("separated_by_covariate")).mle_exists
    data = read_input("separated_by_covariate", "x")
    with pytest.raises(pdc.NoMLEError, match="separated by 'x'") as caught:
        pdc.fit(data)
    assert caught.value.report.identifiable
    assert not pdc.check(data, ridge=1).mle_exists
    assert pdc.check(data, ridge_v=1).mle_exists


def test_redundant_covariates():
    report = pdc.check(read_input("redundant_covariates", "x + height + rain + x_twice"))
    assert report.failed_conditions == ["II", "III"]
    for cause in (
        "'height' never changes",
        "'rain' is the same for all",
        "'x_twice' repeats x",
        "decompose",
    ):
        assert cause in str(report)


def test_an_age_that_all_items_gain_together_is_confounded():
    table = long_table()
    table["age"] = 0.1 * table["comparison"] + 1.7 * table["item"].str[-1].astype(int)
    (problem,) = pdc.check(pdc.read_rankings(table, covariates="x1 + age")).problems
    assert (problem.kind, problem.covariates) == ("confounded", ("age",))


def test_one_separated_comparison_among_many_is_found():
    table = long_table(count=3000)
    table["rare"] = (table.index == 0) * 1e-3
    (problem,) = pdc.check(pdc.read_rankings(table, covariates="x1 + x2 + rare")).problems
    assert (problem.kind, problem.covariates) == ("separated", ("rare",))
