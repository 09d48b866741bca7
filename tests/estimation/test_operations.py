"""Every cell of the table of operations: refused as it says, or equal to a separate solver's."""

import dataclasses
import functools
import inspect
import re
import warnings

import numpy as np
import optax
import pandas as pd
import pytest
from scipy import stats

import plusdc_jax as pdc
from plusdc_jax.estimation import operations
from tests.oracle import Oracle
from tests.support import ROOT, long_table, ranking_log_likelihood

COUNT, RNG = 240, np.random.default_rng(0)
TABLE = long_table(count=COUNT, n=6, sizes=(3, 5))
EDGE = TABLE["comparison"]
WHOLE, OTHER = RNG.integers(1, 4, COUNT)[EDGE], RNG.uniform(0.2, 2, COUNT)[EDGE]
NEW = pd.DataFrame(
    {"comparison": 0, "item": ["team 1", "team 4", "team 2"], "x1": [0.5, -1, 0], "x2": [1, 0, 2]}
)


def plane(v, x):
    return x @ v


def tied(share):
    """In this share of the comparisons, the second shares the first place."""
    return TABLE.assign(rank=TABLE["rank"].mask((TABLE["rank"] == 2) & (share * COUNT > EDGE), 1))


@dataclasses.dataclass
class Case:
    table: pd.DataFrame = dataclasses.field(default_factory=lambda: TABLE)
    reading: dict = dataclasses.field(default_factory=dict)
    model: dict = dataclasses.field(default_factory=dict)
    errors: dict = dataclasses.field(default_factory=dict)
    repeats: bool = True
    """Whether folds, bootstraps and the bias should take a weight as so many comparisons."""
    prune: bool = False
    load: bool = False

    def read(self, table):
        data = pdc.read_rankings(table, **{"covariates": "x1 + x2"} | self.reading)
        return data.prune() if self.prune else data

    @functools.cached_property
    def data(self):
        return self.read(self.table)

    @functools.cached_property
    def oracle(self):
        return self.solved(self.data)

    def solved(self, data):
        ridges = {name: self.model.get(name, 0) for name in ("ridge", "ridge_v")}
        return Oracle(data, **ridges, repeats=self.repeats)

    def fit(self, **more):
        fit = pdc.fit(self.data, **self.model | self.errors | more)
        return self.reloaded(fit) if self.load else fit

    def reloaded(self, fit):
        fit.save(self.folder / "fit")
        return pdc.load(self.folder / "fit", score=self.model.get("score"))

    @property
    def sandwich(self):
        counts = self.reading.get("weight_kind") == "counts"
        oracle = self.oracle if counts else Oracle(self.data, *self.oracle.penalty[[0, -1]], False)
        return oracle.sandwich(self.errors.get("cluster"))

    @property
    def covariance(self):
        robust = self.errors or self.reading.get("weight_kind") == "sampling"
        return self.sandwich if robust else self.oracle.inverse()

    def scores(self, table):
        rows = self.read(pd.concat([self.table, table.assign(comparison=-1, rank=[1, 2, 3], w=1)]))
        slots = np.repeat(rows.ids == "-1", rows.sizes)
        return self.oracle.u[rows.items[slots]] + rows.covariates[slots] @ self.oracle.v


def weighted(weights, kind, repeats):
    return Case(TABLE.assign(w=weights), {"weights": "w", "weight_kind": kind}, repeats=repeats)


CASES = {
    "draws": Case(tied(0.25).query("rank <= 2"), {"ties": "split"}),
    "ties": Case(tied(0.3)),
    "few ties": Case(tied(0.02)),
    "top-k": Case(TABLE.assign(rank=TABLE["rank"].where(TABLE["rank"] <= 2))),
    "counts": weighted(WHOLE, "counts", True),
    "fractional counts": weighted(OTHER, "counts", True),
    "sampling": weighted(1000 * WHOLE, "sampling", False),
    "whole weights": weighted(WHOLE, None, True),
    "other weights": weighted(OTHER / 50, None, False),
    "robust": Case(errors={"robust": True}),
    "clusters": Case(errors={"cluster": np.arange(COUNT) // 3}),
    "pruned": Case(pd.concat([TABLE, TABLE.head(1).assign(item="guest", rank=0.5)]), prune=True),
    "slopes by item": Case(reading={"covariates": "x1 + by(x2, item)"}),
    "ridge": Case(model={"ridge": 8.0, "ridge_v": 5.0}),
    "nonlinear": Case(model={"score": pdc.Score(plane, np.zeros(2))}),
    "trained": Case(model={"score": pdc.Score(plane, np.zeros(2), 1, optax.lbfgs(), held_out=0)}),
    "loaded": dataclasses.replace(weighted(WHOLE, "counts", True), load=True),
}


def close(found, expected, tolerance=1e-5):
    np.testing.assert_allclose(found, expected, tolerance, tolerance)


def errors(case, fit=None, covariance=None):
    fit = fit or case.fit()
    found = np.r_[fit.u_std_error, fit.v_std_error]
    close(found, np.sqrt(np.diag(case.covariance if covariance is None else covariance)))
    return fit


def sandwich(case):
    return errors(case, case.fit(robust=True), case.sandwich)


def analytic_bias(case):
    fit, expected = case.fit(correct_bias=True), case.oracle.bias()
    assert np.linalg.norm(fit.v - fit.v_corrected - expected) < 0.1 * np.linalg.norm(expected)
    return fit


def bootstrap_bias(case):
    fit = case.fit(correct_bias="bootstrap")
    error = np.sqrt(np.diag(case.oracle.spread())[6:] / 200)
    assert (np.abs(fit.v - fit.v_corrected - case.oracle.bias()) < 4 * error).all()
    return fit


def criteria(case):
    fit, oracle = case.fit(), case.oracle
    count, deviance = len(oracle.theta) - 1, -2 * oracle.log_likelihood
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
    gain = case.oracle.log_likelihood - Oracle(case.data.with_terms(smaller)).log_likelihood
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
    count = 40 if case is CASES["trained"] else 300
    found, expected = case.fit().bootstrap(count, kind=kind), np.sqrt(np.diag(covariance)[6:])
    np.testing.assert_allclose(found.std_error.v, expected, 4 / np.sqrt(2 * count) + 0.05)
    bias = case.oracle.bias(shrinkage=kind == "parametric")
    assert (np.abs(found.bias.v - bias) < 4.5 * expected / np.sqrt(count)).all()
    return found


def parametric(case):
    return replicated(case, "parametric", case.oracle.spread())


def resample(case):
    return replicated(case, "resample", case.oracle.sandwich(case.errors.get("cluster")))


def influence(case):
    oracle, found = case.oracle, case.fit().influence(item="team 3")
    counts = case.reading.get("weight_kind") == "counts"
    one = np.minimum(oracle.weights, 1) if counts else oracle.weights
    close(found, one * (oracle.terms()[1] @ oracle.inverse()[3]))


def select(case):
    found = pdc.select(case.data)
    for model in found.models.itertuples():
        close(model.log_likelihood, Oracle(case.data.with_terms(model.terms)).log_likelihood)
    return found


def cv(case):
    """The second of two folds, refitted from the table."""
    found = pdc.cross_validate(case.data, 2, group=case.errors.get("cluster"), **case.model)
    held = found.assignment.index[found.assignment == 2]
    weights = pd.Series(case.data.weights, case.data.ids)
    if case.repeats and case.reading.get("weights"):
        repeats = np.repeat(weights.index, weights.astype(int))
        dealt = np.random.default_rng(0).permutation(len(repeats)) % 2
        out = pd.Series(dealt, repeats).groupby(level=0).sum()[weights.index]
        assert set(held) == set(out.index[out > 0])
    else:
        out = weights * weights.index.isin(held)
    kept = dataclasses.replace(case.data, weights=(weights - out).to_numpy())
    value = out @ case.oracle.terms(case.solved(kept).theta)[0] / out.sum()
    close(found.scores.set_index(["fold", "model"]).loc[(2, "plusdc"), "full"], value, 1e-4)
    return found


def predict(case):
    odds = np.exp(case.scores(NEW))
    close(case.fit().predict(NEW)["win_probability"], odds / odds.sum(), 1e-4)


def sample(case):
    places = case.fit().sample(NEW, 4000)["place"].to_numpy().reshape(-1, 3)
    chance = np.exp(ranking_log_likelihood(case.scores(NEW)))
    assert stats.binomtest(int((places == [1, 2, 3]).all(1).sum()), 4000, chance).pvalue > 1e-4


def curve(case):
    found = case.fit().curve("x2", [1, 0, 2], item="team 4", at={"x1": -1})
    expected = [case.scores(NEW.assign(x2=value))[1] for value in (1, 0, 2)]
    close(found["score"], expected, 1e-4)


def save(case):
    fit = case.fit()
    loaded = case.reloaded(fit)
    assert (str(loaded), loaded.notes) == (str(fit), fit.notes)
    close(np.r_[loaded.u, loaded.v], case.oracle.theta, 1e-4)


def batch(case):
    found = pdc.fit_batch([case.data] * 2, **case.model)
    close(np.c_[found.u, found.v], [case.oracle.theta] * 2, 1e-4)


def test_every_kind_has_a_case():
    assert CASES.keys() == operations.KINDS.keys()
    for rule in operations.RULES:
        assert set(rule.operations.split(", ")) <= operations.OPERATIONS.keys()
        assert set(rule.kinds.split(", ")) <= operations.KINDS.keys()


@pytest.mark.parametrize("operation", operations.OPERATIONS)
@pytest.mark.parametrize("kind", operations.KINDS)
def test_cell(kind, operation, tmp_path):
    case, rule = CASES[kind], operations.rule_for(operation, kind)
    case.folder, check = tmp_path, globals()[operation.lower().replace(" ", "_")]
    verdict = rule and rule.verdict
    with warnings.catch_warnings(record=True, action="always") as said:
        if verdict == "no option":
            function = {"select": pdc.select, "batch": pdc.fit_batch}[operation]
            assert not inspect.signature(function).parameters.keys() & (case.model | case.errors)
        elif verdict == "refused":
            with pytest.raises(pdc.InputError, match=re.escape(rule.text)):
                check(case)
        else:
            result = check(case)
    if verdict == "warns":
        assert rule.text in [str(each.message) for each in said]
    elif verdict == "notes":
        assert rule.text in result.notes


def test_the_manual_shows_the_table():
    assert operations.manual() in (ROOT / "docs" / "operations.md").read_text()
