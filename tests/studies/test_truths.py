import numpy as np
import pandas as pd
import pytest
from scipy import stats

import plusdc_jax as pdc
from plusdc_jax.studies import NURHM, Distribution, LineUps, Study, Truth, simulate
from plusdc_jax.studies.spec.config import as_study
from tests.support import ROOT


def test_covariates_that_follow_the_utilities_and_persist():
    truth = Truth([1.0], covariates=Distribution(scale=2.0), confounding=-0.5, persistence="p")
    table, _ = simulate(Study(NURHM([4], 20_000), 2000, truth=truth, sweep={"p": [0.3]}))
    x, means = table["x1"], table.groupby("item")["x1"].transform("mean")
    found = [x.var() / 4, x.corr(table["true_u"]), (x - means).var() / 4]
    assert found == pytest.approx([1, -0.5, 1 - 0.25 - 0.3], abs=0.03)


def test_heavy_tails():
    truth = Truth([1.0], Distribution("t", 0.1, df=5), Distribution("t", 2.0, df="k"))
    table, _ = simulate(Study(NURHM([2], 10_000), 20, truth=truth, sweep={"k": [2.5]}))
    assert stats.kstest(table["x1"] / 2, stats.t(2.5).cdf).pvalue > 0.001


def test_a_tables_own_line_ups(tmp_path):
    races = pd.read_csv(ROOT / "examples" / "races.csv")
    races["place"] = races["place"].where(pd.to_numeric(races["place"], errors="coerce") <= 3)
    races.to_csv(tmp_path / "races.csv")
    (tmp_path / "c.toml").write_text(
        'sweep.r = [1, 30]\ntruth.v = [-0.3, 0.1]\n[[design]]\nkind = "table"\nfile = "races.csv"\n'
        'comparison = "race"\nitem = "horse"\nrank = "place"\ncovariates = "draw + weight"\n'
        'repeats = "r"\n'
    )
    study = as_study(tmp_path / "c.toml")
    data, (table, _) = study.designs[0].data, simulate(study, at={"r": 30})
    once = table[table["comparison"] < len(data)]
    own = np.column_stack([data.owner, data.items, data.covariates]).tolist()
    assert sorted(once[["comparison", "item", "x1", "x2"]].to_numpy().tolist()) == sorted(own)
    assert len(table) == 30 * len(once)
    assert table.groupby("comparison")["rank"].max().median() == 3
    fit = pdc.fit(pdc.read_rankings(table, covariates="x1 + x2"))
    assert (np.abs(fit.v - [-0.3, 0.1]) < 4 * fit.v_std_error).all()
    with pytest.raises(pdc.InputError, match="one v for each"):
        Study(LineUps(data), [])
    with pytest.raises(pdc.InputError, match="Leave n out"):
        Study(LineUps(data), 3, truth=Truth([0, 0]))
