"""Data for the tests, and plain NumPy versions of what the package computes."""

import contextlib
import itertools
import json
import os
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import plusdc_jax as pdc

INPUTS = Path(__file__).parent / "inputs"
ROOT = Path(__file__).parent.parent


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def public(name=""):
    """A file among the public data sets, which are not part of the repository."""
    if not os.environ.get("PLUSDC_DATA"):
        pytest.skip("set PLUSDC_DATA to the folder of the public data sets")
    return Path(os.environ["PLUSDC_DATA"]).resolve() / name


def simulate(seed, n=8, count=200, sizes=(2, 5), v=(1.0, -0.5), effect=None):
    """Padded items and covariates, best first, and the true utilities."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(-0.5, 0.5, n)
    items = rng.random((count, n)).argsort(1)[:, : sizes[1]]
    items[np.arange(sizes[1]) >= rng.integers(sizes[0], sizes[1] + 1, (count, 1))] = -1
    x = rng.normal(size=(*items.shape, len(v)))
    scores = u[items] + (x @ np.array(v) if effect is None else effect(x))
    order = np.argsort(np.where(items >= 0, -scores - rng.gumbel(size=items.shape), np.inf), 1)
    x = np.take_along_axis(x, order[:, :, None], 1)
    return np.take_along_axis(items, order, 1), x, u - u.mean()


def ranking_log_likelihood(scores, places=None, ties="efron"):
    """One ranking, from the definition. A place of infinity is unranked."""
    scores = np.asarray(scores, float)
    places = np.arange(len(scores)) if places is None else np.asarray(places)
    total = 0.0
    for place in np.unique(places[np.isfinite(places)]):
        tied, risk = places == place, places >= place
        count = tied.sum()
        for k, score in enumerate(scores[tied]):
            share = np.where(tied, 1 - k / count if ties == "efron" else 1, 1)[risk]
            term = score - logsumexp(scores[risk], b=share)
            total += term / count if ties == "split" else term
    return total


def closed_forms(u, v, items, x):
    """The paper's gradient and Hessian in (u, v), summed stage by stage."""
    size = len(u) + len(v)
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    for row, covariates in zip(items, x, strict=True):
        design = np.hstack([np.eye(len(u))[row], covariates])[row >= 0]
        for stage in range(len(design)):
            rest = design[stage:]
            scores = rest @ np.concatenate([u, v])
            chance = np.exp(scores - logsumexp(scores))
            mean = chance @ rest
            gradient += rest[0] - mean
            hessian -= (rest.T * chance) @ rest - np.outer(mean, mean)
    return gradient, hessian


def newton(items, x, n, ridge=0.0, ridge_v=0.0):
    """The maximum by dense Newton steps."""
    theta = np.zeros(n + x.shape[2])
    penalty = np.r_[np.full(n, ridge), np.full(x.shape[2], ridge_v)]
    for _ in range(12):
        gradient, hessian = closed_forms(theta[:n], theta[n:], items, x)
        inverse = np.linalg.pinv(np.diag(penalty) - hessian, rcond=1e-12)
        theta += inverse @ (gradient - penalty * theta)
    return theta[:n], theta[n:]


def ordering_probabilities(scores):
    orders = list(itertools.permutations(range(len(scores))))
    return {o: np.exp(ranking_log_likelihood(np.asarray(scores)[list(o)])) for o in orders}


@contextlib.contextmanager
def compilations():
    """A list that grows by one for each program that JAX compiles."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def assert_matches(names, values, expected, atol=1e-6, rtol=0.0):
    """Compare named values with a reference's map from name to number."""
    found = dict(zip(map(str, names), values, strict=True))
    assert found.keys() == expected.keys()
    np.testing.assert_allclose([found[k] for k in expected], list(expected.values()), rtol, atol)


def read_input(name, covariates=None, **options):
    columns = {"comparison": "game", "item": "team", "rank": "place"} | options
    return pdc.read_rankings(INPUTS / f"{name}.csv", covariates=covariates, **columns)


def horses(covariates="weight + draw + belief"):
    columns = {"comparison": "race_id", "item": "horse_id", "rank": "result", "ties": "first"}
    return pdc.read_rankings(public("hkracing/prepared.csv"), covariates=covariates, **columns)


def small(seed=0, **options):
    """Simulated comparisons. With the default options they all share one compiled program."""
    items, x, _ = simulate(seed, **options)
    return pdc.Comparisons.from_padded(items, x)


def long_table(seed=0, **options):
    """The same as a table, with text labels."""
    table = small(seed, **options).to_frame().drop(columns="comparison_weight")
    return table.assign(item="team " + table["item"].astype(str))


def assert_same(data, expected):
    """The same rankings, whatever the order of the comparisons and within tied groups."""
    keys = ["comparison", "item"]
    a, b = (each.to_frame().astype({"comparison": str}) for each in (data, expected))
    pd.testing.assert_frame_equal(*(each.sort_values(keys, ignore_index=True) for each in (a, b)))
