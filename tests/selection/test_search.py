import numpy as np
import pytest

import plusdc_jax as pdc
from experiments import horse_racing, tennis
from tests.support import compilations, long_table, public, reference

TABLE = long_table(v=(1, -0.5, 0)).assign(kind=lambda table: np.array(list("abc"))[table.index % 3])
DATA = pdc.read_rankings(TABLE, covariates="x1 + kind + x2 + x3")


@pytest.mark.usefixtures("compiled")
def test_each_subset_has_the_criteria_of_its_own_fit():
    with compilations() as seen:
        selection = pdc.select(DATA)
    assert len(seen) <= 1
    models = selection.models
    assert len(models) == 16
    assert models["terms"][0] == selection.best.data.covariate_names == ["x1", "x2"]
    row = models[models["terms"].map(["kind"].__eq__)].iloc[0]
    fit = pdc.fit(pdc.read_rankings(TABLE, covariates="kind"))
    assert row["parameters"] == 9
    assert [row["aic"], row["bic_per_comparison"]] == pytest.approx(
        [18 - 2 * fit.log_likelihood, fit.bic / 200]
    )


def test_stepwise_finds_the_same_model_with_fewer_fits():
    models = pdc.select(DATA, search="stepwise", keep=["x3"]).models
    assert models["terms"][0] == ["x1", "x2", "x3"]
    assert len(models) < 8


def test_subsets_with_no_estimate_come_last():
    data = pdc.read_rankings(TABLE, covariates="x1 + kind + x2 + I(2 * x1)")
    with pytest.warns(pdc.ConvergenceWarning, match="4 of 16"):
        models = pdc.select(data).models
    assert models["status"].tolist() == ["converged"] * 12 + ["no_mle"] * 4


@pytest.mark.slow
def test_the_eight_horse_models_from_the_raw_file():
    with pytest.warns(pdc.DataWarning, match="Pruned"):
        runs = horse_racing.prepare(public("hkracing"))
    models = pdc.select(horse_racing.comparisons(runs, "weight + draw + belief")).models
    expected = sorted(reference("hkracing")["models"], key=lambda model: model["bic"])
    assert models["covariates"].tolist() == [model["covariates"] for model in expected]
    np.testing.assert_allclose(models["bic"], [model["bic"] for model in expected], 0, 1e-3)


@pytest.mark.slow
def test_the_best_three_tennis_models():
    models = pdc.select(tennis.comparisons(tennis.prepare(public("atp")), tennis.CANDIDATES)).models
    expected = reference("atp")["models"][1:]
    assert len(models) == 64
    assert models["terms"][:3].tolist() == [tennis.terms(model["bases"]) for model in expected]
    np.testing.assert_allclose(models["bic"][:3], [model["bic"] for model in expected], 0, 1e-4)


def test_a_subset_whose_sd_is_confounded_is_listed_last():
    data = pdc.read_rankings(TABLE, covariates="x1 + kind + (1|kind)")
    with pytest.warns(pdc.ConvergenceWarning, match="2 of 8 models.*sd of 'kind'"):
        models = pdc.select(data).models
    assert models["status"].tolist() == ["converged"] * 6 + ["no_mle"] * 2
    with pytest.raises(pdc.NoMLEError, match="sd of 'kind'"):
        pdc.select(data, keep=["kind", "(1|kind)"])
