"""Both models of ties against enumeration, and their samplers against their likelihoods."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from plusdc_jax.core.parts.ties.davidson import Davidson
from plusdc_jax.core.parts.ties.exact import Exact
from plusdc_jax.core.parts.ties.interface import Outcomes
from tests.oracle import orders, stages
from tests.support import ranking_log_likelihood

DELTAS = np.array([-0.3, 0.4])


def kernel(model, places, padding=0):
    """For one ranking, whose places are sorted. Infinity is unranked."""
    size, rows = len(places), np.arange(len(places) + padding)
    keys = np.r_[places, np.full(padding, np.inf)]
    keys = np.where(np.isinf(keys), 1000 + rows, keys)
    start = np.searchsorted(keys, keys)
    tied = (start < rows)[:, None]
    outcomes = Outcomes.of((rows < size)[:, None], (keys < 1000)[:, None], tied)
    return model.kernel(model.listed(outcomes), np.dtype(float))


def enumerated(ties, places, scores):
    if ties == "exact":
        return logsumexp([ranking_log_likelihood(scores, each) for each in orders(places, ties)])
    found = stages(places, ties, scores, {1: 0, 2: DELTAS[0], 3: DELTAS[1]})
    return sum(chosen - logsumexp(rivals) for chosen, rivals, _, _ in found)


@pytest.mark.parametrize("spread", [1, 8, 1000])
@pytest.mark.parametrize("ties", ["exact", "davidson"])
def test_values_and_derivatives(ties, spread):
    model, extra = (Exact(), []) if ties == "exact" else (Davidson((2, 3)), DELTAS)
    for seed in range(25):
        rng = np.random.default_rng(seed)
        places = np.repeat(np.arange(3.0), rng.integers(1, 4, 3))[: rng.integers(3, 8)]
        places[places > rng.integers(1, 4)] = np.inf
        scores = spread * rng.normal(size=len(places))
        function, inputs = kernel(model, places, 1), np.r_[scores, 0, extra][:, None]
        local = function(inputs)
        assert local.terms.sum() == pytest.approx(enumerated(ties, places, scores), 1e-12, 1e-9)
        move = rng.normal(size=inputs.shape)
        ahead, behind = (function(inputs + step * move) for step in (1e-4, -1e-4))
        slope = (ahead.terms.sum() - behind.terms.sum()) / 2e-4
        assert (local.slopes * move).sum() == pytest.approx(slope, abs=1e-6)
        bend = (behind.slopes - ahead.slopes) / 2e-4
        np.testing.assert_allclose(local.times(move[None])[0], bend, atol=1e-6)


def test_a_tie_of_thirty_among_a_hundred_equals():
    places = np.r_[np.arange(20), np.full(30, 20), np.arange(21, 71)].astype(float)
    log_factorial = np.cumsum(np.log(np.arange(1, 101)))
    exact = kernel(Exact(), places)(np.zeros((100, 1))).terms.sum()
    assert exact == pytest.approx(log_factorial[29] - log_factorial[99], abs=1e-9)
    left = np.r_[np.arange(100, 79, -1), np.arange(50, 0, -1)]
    sets = [stats.binom.pmf(30, count, 0.5) * 2.0**count for count in left]
    davidson = kernel(Davidson((30,)), places)(np.r_[np.zeros(100), -40][:, None]).terms.sum()
    assert davidson == pytest.approx(-40 - np.log(left + np.exp(-40) * np.array(sets)).sum())


@pytest.mark.parametrize("ties", ["exact", "davidson"])
def test_samplers(ties):
    scores, count = np.array([0.6, -0.5, 0.1, 0.9]), 30_000
    model = Exact() if ties == "exact" else Davidson((2, 3))
    pattern = np.tile(np.array([[False], [False], [True], [False]]), count)
    order, tied = model.draw(
        np.random.default_rng(0), np.tile(scores[:, None], count), pattern, DELTAS
    )
    seen = Counter(map(tuple, np.take_along_axis((~tied).cumsum(0), order.argsort(0), 0).T))
    possible = [
        places
        for places in itertools.product(range(1, 5), repeat=4)
        if len(set(places)) == max(places) > 1
        and (ties != "exact" or sorted(places) == [1, 2, 2, 3])
    ]
    chances = np.exp([enumerated(ties, np.array(each, float), scores) for each in possible])
    assert chances.sum() == pytest.approx(1)
    assert stats.chisquare([seen[each] for each in possible], count * chances).pvalue > 1e-3
