"""The manual's four studies, in their smallest cells, against a separate simulation."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax import studies
from plusdc_jax.studies.spec.config import as_study
from tests.studies import separate
from tests.support import ROOT, compilations

REPLICATES = 60


def run(name, **changes):
    study = dataclasses.replace(as_study(ROOT / "configs" / f"{name}.toml"), **changes)
    return study, pdc.run_study(study, progress=False)


def assert_agree(study, results, methods, at, edges, **truth):
    """One replicate's row exactly, and the means within Monte Carlo error."""
    (n,), v, rng = study.n, np.array(study.truth.v), np.random.default_rng(1)
    table, (u, _) = studies.simulate(study, replicate=3, at=at)
    x = table.filter(regex=r"^x\d").to_numpy().reshape(edges, 5, -1)
    same = (u, table["item"].to_numpy().reshape(edges, 5), x)
    data = [same, *(separate.draw(rng, n, edges, v, **truth) for _ in range(REPLICATES))]
    for name, (d, sets, robust) in methods.items():
        rows = pd.DataFrame(
            separate.measures(u, v, *separate.fit(n, items, x[..., :d], sets, robust))
            for u, items, x in data
        )
        ours = results.replicates
        ours = ours[(ours[["method", *at]] == [name, *at.values()]).all(axis=1)]
        theirs = rows.filter(ours.columns)
        ours = ours[theirs.columns]
        np.testing.assert_allclose(ours.iloc[3], theirs.iloc[0], atol=1e-5)
        spread = pd.concat([ours, theirs]).std() * np.sqrt(1 / len(ours) + 1 / REPLICATES)
        assert ((ours.mean() - theirs[1:].mean()).abs() <= 4 * spread).all()


@pytest.mark.slow
def test_what_is_lost():
    study, results = run("methods", n=[30], replicates=100)
    methods = {
        "full": (2, separate.choices(), False),
        "no covariates": (0, separate.choices(), False),
        "winners": (2, separate.choices(top=1), False),
        "pairs": (2, separate.choices(breaking="full"), False),
    }
    assert list(results.summary["method"]) == list(methods)
    assert results.summary["v1_bias_mean"].isna().tolist() == [False, True, False, False]
    assert_agree(study, results, methods, {}, 900, scale=1.0, confounding=0.3)


@pytest.mark.slow
def test_where_the_mle_starts_to_exist_in_one_program():
    with pytest.warns(pdc.ConvergenceWarning, match="no_mle"), compilations() as compiled:
        _, results = run("existence", n=[50, 60], sweep={"c": [1, 2, 3, 4]})
    assert len(compiled) == 1
    rng = np.random.default_rng(0)
    for cell in results.performance.query("measure == 'exists'").itertuples():
        share = np.mean([separate.exists(rng, cell.n, cell.c) for _ in range(400)])
        pooled = (cell.value + 2 * share) / 3
        assert abs(cell.value - share) <= 4 * np.sqrt(pooled * (1 - pooled) * (1 / 200 + 1 / 400))


@pytest.mark.slow
def test_whether_intervals_cover():
    study, results = run("intervals", sweep={"m": [10]}, replicates=150)
    methods = {
        "full": (1, separate.choices(), False),
        "pairs": (1, separate.choices(breaking="full"), False),
        "pairs, sandwich": (1, separate.choices(breaking="full"), True),
    }
    assert_agree(study, results, methods, {"m": 10}, 500, scale=0.5)
    bias = results.performance.query("target == 'v1' and measure == 'bias'").set_index("method")
    assert abs(bias["value"]["corrected"]) < 3 * bias["mc_error"].max() < bias["value"]["full"]
    for plot in (pdc.plots.study_coverage, pdc.plots.study_qq):
        assert len(plot(results, "u1").axes) == 4


@pytest.mark.slow
def test_a_wrong_model():
    study, results = run("wrong-model", sweep={"share": [0, 0.3]}, replicates=100)
    methods = {"sandwich": (2, separate.choices(), True)}
    assert_agree(study, results, methods, {"share": 0.3}, 1000, scale=1.0, normal=True, share=0.3)
