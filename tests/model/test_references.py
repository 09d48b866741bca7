"""Estimates and standard errors against other programs' numbers."""

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from experiments import tennis
from tests.support import assert_matches, horses, public, read_input, reference


def assert_fit(fit, expected, rename=lambda name: name):
    names = [rename(name) for name in fit.data.covariate_names]
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(
        expected.get("log_likelihood", fit.log_likelihood), abs=1e-5
    )
    for letter, labels in (("u", fit.data.labels), ("v", names)):
        if letter in expected:
            assert_matches(labels, getattr(fit, letter), expected[letter])
        if (key := f"{letter}_std_error") in expected:
            assert_matches(labels, getattr(fit, key), expected[key], atol=0, rtol=1e-5)


@pytest.mark.usefixtures("either_route")
@pytest.mark.filterwarnings("ignore:A tie closes")
@pytest.mark.parametrize("ties", ["efron", "breslow", "first"])
def test_ties_top_k_and_weights(ties):
    data = read_input(
        "ties_topk_weights", "wind", comparison="heat", item="runner", weights="weight", ties=ties
    )
    assert_fit(pdc.fit(data), reference("ties_topk_weights")[ties])


@pytest.mark.parametrize(
    ("name", "unit"), [("round_robin", 1), ("awkward_labels", 1), ("huge_covariate", 1e6)]
)
def test_the_round_robin(name, unit):
    fit = pdc.fit(read_input(name, "x"))
    np.testing.assert_allclose(
        [fit.v[0] * unit, fit.v_std_error[0] * unit], [0.06249318, 0.33934163], atol=1e-8
    )
    labels = ("NA", "007", "7") if name == "awkward_labels" else "ABC"
    assert_matches(
        fit.data.labels,
        fit.u,
        dict(zip(labels, [-0.05482396, 0.03522299, 0.01960097], strict=True)),
        1e-8,
    )


def test_two_items():
    with pytest.warns(pdc.DataWarning, match="1 comparison with only one item: 5"):
        fit = pdc.fit(read_input("two_items"))
    np.testing.assert_allclose(np.abs(fit.u), np.log(3) / 2, atol=1e-9)
    assert "only one item" in str(fit)


@pytest.mark.slow
@pytest.mark.usefixtures("direct")  # The search among them takes the compiled route.
@pytest.mark.parametrize("number", range(8))
def test_horses(number):
    expected = reference("hkracing")["models"][number]
    fit = pdc.fit(horses(" + ".join(expected["covariates"])))
    named = {
        key: dict(zip(expected["covariates"], expected[key], strict=True))
        for key in ("v", "v_std_error")
    }
    assert_fit(fit, expected | named)
    assert [fit.aic, fit.bic] == pytest.approx([expected["aic"], expected["bic"]], abs=1e-4)
    top = fit.utilities.head(10)
    assert top.index.tolist() == [str(each["item"]) for each in expected["top_ten"]]
    np.testing.assert_allclose(top["utility"], [each["u"] for each in expected["top_ten"]], 0, 1e-6)
    np.testing.assert_allclose(
        top["std_error"], [each["std_error"] for each in expected["top_ten"]], 1e-5
    )


@pytest.mark.slow
def test_the_compiled_route_on_the_horses():
    (expected,) = [m for m in reference("hkracing")["models"] if len(m["covariates"]) == 3]
    np.testing.assert_allclose(pdc.fit(horses()).v, expected["v"], 0, 1e-6)


@pytest.mark.slow
def test_algorithm_1_gives_the_papers_digits():
    fit = pdc.fit(horses(), method="am")
    assert fit.v.round(3).tolist() == [-0.139, -0.187, 0.502]
    printed = [3.302, 3.040, 2.952, 2.733, 2.582, 2.571, 2.509, 2.475, 2.338, 2.329]
    assert np.sort(fit.u)[:-11:-1].round(3).tolist() == printed


@pytest.fixture(scope="module")
def matches():
    return tennis.prepare(public("atp"))


@pytest.mark.slow
@pytest.mark.parametrize("number", range(4))
def test_tennis(matches, number):
    expected = reference("atp")["models"][number]
    fit = pdc.fit(tennis.comparisons(matches, expected["bases"]))
    assert (len(fit.u), len(fit.data)) == (1801, 137449)
    assert [fit.log_likelihood, fit.bic] == pytest.approx(
        [expected["log_likelihood"], expected["bic"]], abs=1e-4
    )
    np.testing.assert_allclose(fit.v, expected["v"], 0, 1e-5)
    np.testing.assert_allclose(fit.v_std_error, expected["v_std_error"], 1e-5)
    top = fit.utilities.head(10)
    assert_matches(
        top.index,
        top["utility"],
        {str(each["item"]): each["u"] for each in expected["top_ten"]},
        1e-5,
    )


def test_formula_1():
    expected = reference("f1")
    columns = {
        "comparison": "race",
        "item": "driver",
        "rank": "position",
        "covariates": "log(grid)",
    }
    data = pdc.read_rankings(public("f1/f1_2014_2024.csv"), **columns)
    assert_fit(pdc.fit(data), expected)
    for option, unit in (
        ({"robust": True}, "race"),
        ({"cluster": "race"}, "race"),
        ({"cluster": "year"}, "year"),
    ):
        errors = pdc.fit(data, **option).v_std_error
        assert_matches(["log(grid)"], errors, expected[f"v_std_error_clustered_by_{unit}"], 0, 1e-5)


def test_game():
    def fit(formula):
        columns = {"comparison": "chid", "item": "platform", "rank": "ch"}
        return pdc.fit(pdc.read_rankings(public("game/game.csv"), covariates=formula, **columns))

    def rename(name):
        return name.replace("by(", "").replace(", platform, base='PC')[", "_").strip("]")

    assert_fit(fit("own"), reference("game")["own"])
    full = fit("own + by(hours, platform, base='PC') + by(age, platform, base='PC')")
    assert_fit(full, reference("game")["own_hours_age"], rename)
    assert full.coefficients.loc["own", ["estimate", "std_error"]].round(6).tolist() == [
        0.963367,
        0.190396,
    ]


def test_nascar():
    expected = reference("nascar")
    data = pdc.read_rankings(
        public("nascar/nascar_2002.csv"), comparison="race", item="driver", rank="place"
    )
    with pytest.raises(pdc.NoMLEError, match=", ".join(expected["removed"])):
        pdc.fit(data)
    with pytest.warns(pdc.DataWarning, match="Pruned 4 items"):
        assert_fit(pdc.fit(data.prune()), expected)


def test_football():
    data = pdc.read_matches(
        public("football/football_2014_2024.csv"),
        items=("home_team", "away_team"),
        scores=("home_score", "away_score"),
        covariates="I(first * (1 - neutral))",
    )
    assert_fit(pdc.fit(data), reference("football"), lambda _: "home")


@pytest.mark.usefixtures("direct")
@pytest.mark.parametrize("name", ["netflix.soc", "sushi.soc", "cities.soi"])
def test_preflib(name):
    assert_fit(pdc.fit(pdc.read_preflib(public("preflib") / name)), reference("preflib")[name])


def test_model_battles_are_logistic_regression_on_half_wins():
    table = pd.read_csv(public("llmfao/battles.csv"))
    options = {"sides": {"chars": ("chars_a", "chars_b")}, "covariates": "log1p(chars) + first"}
    data = pdc.read_matches(
        public("llmfao/battles.csv"), items=("model_a", "model_b"), winner="winner", **options
    )
    fit = pdc.fit(data)
    sides = [
        pd.get_dummies(table[name])[list(data.labels)].to_numpy(float)
        for name in ("model_a", "model_b")
    ]
    design = np.c_[
        sides[0] - sides[1],
        np.log1p(table["chars_a"]) - np.log1p(table["chars_b"]),
        np.ones(len(table)),
    ]
    won = table["winner"].map({"model_a": 1, "model_b": 0, "tie": 0.5})
    residuals = won - 1 / (1 + np.exp(-design @ np.r_[fit.u, fit.v]))
    np.testing.assert_allclose(residuals @ design, 0, atol=1e-5)
