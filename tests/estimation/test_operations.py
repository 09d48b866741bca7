"""Every cell of the table of operations: refused as it says, or equal to a separate solver's."""

import dataclasses
import inspect
import itertools
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import plusdc_jax as pdc
from plusdc_jax.estimation import operations, rules
from tests.estimation.cases import CASES, NEW, TABLE
from tests.support import ROOT, ranking_log_likelihood


def close(found, expected, tolerance=1e-5):
    np.testing.assert_allclose(found, expected, tolerance, tolerance)


def errors(case, fit=None, covariance=None):
    fit = fit or case.fit()
    found = np.r_[fit.u_std_error, fit.v_std_error]
    close(
        found, np.sqrt(np.diag(case.covariance if covariance is None else covariance))[: len(found)]
    )
    return fit


def sandwich(case):
    return errors(case, case.fit(robust=True), case.sandwich)


def analytic_bias(case):
    fit, expected = case.fit(correct_bias=True), case.oracle.bias()
    assert np.linalg.norm(fit.v - fit.v_corrected - expected) < 0.1 * np.linalg.norm(expected)
    return fit


def bootstrap_bias(case):
    fit = case.fit(correct_bias="bootstrap")
    error = np.sqrt(np.diag(case.oracle.spread())[6 : case.oracle.shown] / 200)
    assert (np.abs(fit.v - fit.v_corrected - case.oracle.bias()) < 4 * error).all()
    return fit


def criteria(case):
    fit, oracle = case.fit(), case.oracle
    count = round(np.trace(oracle.centring)) - oracle.random.sum()
    deviance = -2 * oracle.marginal()
    close([fit.aic, fit.bic], deviance + count * np.array([2, np.log(oracle.weights.sum())]))
    if not fit.local:
        information = -np.tensordot(oracle.weights, oracle.terms()[2], 1)
        close(fit.effective_parameters, np.trace(oracle.inverse() @ information))
    return fit


def contrast(case):
    found, gap = case.fit().contrast("team 1", "team 4"), np.zeros(len(case.oracle.theta))
    gap[[1, 4]] = 1, -1
    expected = gap @ case.oracle.theta, np.sqrt(gap @ case.covariance @ gap)
    close([found["difference"], found["std_error"]], expected)


def wald_test(case):
    close(case.fit().wald_test("x1").statistic, case.oracle.v[0] ** 2 / case.covariance[6, 6])


def ratio_test(case):
    found, smaller = case.fit().likelihood_ratio_test("x1"), list(case.data.terms)[1:]
    gain = case.oracle.log_likelihood - case.solved(case.data.with_terms(smaller)).log_likelihood
    close(found.statistic, 2 * gain)


def ranks(case):
    """The critical value lies between that of one gap and Bonferroni's for all fifteen."""
    found, u, covariance = case.fit().rank_intervals().sort_index(), case.oracle.u, case.covariance
    variances = np.diag(covariance)[:6]
    gaps = (u - u[:, None]) / np.sqrt(
        variances + variances[:, None] - 2 * covariance[:6, :6] + 1e-12
    )
    low, high = stats.norm.isf([0.025, 0.025 / 15]) + np.array([0, 0.1])
    for sure, sign in ((found["best"] - 1, 1), (6 - found["worst"], -1)):
        assert sure.between((sign * gaps > high).sum(1), (sign * gaps > low).sum(1)).all()


def replicated(case, kind, covariance):
    count = 40 if case is CASES["trained"] else 200
    found, expected = (
        case.fit().bootstrap(count, kind=kind),
        np.sqrt(np.diag(covariance)[6 : case.oracle.shown]),
    )
    np.testing.assert_allclose(found.std_error.v, expected, 4 / np.sqrt(2 * count) + 0.05)
    bias = case.oracle.bias(shrinkage=kind == "parametric") * ("firth" not in case.model)
    assert (np.abs(found.bias.v - bias) < 4.5 * expected / np.sqrt(count)).all()
    return found


def parametric(case):
    return replicated(case, "parametric", case.oracle.spread())


def resample(case):
    return replicated(case, "resample", case.oracle.sandwich(case.errors.get("cluster"), False))


def influence(case):
    oracle, found = case.oracle, case.fit().influence(item="team 3")
    counts = case.reading.get("weight_kind") == "counts"
    one = np.minimum(oracle.weights, 1) if counts else oracle.weights
    close(found, one * (oracle.terms()[1] @ oracle.inverse()[3]))


def select(case):
    found = pdc.select(case.data, **case.model)
    for model in found.models.itertuples():
        close(model.log_likelihood, case.solved(case.data.with_terms(model.terms)).marginal())
    return found


def cv(case):
    """The second of two folds, refitted from the table."""
    found = pdc.cross_validate(case.data, 2, group=case.errors.get("cluster"), **case.model)
    if "drift" in case.model:
        fit = pdc.fit(case.read(TABLE[TABLE["day"] < 6]), **case.model)
        later = case.read(TABLE[TABLE["day"] == 6])
        scores = np.split(fit.u[later.items] + later.covariates @ fit.v, later.offsets[1:-1])
        expected = np.mean([ranking_log_likelihood(each) for each in scores])
        return close(found.scores.set_index(["fold", "model"]).loc[(2, "plusdc"), "full"], expected)
    held = found.assignment.index[found.assignment == 2]
    weights = pd.Series(case.data.weights, case.data.ids)
    if case.repeats and case.reading.get("weights"):
        repeats = np.repeat(weights.index, weights.astype(int))
        dealt = np.random.default_rng(0).permutation(len(repeats)) % 2
        out = pd.Series(dealt, repeats).groupby(level=0).sum()[weights.index]
        assert set(held) == set(out.index[out > 0])
    else:
        out = weights * (found.assignment == 2).to_numpy()
    kept = dataclasses.replace(case.data, weights=(weights - out).to_numpy())
    value = out @ case.oracle.terms(case.solved(kept).theta)[0] / out.sum()
    close(found.scores.set_index(["fold", "model"]).loc[(2, "plusdc"), "full"], value, 1e-4)
    return found


def predict(case):
    close(case.fit().predict(NEW)["win_probability"], case.first(case.scores(NEW)), 1e-4)


def sample(case):
    places = case.fit().sample(NEW, 4000)["place"].to_numpy().reshape(-1, 3)
    factor = np.exp(case.oracle.theta[case.oracle.factor]) if case.oracle.factor else 1
    chance = case.first(case.scores(NEW))[0] * case.first(factor * case.scores(NEW)[1:])[0]
    assert stats.binomtest(int((places == [1, 2, 3]).all(1).sum()), 4000, chance).pvalue > 1e-4


def curve(case):
    found = case.fit().curve("x2", [1, 0, 2], item="team 4", at={"x1": -1})
    expected = [case.scores(NEW.assign(x2=value))[1] for value in (1, 0, 2)]
    rider = case.oracle.theta[case.oracle.shown + 1] if case.data.sets else 0
    close(found["score"] + rider, expected, 1e-4)


def save(case):
    fit = case.fit()
    loaded = case.reloaded(fit)
    assert (str(loaded), loaded.notes) == (str(fit), fit.notes)
    close(np.r_[loaded.u, loaded.v], case.oracle.theta[: case.oracle.shown], 1e-4)


def batch(case):
    found = pdc.fit_batch([case.data] * 2, **case.model)
    close(np.c_[found.u, found.v], [case.oracle.theta[: case.oracle.shown]] * 2, 1e-4)


def quasi(case):
    """The criterion has no slope at them."""
    q, covariance = case.fit().quasi.std_error.to_numpy() ** 2, case.covariance[:6, :6]
    sums, gaps = np.add.outer(q, q), np.add.outer(*[np.diag(covariance)] * 2) - 2 * covariance
    close((np.log(sums / (gaps + np.diag(2 * q))) / sums).sum(1) * q, 0, 1e-4)


def assess(case):
    """The bins hold each choice once."""
    found, rows = pdc.assess(case.fit(), replicates=3), case.data.sides.to_frame()
    rows["comparison"] = case.data.sides.owner
    places = (
        rows.dropna().groupby(["comparison", "rank"])["comparison_weight"].agg(["first", "size"])
    )
    sizes = rows.groupby("comparison").size()[places.index.get_level_values(0)].to_numpy()
    ranks = places.index.get_level_values(1)
    chosen = places["size"] if case.data.ties == "davidson" else 1
    total = (places["first"] * chosen)[ranks < sizes].sum()
    close(found.calibration["observed"] @ found.calibration["count"], total)
    if case.data.ties != "davidson":
        close(found.calibration["predicted"] @ found.calibration["count"], total)


def combined(case, **more):
    case = dataclasses.replace(case, **more)
    fit = pdc.fit(case.data, **case.model | case.errors)
    close(np.r_[fit.u, fit.v], case.oracle.theta[: case.oracle.shown])
    if not fit.options.trains:
        errors(case, fit)
    return fit


def with_prior(case, **more):
    """A prior on the utilities takes the place of their ridge."""
    sd = case.model.get("sd", {}) | {"utilities": 0.4}
    combined(case, model=case.model | {"sd": sd, "ridge": 0} | more)


def with_random(case):
    with_prior(case, utilities="random")


def with_drift(case):
    with_prior(case, time="day", drift=0.2)


def with_firth(case):
    combined(case, model=case.model | {"firth": True})


def with_sharpness(case):
    model = case.model | {"sharpness": "stage(2)"}
    if case.data.sizes.max() == 2:
        with pytest.raises(pdc.InputError, match="needs a choice at place 2"):
            pdc.fit(case.data, **model)
        return
    found, case = combined(case, model=model).sharpness, dataclasses.replace(case, model=model)
    close(found["estimate"], case.oracle.theta[case.oracle.factor])
    if found["std_error"].notna().all():
        close(found["std_error"] ** 2, case.covariance.diagonal()[case.oracle.factor])


def with_teams(case):
    """Two neighbours among four or more become one side. Such data cannot be pruned."""
    table = case.table.reset_index(drop=True)
    size, place = (table.groupby("comparison")["item"].transform(f) for f in ("size", "cumcount"))
    joins = (size > 3) & (place == 1 + table["comparison"] % (size - 1))
    table = table.assign(team=place - joins, rank=table["rank"].mask(joins, table["rank"].shift()))
    reading = case.reading | {"team": "team"}
    combined(case, table=table[table["item"] != "guest"], reading=reading, prune=False)


def like_the_line(operation, case):
    """These data follow a line, so a network's numbers are near those that the oracle confirms."""
    teams = dataclasses.replace(case, table=CASES["teams"].table, reading={"team": "team"})
    more = {"sandwich": {"robust": True}, "with sharpness": {"sharpness": "stage(2)"}}
    more |= {"with random": CASES["random"].model, "with drift": CASES["drift"].model}
    data, model = (teams if operation == "with teams" else case).data, more.get(operation, {})
    numbers = {
        "criteria": lambda fit: fit.aic / 2 + fit.log_likelihood - fit.n_parameters,
        "contrast": lambda fit: fit.contrast("team 1", "team 4")[["difference", "std_error"]],
        "ranks": lambda fit: fit.rank_intervals().sort_index()["best"] / 30,
        "parametric": lambda fit: fit.bootstrap(30).std_error.u.mean(),
        "resample": lambda fit: fit.bootstrap(30, kind="resample").std_error.u.mean(),
        "cv": lambda fit: pdc.cross_validate(data, 2, score=fit.options.score).summary["full"] / 4,
        "predict": lambda fit: fit.predict(TABLE[:100], uncertain=True)["win_probability"].std(),
        "sample": lambda fit: (fit.sample(TABLE[:3], 4000)["place"][::3] == 1).mean(),
        "curve": lambda fit: fit.curve("x1", [1.0])[["effect", "std_error"]],
        "save": lambda fit: case.reloaded(fit).u_std_error,
        "batch": lambda fit: pdc.fit_batch([data] * 2, score=fit.options.score).u,
        "with teams": lambda fit: fit.u - fit.u.mean(),  # The map's constant moves their level.
        "quasi": lambda fit: fit.quasi.std_error,
        "assess": lambda fit: pdc.assess(fit, replicates=3).by_place["predicted"],
    }.get(operation, lambda fit: np.r_[fit.u, fit.u_std_error, fit.coefficients.iloc[0, :2]])
    fit, line = (pdc.fit(data, **model | own) for own in (case.model, {}))
    np.testing.assert_allclose(*(np.array(numbers(each), float) for each in (fit, line)), 0, 0.05)
    return fit


def test_every_kind_has_a_case():
    assert CASES.keys() == operations.KINDS.keys()
    for rule in rules.RULES:
        assert set(rule.operations.split(", ")) <= operations.OPERATIONS.keys()
        assert set(rule.kinds.split(", ")) <= operations.KINDS.keys()


def cells():
    """Some refit hundreds of times, or compile a solver of their own."""
    for kind, operation in itertools.product(operations.KINDS, operations.OPERATIONS):
        rule, compiles = operations.rule_for(operation, kind), "score" in CASES[kind].model
        long = operation in ("parametric", "resample", "bootstrap bias") and kind != "top-k"
        long |= compiles or operation == "with sharpness"
        slow = long and not (rule and rule.verdict == "refused")
        yield pytest.param(kind, operation, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(("kind", "operation"), list(cells()))
def test_cell(kind, operation, tmp_path):
    case, rule = CASES[kind], operations.rule_for(operation, kind)
    case.folder, check = tmp_path, globals()[operation.lower().replace(" ", "_")]
    verdict = rule and rule.verdict
    with warnings.catch_warnings(record=True, action="always") as said:
        if verdict == "no option":
            function = {"select": pdc.select, "batch": pdc.fit_batch}[operation]
            assert (case.model | case.errors).keys() - inspect.signature(function).parameters.keys()
        elif verdict == "refused":
            with pytest.raises(pdc.InputError, match=re.escape(rule.text)):
                check(case)
        else:
            result = like_the_line(operation, case) if kind == "network" else check(case)
    if verdict == "warns":
        assert rule.text in [str(each.message) for each in said]
    elif verdict == "notes":
        assert rule.text in result.notes


def test_the_manual_shows_every_rule():
    page = (ROOT / "docs" / "operations.md").read_text()
    assert operations.manual() in page
    assert all(rule.text in " ".join(page.split()) for rule in operations.RULES)
