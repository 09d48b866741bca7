"""For random mixes of parts, each derived number equals that from a small dense posterior.

New comparisons enter the oracle with a weight of zero, which gives their scores' joint law.
"""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import special

import plusdc_jax as pdc
from plusdc_jax.data.timing import times_of
from plusdc_jax.model.leaderboard import View
from tests.oracle import Oracle

pytestmark = pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")

N, COUNT, POINTS = 6, 70, 400 / np.log(10)
SMALLEST = {"direct.covariance.DENSE": 0, "core.solvers.newton.DENSE": 0, "direct.fronts._BLOCK": 4}
THRESHOLDS = {
    "dense": {},
    "factored late": SMALLEST | {"direct.covariance.MANY": 0, "inference.uncertainty.JOINT": 3},
    "iterative": SMALLEST | {"direct.covariance.MANY": 10**6},
    "rough": SMALLEST | {"direct.fronts.MAX_CELLS": 0},
}


class Mix:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.drifts, self.has_sets, self.has_teams = (seed >> bit & 1 for bit in range(3))
        self.ties = ["davidson", "efron", "exact"][seed % 3]
        self.robust = seed % 5 == 2
        self.model = {"utilities": "random" if self.drifts or rng.random() < 0.5 else "fixed"}
        self.model["sd"] = {"rider": 0.4} if self.has_sets else {}
        self.model["sd"] |= {"utilities": 0.7} if self.model["utilities"] == "random" else {}
        self.model |= {"drift": 0.2} if self.drifts else {}
        rows = []
        for game in range(COUNT):
            size = N if game == 0 else rng.integers(2, 5)
            teams = np.arange(size).clip(self.has_teams * (size > 2) * rng.integers(2))
            places, day = np.sort(rng.integers(3 * size, size=size)) + 1, 2 * (game // 18)
            places[-1] += 1
            for item, team in zip(rng.permutation(N), teams, strict=False):
                rider = rng.choice([*"pqr"])
                rows.append((game, f"i{item}", team, places[team], day, rider, rng.normal(), 1))
        columns = ["comparison", "item", "team", "rank", "day", "rider", "x", "w"]
        self.table = pd.DataFrame(rows, columns=columns)
        newcomer = "i9" if self.model["utilities"] == "random" else "i5"
        new = [
            (100, "i0", 0, 1, 3, "p", 0.5, 0),
            (100, "i1", 1, 2, 3, "q", -1.0, 0),
            (101, "i2", 0, 1, 9, "z", 2.0, 0),
            (101, "i3", 1, 2, 9, "z", 0.0, 0),
            (102, "i0", 0, 1, 12, "z", 1.0, 0),
            (102, "i4", 0, 1, 12, "z", 0.3, 0),
            (102, newcomer, 1, 2, 12, "y", 0.0, 0),
        ]
        self.new = pd.DataFrame(new, columns=columns).drop([] if self.has_teams else [5])

    def read(self, table):
        return pdc.read_rankings(
            table,
            covariates="x" + " + (1|rider)" * self.has_sets,
            team="team" if self.has_teams else None,
            ties=self.ties,
            weights="w",
        )

    def fit(self):
        time = {"time": "day"} if self.drifts else {}
        return pdc.fit(self.read(self.table), robust=self.robust, tol=1e-10, **self.model | time)

    def oracle(self, *ghosts):
        data = self.read(pd.concat([self.table, *ghosts]))
        oracle = Oracle(data.replace(times=times_of(data, "day")), **self.model)
        return oracle, oracle.sandwich() if self.robust else oracle.inverse()

    @functools.cached_property
    def plain(self):
        return self.oracle()

    @functools.cached_property
    def with_new(self):
        return self.oracle(self.new)

    @functools.cached_property
    def on_day_3(self):
        """The rows that give each item's utility then."""
        items = [f"i{at}" for at in range(N)]
        ghost = self.new.iloc[[0] * N].assign(item=items, team=range(N), rank=range(1, N + 1), x=0)
        oracle, covariance = self.oracle(ghost)
        rows = oracle.design[-N:].copy()
        rows[:, oracle.shown : oracle.shown + 3 * self.has_sets] = 0
        return rows @ oracle.theta, rows @ covariance @ rows.T

    def deltas(self, oracle):
        """The row of log δ for a pair, and what to add to it."""
        if self.ties != "davidson":
            return np.zeros(len(oracle.theta)), -np.inf
        sizes = self.table.drop_duplicates(["comparison", "team"]).groupby(["comparison", "rank"])
        return np.eye(len(oracle.theta))[-len(set(sizes.size()) - {1})], 0


mix = functools.cache(Mix)


def wins(lead, log_delta):
    return np.exp(lead / 2) / (2 * np.cosh(lead / 2) + np.exp(log_delta))


def about(covariance, shares):
    gaps = np.eye(N) - shares
    return np.sqrt(np.abs(np.diag(gaps @ covariance @ gaps.T)))


@pytest.mark.parametrize("side", THRESHOLDS)
@pytest.mark.parametrize("seed", range(12))
def test_every_derived_number(seed, side, monkeypatch):
    for name, value in THRESHOLDS[side].items():
        monkeypatch.setattr(f"plusdc_jax.{name}", value)
    case = mix(seed)
    fit, (oracle, covariance) = case.fit(), case.plain
    rough = side == "rough" and case.drifts and not case.robust
    assert ("random draws" in " ".join(str(fit).split())) == rough

    def close(found, expected, may_be_rough=False):
        """Rough errors are within four times the bound that the fit states."""
        np.testing.assert_allclose(found, expected, 0.28 if rough and may_be_rough else 1e-6, 1e-6)

    errors, of_u = np.sqrt(covariance.diagonal()), covariance[:N, :N]
    close(fit.u_std_error, errors[:N], True)
    close(fit.v_std_error, errors[N])
    for table in fit.effects.values():
        close(table.sort_index()["std_error"], errors[N + 1 : N + 4], True)
    close(fit.elo().sort_index()["std_error"] / POINTS, about(of_u, 1 / N), True)
    close(fit.elo("i2").sort_index()["std_error"] / POINTS, about(of_u, np.eye(N)[2]), True)
    curve = fit.curve("x", [0, 2], item="i1")
    close(curve["score"], oracle.u[1] + oracle.v * [0, 2])
    close(curve["std_error"], np.abs(curve["effect"]) * errors[N] / np.abs(oracle.v))

    (delta, none), gap = case.deltas(oracle), np.diff(np.eye(len(errors))[[4, 1]], axis=0)[0]

    def log_odds(theta):
        return special.logit(wins(gap @ theta, delta @ theta + none))

    steps = 1e-5 * np.eye(len(errors))
    slopes = [(log_odds(oracle.theta + h) - log_odds(oracle.theta - h)) / 2e-5 for h in steps]
    margins = np.array([0, -1.959964, 1.959964]) * np.sqrt(slopes @ covariance @ slopes)
    found = fit.contrast("i1", "i4")
    close(found["std_error"], np.sqrt(gap @ covariance @ gap))
    chances = found[["win_probability", "win_lower", "win_upper"]].astype(float)
    close(chances, special.expit(log_odds(oracle.theta) + margins))

    if case.drifts:
        (u, joint), table = case.on_day_3, fit.standings(3).sort_index()
        close(table["utility"], u)
        close(table["std_error"], about(joint, 0), True)
        ratings = View(as_of=3, scale="elo").table(fit).sort_index()
        close(ratings["std_error"] / POINTS, about(joint, 1 / N), True)

    if side == "dense":
        surprises = pdc.assess(fit, replicates=3).surprises["surprise"]
        equals = oracle.theta * (np.arange(len(errors)) >= len(errors) - len(fit.log_delta))
        close(surprises, np.sort(oracle.terms(equals)[0] - oracle.terms()[0])[:-11:-1])


@pytest.mark.parametrize("side", THRESHOLDS)
@pytest.mark.parametrize("seed", range(12))
def test_forecasts(seed, side, monkeypatch):
    for name, value in THRESHOLDS[side].items():
        monkeypatch.setattr(f"plusdc_jax.{name}", value)
    case = mix(seed)
    fit, (oracle, covariance) = case.fit(), case.with_new
    delta, none = case.deltas(oracle)
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    grid, weights = np.stack(np.meshgrid(nodes, nodes), -1), np.outer(weights, weights) / 2 / np.pi
    plain, averaged = [], []
    for lead in oracle.design[-6::2] - oracle.design[-5::2]:
        rows = np.array([lead, delta])
        mean, root = (
            rows @ oracle.theta,
            np.linalg.cholesky(rows @ covariance @ rows.T + 1e-14 * np.eye(2)),
        )
        drawn = mean + grid @ root.T
        plain.append(wins(mean[0], mean[1] + none))
        averaged.append((weights * wins(drawn[..., 0], drawn[..., 1] + none)).sum())

    def firsts(table):
        return table.groupby("comparison").head(1)["win_probability"]

    np.testing.assert_allclose(firsts(fit.predict(case.new)), plain, atol=1e-6)
    np.testing.assert_allclose(firsts(fit.predict(case.new, uncertain=True)), averaged, atol=1e-3)
    draws = 8000
    places = fit.sample(case.new, draws, uncertain=True)["place"].to_numpy().reshape(draws, -1)
    won = (places[:, [0, 2, 4]] < places[:, [1, 3, -1]]).mean(0)
    np.testing.assert_allclose(won, averaged, atol=4 * 0.5 / np.sqrt(draws))
