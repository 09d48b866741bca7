"""Sharpness, against its definition as plain loops, and against the reference."""

import itertools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import softmax

import plusdc_jax as pdc
from plusdc_jax.cli import main
from plusdc_jax.direct import covariance
from plusdc_jax.prediction import staged
from plusdc_jax.studies import NURHM, Method, Study, Truth
from tests.engine.test_objective import assert_close, check_gradients
from tests.support import horses, reference

FORMULA = "stage(3) + going + (1|judge)"


def drawn(seed=0, count=300, n=8, size=4, factors=(0.7, 0.4), judges=6, spread=0.5):
    rng, rows = np.random.default_rng(seed), []
    u, careful = rng.normal(0, 0.7, n), rng.normal(0, spread, judges)
    for edge in range(count):
        items, x = rng.choice(n, size, False), rng.normal(size=size)
        wet, judge, left = rng.integers(2), rng.integers(judges), [*range(size)]
        scores = (u[items] + 1.5 * x) * np.exp(careful[judge] - 0.4 * wet)
        for place in range(size):
            factor = (1, *factors)[min(place, len(factors))]
            at = left.pop(rng.choice(len(left), p=softmax(factor * scores[left])))
            rows.append((edge, f"i{items[at]}", place + 1, x[at], ["dry", "wet"][wet], f"j{judge}"))
    return pd.DataFrame(rows, columns=["comparison", "item", "rank", "x", "going", "judge"])


TABLE = drawn()
DATA = pdc.read_rankings(TABLE, covariates="x")
NEW = TABLE[:4].assign(going="wet", judge="j2")


def chance_of(order, scores, factors):
    picks = (softmax(factors[min(k, len(factors) - 1)] * scores[[*order[k:]]])[0] for k in range(3))
    return np.prod([*picks], 0)


def log_posterior(theta):
    """u but the last, v, two stages, wet, and six judges with an sd of 0.5."""
    u, v, stages, wet, judges = np.split(theta, [7, 8, 10, 11])
    scores = np.r_[u, -u.sum()][DATA.items] + v * DATA.covariates[:, 0]
    first = TABLE[::4]
    own = wet * (first["going"] == "wet") + judges[first["judge"].str[1].astype(int)]
    scores = scores.reshape(-1, 4) * np.exp(own.to_numpy())[:, None]
    picks = [softmax(f * scores[:, k:], 1)[:, 0] for k, f in enumerate(np.exp([0, *stages]))]
    return np.log(picks).sum() - judges @ judges / 0.5


@pytest.fixture(scope="module")
def fit():
    return pdc.fit(DATA, sharpness=FORMULA, sd={"judge": 0.5})


def flat(fit):
    return np.r_[fit.u[:-1], fit.v, fit.sharpness["estimate"]]


def test_the_horses_match_the_reference():
    expected = reference("horses_sharpness")
    fit = pdc.fit(horses(), utilities="none", sharpness="stage(6)")
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-5)
    for key, table in (("v", fit.coefficients), ("log_sharpness", fit.sharpness)):
        assert table["estimate"].to_dict() == pytest.approx(expected[key], abs=1e-6)
        assert table["std_error"].to_dict() == pytest.approx(expected[f"{key}_std_error"], abs=1e-6)


def test_estimates_and_errors_are_those_of_the_definition(fit):
    theta, steps = flat(fit), 1e-3 * np.eye(17)
    assert [*fit.sharpness.index[:4]] == ["stage[2]", "stage[3]", "going[T.wet]", "judge[j0]"]

    def slopes(at):
        return (
            np.array([log_posterior(at + h / 10) - log_posterior(at - h / 10) for h in steps])
            / 2e-4
        )

    inverse = np.linalg.inv([(slopes(theta - h) - slopes(theta + h)) / 2e-3 for h in steps])
    assert np.abs(inverse @ slopes(theta)).max() < 1e-6
    errors = np.r_[fit.u_std_error[:-1], fit.v_std_error, fit.sharpness["std_error"]]
    np.testing.assert_allclose(errors, np.sqrt(inverse.diagonal()), 1e-4)


def places_at(theta, items):
    """[items, places], for NEW."""
    u, v, stages, wet, judges = np.split(theta, [7, 8, 10, 11])
    scores = (np.r_[u, -u.sum()][items] + v * NEW["x"].to_numpy()) * np.exp(wet + judges[2])
    table = np.zeros((4, 4))
    for order in itertools.permutations(range(4)):
        table[order, range(4)] += chance_of(order, scores, np.exp([0, *stages]))
    return table


def test_chances_of_places_add_up_the_orders(fit, monkeypatch):
    table, found = places_at(flat(fit), DATA.find(NEW["item"])), fit.predict(NEW, top=2)
    expected = np.c_[table[:, 0], table[:, :2].sum(1), table @ [1, 2, 3, 4]]
    columns = ["win_probability", "top_2_probability", "expected_place"]
    np.testing.assert_allclose(found[columns], expected, 1e-10)
    places = fit.sample(NEW, 5000)["place"].to_numpy().reshape(-1, 4)
    for own, chances in zip(places.T, table, strict=True):
        assert stats.chisquare(np.bincount(own)[1:], 5000 * chances).pvalue > 1e-4
    monkeypatch.setattr(staged, "EXACT", 3)
    with pytest.warns(pdc.DataWarning, match="random draws"):
        np.testing.assert_allclose(fit.predict(NEW, top=2)[columns], expected, atol=0.02)


def test_uncertain_chances_average_over_the_factors_too(fit):
    theta, steps, items = flat(fit), 1e-3 * np.eye(17), DATA.find(NEW["item"])
    slopes = [optimize.approx_fprime(theta - h, log_posterior, 1e-5) for h in (*steps, *-steps)]
    inverse = np.linalg.inv(np.subtract(slopes[:17], slopes[17:]) / 2e-3)
    noise = np.random.default_rng(0).multivariate_normal(0 * theta, (inverse + inverse.T) / 2, 150)
    table = np.mean([places_at(theta + each, items) for each in (*noise, *-noise)], 0)
    found = fit.predict(NEW, uncertain=True)
    np.testing.assert_allclose(found["expected_place"], table @ [1, 2, 3, 4], atol=0.004)
    places = fit.sample(NEW, 20_000, uncertain=True)["place"].to_numpy().reshape(-1, 4)
    np.testing.assert_allclose(places.mean(0), found["expected_place"], atol=0.03)


def test_it_saves_and_takes_a_new_judge(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded = pdc.load(tmp_path / "fit")
    assert str(loaded) == str(fit)
    pd.testing.assert_frame_equal(loaded.predict(NEW), fit.predict(NEW))
    with pytest.warns(pdc.DataWarning, match="Their factor is 1"):
        found = loaded.predict(NEW.assign(judge="guest", going="dry"))
    np.testing.assert_allclose(found["win_probability"], softmax(found["score"]))


def test_the_command_line(tmp_path, capsys, fit, no_compilation_cache):
    TABLE.to_csv(path := tmp_path / "table.csv", index=False)
    flags = ["--covariates", "x", "--sharpness", FORMULA, "--sd", "judge=0.5", "--json"]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(path), *flags])
    record = json.loads(capsys.readouterr().out)
    for key, column in (("log_sharpness", "estimate"), ("log_sharpness_std_error", "std_error")):
        assert record[key] == pytest.approx(fit.sharpness[column].to_dict())


def test_the_sd_of_judges_is_recovered():
    data = pdc.read_rankings(drawn(1, 1500, judges=60), covariates="x")
    for utilities in ("fixed", "random"):
        fit = pdc.fit(data, sharpness=FORMULA, utilities=utilities)
        assert fit.converged
        assert fit.sd["judge"] == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize(
    ("covariates", "model"),
    [("x", {"utilities": "random"}), ("x + (1|rider)", {}), ("x", {"ridge": 1e-6})],
)
def test_under_a_prior_a_columns_zero_makes_no_difference(covariates, model):
    table = TABLE.assign(wet=1 * (TABLE["going"] == "wet"), rider=TABLE["x"] // 1)
    data = pdc.read_rankings(table, covariates=covariates)
    first, moved = (
        pdc.fit(data, sharpness=f"stage(2) + I(wet + {zero})", **model).sharpness.iloc[:, :2]
        for zero in (0, 3)
    )
    np.testing.assert_allclose(moved, first, atol=1e-3)
    plain = pdc.fit(data.with_terms(["x"]), sharpness="stage(2) + wet").sharpness.iloc[:, :2]
    assert (abs(first.to_numpy() - plain.to_numpy()).max(1) < plain["std_error"] / 5).all()


@pytest.mark.slow
def test_factors_are_unbiased_beside_fixed_utilities_and_a_set():
    """Each fixed utility would otherwise pull them down, here by 0.26 in all."""
    found = []
    for seed in range(30):
        table = drawn(seed, 300, n=40, factors=(1,), spread=0)
        data = pdc.read_rankings(table.assign(g=table.index % 7), covariates="x + (1|g)")
        found.append(pdc.fit(data, sharpness="stage(2)", sd={"g": 0.3}).sharpness.iloc[0, :2])
    estimates, errors = np.transpose(found)
    assert abs(estimates.mean()) < 3 * errors.mean() / 30**0.5
    assert estimates.std() == pytest.approx(errors.mean(), rel=0.35)


def test_a_slight_ridge_leaves_the_judges_alone():
    plain, ridged = (pdc.fit(DATA, sharpness=FORMULA, ridge=each) for each in (0, 1e-3))
    np.testing.assert_allclose(flat(ridged), flat(plain), atol=0.05)


def test_a_sparse_factor_gives_the_dense_errors(monkeypatch):
    days = np.arange(300) // 50
    fit = pdc.fit(DATA, sharpness="stage(2)", time=days, drift=np.float64(0.1), sd={"utilities": 1})
    expected = fit.history["std_error"]
    monkeypatch.setattr(covariance, "DENSE", 10)
    fit = pdc.Fit.of(fit)
    np.testing.assert_allclose(fit.history["std_error"], expected, 1e-6)
    assert fit.uncertainty.inverse.is_factored


def test_a_batch_has_one_base_level():
    others = TABLE.assign(going=TABLE["going"].replace("dry", "firm"))
    with pytest.raises(pdc.InputError, match="0 and 1 have different terms of sharpness"):
        pdc.fit_batch([DATA, pdc.read_rankings(others, covariates="x")], sharpness="going")
    pairs = pdc.read_rankings(TABLE[TABLE["rank"] < 3], covariates="x")
    with pytest.raises(pdc.InputError, match="Data set 1: stage"):
        pdc.fit_batch([DATA, pairs], sharpness="stage(2)")


def test_probes_find_the_same_marginal_factors(monkeypatch):
    data = pdc.read_rankings(drawn(2, 400, n=150, spread=0), covariates="x")
    exact = pdc.fit(data, sharpness="stage(3)", utilities="random")
    monkeypatch.setattr(covariance, "DENSE", 10)
    rough = pdc.fit(data, sharpness="stage(3)", utilities="random")
    np.testing.assert_allclose(rough.sharpness["estimate"], exact.sharpness["estimate"], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("utilities", ["none", "random"])
@pytest.mark.parametrize(("ascending", "end"), [(True, "zero"), (False, "infinity")])
def test_a_factor_that_runs_off_is_named(ascending, end, utilities):
    later = (
        TABLE["x"].where(TABLE["rank"] > 1).groupby(TABLE["comparison"]).rank(ascending=ascending)
    )
    data = pdc.read_rankings(TABLE.assign(rank=later.fillna(0) + 1), covariates="x")
    if ascending:  # Or else the first place would be the one to give way.
        data = data.replace(ranked=np.where(np.arange(300) < 40, 4, 1))
    with pytest.raises(pdc.NoMLEError, match=rf"'stage\[2\]' runs to {end}"):
        pdc.fit(
            data,
            sharpness="stage(2)",
            utilities=utilities,
            sd={"utilities": 0.1} if utilities == "random" else {},
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stage(4)", r"place 4.*Use stage\(3\)"),
        ("stage(1)", "2 or more"),
        ("stage(2):going", "a term of its own"),
        ("x", "changes within a comparison"),
        ("(1|item)", "changes within a comparison"),
        ("going + dry", "follows from the terms before it"),
        ("one", "the same for all comparisons"),
        ("gong", "going"),
        ("1", "has no terms"),
        ("I(dry + 2018)", "from 2018 to 2019.*Centre it"),
    ],
)
def test_what_has_no_meaning_is_refused(text, message):
    table = TABLE.assign(one=1, dry=1 * (TABLE["going"] == "dry"))
    with pytest.raises(pdc.InputError, match=message):
        pdc.fit(pdc.read_rankings(table, covariates="x"), sharpness=text)


def test_the_check_of_places_names_the_remedy_and_then_passes():
    data = pdc.read_rankings(drawn(3, 800, factors=(0.5, 0.15), spread=0), covariates="x")
    assert "--sharpness" in pdc.assess(pdc.fit(data), replicates=5).verdict
    assert pdc.assess(pdc.fit(data, sharpness="stage(3) + going"), replicates=5).passed


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("model", [{"sd": {"judge": 0.5}}, {"utilities": "random"}])
def test_the_device_agrees_and_has_derivatives(model):
    model = model | {"sharpness": FORMULA}
    objective, fit = pdc.objective(DATA, **model, tol=1e-12), pdc.fit(DATA, **model)
    assert objective.log_likelihood(fit.params) == pytest.approx(fit.log_likelihood)
    places = objective.sample(jax.random.key(0), fit.params).places
    redrawn = TABLE.assign(rank=np.asarray(places))
    values = [pdc.objective(pdc.read_rankings(redrawn, covariates="x"), **model)]
    assert values[0].log_likelihood(fit.params) == pytest.approx(fit.log_likelihood, abs=45)
    params = check_gradients(objective, {"weights": jax.numpy.ones(300)}, 0.02)
    assert_close(params, fit.params, 1e-5)


@pytest.mark.slow
def test_a_study_recovers_the_factors_under_a_prior():
    """With eight results an item, the joint mode would put them far too high."""
    truth = Truth([0.5], pdc.studies.Distribution("normal", 1.0), sharpness=[0.7, 0.5])
    method = Method("staged", utilities="random", sharpness="stage(3)")
    study = Study(NURHM([5], 160), 100, 40, truth=truth, methods=[method])
    figures = pdc.run_study(study, progress=False).performance.set_index(["measure", "target"])
    for target in ("log_sharpness2", "log_sharpness3", "sd_utilities"):
        bias = figures.loc["bias", target]
        assert abs(bias["value"]) < 3 * bias["mc_error"] < 0.15
