from collections import Counter

import jax
import numpy as np
import pytest
from scipy import special, stats

from plusdc_jax import core
from tests.support import ordering_probabilities

pytestmark = pytest.mark.usefixtures("x64")
PARAMS = core.Params(np.array([0.5, -0.3, 0.0, 1.0]), np.array([2.0]))
X = np.array([0.1, 0.4, -0.2, -0.3, 0.0])
COUNT = 2**14
ITEMS, COVARIATES = np.tile([0, 1, 2, 3, -1], (COUNT, 1)), np.tile(X[:, None], (COUNT, 1, 1))


def assert_plackett_luce(items, x):
    assert (items[:, -1] == -1).all()
    np.testing.assert_array_equal(x[:, :4], X[items[:, :4]])
    seen = Counter(map(tuple, items[:, :4].tolist()))
    exact = ordering_probabilities(PARAMS.u + 2 * X[:4])
    test = stats.chisquare([seen[order] for order in exact], COUNT * np.array([*exact.values()]))
    assert test.pvalue > 0.001


def test_sample_rankings_has_the_exact_probabilities():
    items, x = core.sample_rankings(jax.random.key(0), PARAMS, ITEMS, COVARIATES)
    assert_plackett_luce(np.asarray(items), np.asarray(x)[:, :, 0])


def test_sample_has_the_exact_probabilities():
    (bucket,) = core.sample(
        jax.random.key(1), PARAMS, core.Edges.from_padded(ITEMS, COVARIATES)
    ).buckets
    items, x = (
        np.swapaxes(a, 1, 2).reshape(-1, 5) for a in (bucket.items, bucket.covariates[:, 0])
    )
    assert_plackett_luce(np.asarray(items), np.asarray(x))


def test_winners_of_long_rankings_follow_the_softmax():
    u = np.linspace(-1, 1, 40)
    items = np.tile(np.arange(40), (COUNT, 1))
    drawn, _ = core.sample_rankings(jax.random.key(2), core.Params(u, None), items)
    wins = np.bincount(drawn[:, 0], minlength=40)
    assert stats.chisquare(wins, COUNT * special.softmax(u)).pvalue > 0.001
