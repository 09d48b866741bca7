import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plusdc_jax import core
from plusdc_jax.core import steps
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.likelihood import PlainObjective
from tests.support import closed_forms, ranking_log_likelihood, simulate

pytestmark = pytest.mark.usefixtures("x64")
U, V = np.linspace(-1, 1, 8), np.array([0.7, -0.2])


@jit()
def evaluate(params, edges):
    return PlainObjective(edges, params).evaluate(params)


def test_the_chances_of_all_orderings_sum_to_one():
    x = np.random.default_rng(0).normal(size=(4, 2))
    params = core.Params(U[:4], V)
    chances = {}
    for order in map(list, itertools.permutations(range(4))):
        edges = core.Edges.from_padded([order], x[order][None])
        chances[tuple(order)] = np.exp(core.log_likelihood(params, edges))
    assert sum(chances.values()) == pytest.approx(1, abs=1e-14)

    top_two = core.Edges.from_padded([[2, 0, 1, 3]], x[[2, 0, 1, 3]][None], ranked=2)
    expected = chances[2, 0, 1, 3] + chances[2, 0, 3, 1]
    assert np.exp(core.log_likelihood(params, top_two)) == pytest.approx(expected, rel=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(2, 2), (2, 5)])
@pytest.mark.parametrize("at", [0.0, 1.0])
def test_derivatives_equal_the_closed_forms(sizes, at):
    items, x, _ = simulate(0, sizes=sizes)
    edges, params = core.Edges.from_padded(items, x), core.Params(at * U, at * V)
    gradient, hessian = closed_forms(*params, items, x)
    for found in jax.grad(core.log_likelihood)(params, edges), evaluate(params, edges).gradient:
        np.testing.assert_allclose(np.concatenate(found), gradient, atol=1e-11)
    in_v = jit()(lambda p: steps.hessian_in_v(PlainObjective(edges, p), p))(params)
    in_u = jit()(jax.hessian(lambda u: core.log_likelihood(params._replace(u=u), edges)))(params.u)
    np.testing.assert_allclose(in_v, hessian[8:, 8:], atol=1e-11)
    np.testing.assert_allclose(in_u, hessian[:8, :8], atol=1e-11)


@pytest.mark.parametrize("ties", ["efron", "breslow", "split"])
@pytest.mark.parametrize("size", [2, 6])
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**31), spread=st.sampled_from([1.0, 30.0, 1000.0]))
def test_ties_top_k_and_weights_at_any_spread(ties, size, seed, spread):
    rng = np.random.default_rng(seed)
    u, tied = spread * rng.normal(size=size), rng.random(size) < 0.4
    ranked, weight = rng.integers(1, size + 1), rng.uniform(0.5, 2)
    places = np.where(np.arange(size) < ranked, np.cumsum(~tied), np.inf)
    edges = core.Edges.from_padded(
        [np.arange(size)], weights=[weight], ranked=ranked, tied=[tied], ties=ties
    )

    def expected(u):
        return weight * ranking_log_likelihood(u, places, ties)

    point = evaluate(core.Params(u, np.zeros(0)), edges)
    assert point.value == pytest.approx(expected(u), rel=1e-12, abs=1e-11)
    slopes = [(expected(u + h) - expected(u - h)) / 2e-4 for h in 1e-4 * np.eye(size)]
    np.testing.assert_allclose(point.gradient.u, slopes, atol=1e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_scores_a_thousand_apart(dtype):
    params = core.Params(np.array([2000, 1000, 0, 1], dtype), None)
    edges = core.Edges.from_padded([[0, 1, 2, 3], [2, 0, -1, -1]])
    value, gradient = jax.value_and_grad(core.log_likelihood)(params, edges)
    upset = 1 / (1 + np.exp(-1))
    assert value.dtype == dtype
    assert value == pytest.approx(-2000 - np.log1p(np.e), rel=1e-6)
    np.testing.assert_allclose(gradient.u, [-1, 0, 1 + upset, -upset], atol=1e-6)


def test_padding_changes_nothing():
    items, x, _ = simulate(1)
    padded_items = np.pad(items, ((2, 3), (0, 2)), constant_values=-1)
    padded_x = np.pad(x, ((2, 3), (0, 2), (0, 0)))
    padded_x[padded_items < 0] = np.nan
    params = core.Params(U, V)
    plain = evaluate(params, core.Edges.from_padded(items, x))
    padded = evaluate(params, core.Edges.from_padded(padded_items, padded_x))
    for a, b in zip(jax.tree.leaves(plain), jax.tree.leaves(padded), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-12)


@pytest.mark.parametrize(
    ("items", "weight"), [([[0, 1, 5]], 1.0), ([[0, -1, 1]], 1.0), ([[0, 1, 2]], -1.0)]
)
def test_faulty_values_give_nan(items, weight):
    edges = core.Edges.from_padded(items, n_items=3, weights=[weight])
    assert jnp.isnan(core.log_likelihood(core.Params(U[:3], None), edges))
